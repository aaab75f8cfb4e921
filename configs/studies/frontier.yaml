# What hiding the class costs in reconstruction, for five methods on the networks of `invariant`, at an equal budget.
# All have learned noise. Each method's other settings were chosen on validation data, and its weight varies.
config: invariant
seeds: [0, 1, 2]
settings:
  data: MNIST
  trainer.max_steps: 800
  trainer.limit_val_batches: 0
  model.score_samples: 100
  model.jitter: 0
methods:
  Conditional VAE:
    - {model.noise.beta: 1, <<: &vae {model.objective: null, model.slicer: null, model.kappa1: 0}}
    - {model.noise.beta: 2, <<: *vae}
    - {model.noise.beta: 3, <<: *vae}
    - {model.noise.beta: 5, <<: *vae}
  Adversarial loss:
    - <<: &adversary
        model.objective: null
        model.slicer: null
        model.kappa1: 0.2
        model.noise.beta: 1.5
        model.terms+: Adversary
        model.terms.warmup: 0.2
      model.terms.weight: 0.002
    - {<<: *adversary, model.terms.weight: 0.006}
    - {<<: *adversary, model.terms.weight: 0.02}
    - {<<: *adversary, model.terms.weight: 0.06}
  MMD:
    - <<: &mmd {<<: *vae, model.noise.beta: 1.5, model.terms+: MMD, model.terms.warmup: 0.5, model.terms.bandwidth: 0.7}
      model.terms.weight: 0.1
    - {<<: *mmd, model.terms.weight: 0.3}
    - {<<: *mmd, model.terms.weight: 1}
    - {<<: *mmd, model.terms.weight: 3}
  Random slices:
    - <<: &random
        model.slicer: null
        model.kappa1: 0
        model.noise.beta: 1.5
        model.directions.count: 256
        model.unshrink: true
      model.kappa2: 0.01
    - {<<: *random, model.kappa2: 0.03}
    - {<<: *random, model.kappa2: 0.1}
    - {<<: *random, model.kappa2: 0.3}
  Probe slices:
    - {model.kappa2: 0.001, model.noise.beta: 0.8}
    - {model.kappa2: 0.003, model.noise.beta: 0.8}
    - {model.kappa2: 0.008, model.noise.beta: 0.8}
    - {model.kappa2: 0.02, model.noise.beta: 0.8}
plot: [class_accuracy, rl]
evaluate:
  features: pixels
  samples: 500
