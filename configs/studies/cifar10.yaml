# The plain SWAE against two fair terms on CIFAR-10, scored by FID.
config: cifar10
settings:
  trainer.max_steps: 1500
methods:
  SWAE: {model.objective: null}
  USWB: {model.objective: USWB}
  es-MFSWB: {model.objective: ESMFSWB}
