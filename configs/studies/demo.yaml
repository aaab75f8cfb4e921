# Three models that are told the digit, on the networks of `invariant`, in a short run. `make demo` trains these.
config: invariant
settings:
  trainer.max_steps: 600
  trainer.limit_val_batches: 0
  data.batch_size: 160
  model.score_samples: 100
methods:
  plain:
    <<: &no_fair_term {model.objective: null, model.slicer: null, model.kappa1: 0}
    model.noise: null
    model.kappa1: 0.2
  vae: {<<: *no_fair_term, model.noise.beta: 3, model.noise.warmup: 0.15}
  fair: {model.noise.beta: 0.8}
evaluate:
  features: pixels
  samples: 1000
