# Our best short recipe in the paper's setting: h = 2, its prior, and no label to the decoder.
name: mnist
model:
  class_path: FairSWAE
  init_args:
    encoder:
      class_path: SmallEncoder
      init_args: {channels: [], width: 96, depth: 5}
    decoder:
      class_path: FourierDecoder
      init_args: {width: 128, depth: 3, scale: 10.0}
    prior:
      class_path: RadialBall
      init_args: {dim: 2}
    directions:
      class_path: SpreadDirections
      init_args: {count: 32}
    objective: ESMFSWB
    kappa1: 0.3
    kappa2: 0.2
    kappa2_warmup: 0.05
    kappa2_decay: 0.7
    optimizer:
      class_path: MuonAdamW
      init_args: {lr: 0.015, adamw_share: 0.2}
    schedule: WarmupDecay
    flow_steps: 30
    swirl: 3.0
data:
  class_path: MNIST
  init_args:
    batch_size: 500
trainer:
  max_steps: 7500
  gradient_clip_val: 1.0
  val_check_interval: 1500
  check_val_every_n_epoch: null
