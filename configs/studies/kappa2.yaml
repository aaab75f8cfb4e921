# The price of fairness: es-MFSWB over a range of its weight.
config: mnist
settings:
  trainer.max_steps: 1200
  data.batch_size: 500
  # Smaller networks, constant weights and no flow, so that the rows show the objective alone.
  model.kappa1: 2.0
  model.kappa2_warmup: 0.05
  model.kappa2_decay: 0.0
  model.flow_steps: 0
  model.encoder.depth: 5
  model.decoder.width: 128
  model.decoder.depth: 3
  model.decoder.scale: 20.0
  model.optimizer.lr: 0.015
  model.optimizer.adamw_share: 0.2
grid:
  model.kappa2: [0.05, 0.15, 0.5, 1.5]
evaluate:
  features: pixels
  samples: 2000
