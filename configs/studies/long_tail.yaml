# What each remedy buys on photographs with rare classes, one on top of the other, at a short, equal budget.
config: natural_images
seeds: [0, 1, 2]
settings:
  data.long_tail: 100
  data.val_fraction: 0
  trainer.max_steps: 800
methods:
  plain:
    <<: &plain
      model.objective: null
      model.encoder: PhotoEncoder
      model.critic.augment: 0
      model.critic.translations: 0
      model.critic.reading: 0
    data.balance: false
  balanced: *plain
  recipe: {model.objective: null}
  recipe+noise: {model.objective: null, model.code_noise: 0.55}
  recipe+USWB: {model.objective: USWB}
  recipe+es-MFSWB: {model.objective: ESMFSWB}
baseline: recipe
evaluate:
  features: facebook/dinov2-small@98
  samples: 1500
