# The eight rows of the paper's STL-10 table, under its protocol. A job for a GPU, or else pass --budget=MINUTES.
config: paper/stl10
methods:
  SWAE: {model.objective: null}
  USWB: {model.objective: USWB}
  MFSWB-0.1: {model.objective: MFSWB, model.objective.lam: 0.1}
  MFSWB-1: {model.objective: MFSWB, model.objective.lam: 1.0}
  MFSWB-10: {model.objective: MFSWB, model.objective.lam: 10.0}
  s-MFSWB: {model.objective: SMFSWB}
  us-MFSWB: {model.objective: USMFSWB}
  es-MFSWB: {model.objective: ESMFSWB}
on_a_budget:
  data.batch_size: 200
  model.directions.count: 500
  model.encoder.width: 16
  model.decoder.width: 16
evaluate:
  features: inception
  sampler: prior
published:
  columns: [rl_paper, w2_latent, w2_image, f_latent, w_latent, f_images, w_images]
  rows:
    SWAE: [0.613, 16.826, 301.397, 0.647, 15.699, 25.827, 199.175]
    USWB: [0.616, 16.908, 301.143, 0.585, 15.719, 24.905, 199.918]
    MFSWB-0.1: [0.614, 16.823, 301.704, 0.647, 15.698, 25.637, 199.662]
    MFSWB-1: [0.614, 16.814, 301.505, 0.647, 15.688, 25.79, 199.307]
    MFSWB-10: [0.613, 16.831, 301.37, 0.648, 15.705, 25.546, 199.168]
    s-MFSWB: [0.613, 16.842, 302.632, 0.58, 15.658, 23.52, 200.262]
    us-MFSWB: [0.616, 16.83, 297.952, 0.586, 15.645, 23.638, 197.057]
    es-MFSWB: [0.616, 16.796, 296.548, 0.557, 15.658, 22.551, 199.117]
  caption: >-
    The published figures are of 500 epochs, with FID between images. The paper does not give its networks.
    Its latent distances match those of a prior on the unit cube, and not on the ball that it names,
    so they do not compare with ours.
