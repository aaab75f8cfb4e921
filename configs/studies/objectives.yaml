# Whether the worst-class objectives beat the mean over the classes, along slices that a probe aims.
# The budget is that of `frontier`. For rare classes, add --data.long_tail=100.
config: invariant
seeds: [0]
settings:
  data: MNIST
  trainer.max_steps: 800
  trainer.limit_val_batches: 0
  model.score_samples: 100
  model.jitter: 0
  model.noise.beta: 0.8
methods:
  USWB:
    - {model.objective: USWB, model.kappa2: 0.01}
    - {model.objective: USWB, model.kappa2: 0.04}
  us-MFSWB:
    - {model.objective: USMFSWB, model.kappa2: 0.003}
    - {model.objective: USMFSWB, model.kappa2: 0.008}
  es-MFSWB: {model.objective: ESMFSWB, model.kappa2: 0.003}
plot: [class_accuracy, rl]
evaluate:
  features: pixels
  samples: 500
