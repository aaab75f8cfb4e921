# The eight rows of the paper's MNIST table, under its protocol. A job for a GPU, or else pass --budget=MINUTES.
config: paper/mnist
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
  data.batch_size: 500
  model.directions.count: 500
evaluate:
  features: pixels
  sampler: prior
published:
  columns: [rl_paper, w2_latent, w2_image, f_latent, w_latent, f_images, w_images]
  rows:
    SWAE: [3.002, 0.09949, 26.572, 0.17661, 0.28512, 7.787, null]
    USWB: [3.195, 0.09174, 27.446, 0.0519, 0.12448, 7.14, null]
    MFSWB-0.1: [2.812, 0.08981, 26.636, 0.17206, 0.28734, 7.846, null]
    MFSWB-1: [2.883, 0.07978, 26.355, 0.18069, 0.29701, 7.367, null]
    MFSWB-10: [3.801, 0.08497, 26.658, 0.18501, 0.28768, 7.95, null]
    s-MFSWB: [3.17, 0.07806, 28.277, 0.02037, 0.08699, 7.419, null]
    us-MFSWB: [2.833, 0.0872, 27.939, 0.02072, 0.0778, 6.898, null]
    es-MFSWB: [3.056, 0.09154, 28.012, 0.0176, 0.07268, 7.485, null]
  caption: >-
    The published figures are of 250 epochs, at the best of three learning rates, with exact W₂² between pixels.
    The paper's factors of 100 are undone. It gives no `w_images` here.
