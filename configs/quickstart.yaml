# An es-MFSWB autoencoder on the 5,000 embedded digits. It needs no download.
name: quickstart
model:
  class_path: FairSWAE
  init_args:
    encoder:
      class_path: SmallEncoder
      init_args: {channels: [8, 16], width: 128, depth: 3}
    decoder:
      class_path: FourierDecoder
      init_args: {width: 128, depth: 3, scale: 4.0}
    prior:
      class_path: RadialBall
      init_args: {dim: 2}
    directions:
      class_path: SpreadDirections
      init_args: {count: 32}
    objective: ESMFSWB
    kappa1: 2.0
    kappa2: 0.4
    kappa2_warmup: 0.1
    optimizer:
      class_path: AdamW
      init_args: {lr: 3e-3, betas: [0.9, 0.99], weight_decay: 0.2}
    schedule: WarmupDecay
data:
  class_path: Digits
  init_args:
    batch_size: 250
trainer:
  max_steps: 1200
  gradient_clip_val: 1.0
  val_check_interval: 200
  check_val_every_n_epoch: null
