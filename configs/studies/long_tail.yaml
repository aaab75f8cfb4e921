# What fairness buys on photographs with rare classes: three remedies, one on top of the other, at a short, equal budget.
# Each run is scored twice: with codes from the prior, and from its sampler.
config: natural_images
seeds: [0, 1]
settings:
  data.long_tail: 100
  data.val_fraction: 0
  trainer.max_steps: 400
  # As in the paper, the decoder is not told the class, so from the prior the codes alone decide what is drawn.
  model.decoder.conditional: false
methods:
  plain: {data.balance: false, model.objective: null}
  balanced: {model.objective: null}
  balanced+fair: {model.objective: ESMFSWB}
evaluate:
  features: facebook/dinov2-small@98
  samples: 1000
  sampler: both
