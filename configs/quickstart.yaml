# An es-MFSWB autoencoder on the 5,000 embedded digits. It needs no download.
name: quickstart
model:
  class_path: FairSWAE
  init_args:
    encoder:
      class_path: SmallEncoder
      init_args: {channels: [], width: 96, depth: 5}
    decoder:
      class_path: FourierDecoder
      init_args: {width: 96, depth: 3, scale: 8.0}
    prior:
      class_path: RadialBall
      init_args: {dim: 2}
    directions:
      class_path: SpreadDirections
      init_args: {count: 32}
    objective: ESMFSWB
    kappa1: 1.0
    kappa2: 0.6
    kappa2_warmup: 0.05
    optimizer:
      class_path: MuonAdamW
      init_args: {lr: 0.015, adamw_share: 0.2, betas: [0.9, 0.99], weight_decay: 0.1}
    schedule: WarmupDecay
    jitter: 0.2
data:
  class_path: Digits
  init_args:
    batch_size: 400
trainer:
  max_steps: 2400
  gradient_clip_val: 1.0
  val_check_interval: 200
  check_val_every_n_epoch: null
