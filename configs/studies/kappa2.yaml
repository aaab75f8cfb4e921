# The price of fairness: es-MFSWB over a range of its weight.
config: mnist
settings:
  trainer.max_steps: 1200
  data.batch_size: 500
  # Constant weights, no flow and no swirl, so that the rows show the objective alone.
  model.kappa1: 2.0
  model.kappa2_warmup: 0.05
  model.kappa2_decay: 0.0
  model.flow_steps: 0
  model.swirl: 0
  model.decoder.scale: 20.0
grid:
  model.kappa2: [0.05, 0.15, 0.5, 1.5]
evaluate:
  features: pixels
  samples: 2000
