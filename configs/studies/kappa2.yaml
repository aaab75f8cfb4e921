# The price of fairness: es-MFSWB over a range of its weight.
config: mnist
settings:
  trainer.max_steps: 1500
  data.batch_size: 500
  model.flow_steps: 0  # so that the rows show the objective alone
grid:
  model.kappa2: [0.05, 0.15, 0.5, 1.5]
evaluate:
  features: pixels
