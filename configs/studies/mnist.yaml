# The eight rows of the paper's MNIST table, with our network and a short, equal budget.
config: mnist
seeds: [0, 1, 2]
settings:
  trainer.max_steps: 1200
  data.batch_size: 500
  # Smaller networks, constant weights and no flow, so that the rows show the objective alone.
  model.kappa1: 2.0
  model.kappa2: 0.5
  model.kappa2_warmup: 0.05
  model.kappa2_decay: 0.0
  model.flow_steps: 0
  model.encoder.depth: 5
  model.decoder.width: 128
  model.decoder.depth: 3
  model.decoder.scale: 20.0
  model.optimizer.lr: 0.015
  model.optimizer.adamw_share: 0.2
methods:
  SWAE: {model.objective: null}
  USWB: {model.objective: USWB}
  MFSWB-0.1: {model.objective: MFSWB, model.objective.lam: 0.1}
  MFSWB-1: {model.objective: MFSWB, model.objective.lam: 1.0}
  MFSWB-10: {model.objective: MFSWB, model.objective.lam: 10.0}
  s-MFSWB: {model.objective: SMFSWB}
  us-MFSWB: {model.objective: USMFSWB}
  es-MFSWB: {model.objective: ESMFSWB}
evaluate:
  features: pixels
  samples: 2000
