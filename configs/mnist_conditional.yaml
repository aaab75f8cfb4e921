# The decoder is class-conditional, so the code need not carry it. This is not the paper's setting.
name: mnist_conditional
model:
  class_path: FairSWAE
  init_args:
    encoder:
      class_path: SmallEncoder
      init_args: {channels: [], width: 96, depth: 5}
    decoder:
      class_path: FourierDecoder
      init_args: {width: 160, depth: 4, scale: 4.0, conditional: true}
    prior:
      class_path: RadialBall
      init_args: {dim: 2}
    directions:
      class_path: SpreadDirections
      init_args: {count: 32}
    objective: ESMFSWB
    kappa1: 2.0
    kappa2: 0.5
    kappa2_warmup: 0.05
    optimizer:
      class_path: MuonAdamW
      init_args: {lr: 6e-3, adamw_share: 0.3}
    schedule: WarmupDecay
data:
  class_path: MNIST
  init_args:
    batch_size: 500
trainer:
  max_steps: 4000
  gradient_clip_val: 1.0
  val_check_interval: 500
  check_val_every_n_epoch: null
