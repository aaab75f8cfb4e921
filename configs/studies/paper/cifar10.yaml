# The eight rows of the paper's CIFAR-10 table, under its protocol. A job for a GPU, or else pass --budget=MINUTES.
config: paper/cifar10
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
    SWAE: [0.64, 6.101, 141.984, 0.28, 4.585, 46.006, 178.798]
    USWB: [0.64, 6.104, 135.944, 0.228, 4.572, 44.024, 174.322]
    MFSWB-0.1: [0.64, 6.097, 142.53, 0.281, 4.585, 46.08, 179.21]
    MFSWB-1: [0.641, 6.092, 142.289, 0.279, 4.578, 46.076, 179.135]
    MFSWB-10: [0.64, 6.1, 141.503, 0.282, 4.585, 46.088, 178.373]
    s-MFSWB: [0.64, 6.103, 134.766, 0.218, 4.569, 42.503, 173.53]
    us-MFSWB: [0.642, 6.088, 131.934, 0.209, 4.546, 39.329, 171.204]
    es-MFSWB: [0.642, 6.06, 132.17, 0.212, 4.534, 40.642, 171.573]
  caption: >-
    The published figures are of 500 epochs, with FID between images. The paper does not give its networks.
    Its latent distances match those of a prior on the unit cube, and not on the ball that it names,
    so they do not compare with ours.
