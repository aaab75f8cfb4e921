# Our best short recipe in the paper's setting: h = 2, its prior, and no label to the decoder.
name: mnist
model:
  class_path: FairSWAE
  init_args:
    encoder:
      class_path: SmallEncoder
      init_args: {channels: [], width: 96, depth: 8}
    decoder:
      class_path: FourierDecoder
      init_args: {width: 160, depth: 4, scale: 24.0}
    prior:
      class_path: RadialBall
      init_args: {dim: 2}
    directions:
      class_path: SpreadDirections
      init_args: {count: 32}
    objective: ESMFSWB
    kappa1: 1.0
    kappa2: 3.2
    kappa2_warmup: 0.03
    kappa2_decay: 0.975
    optimizer:
      class_path: MuonAdamW
      init_args: {lr: 0.01, adamw_share: 0.3}
    schedule: WarmupDecay
    flow_steps: 30
data:
  class_path: MNIST
  init_args:
    batch_size: 1000
trainer:
  max_steps: 14000
  gradient_clip_val: 1.0
  val_check_interval: 2000
  check_val_every_n_epoch: null
