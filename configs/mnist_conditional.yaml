# The decoder is given the label, so the code need not carry it. This is not the paper's setting.
name: mnist_conditional
model:
  class_path: FairSWAE
  init_args:
    encoder: SmallEncoder
    decoder:
      class_path: FourierDecoder
      init_args: {scale: 4.0, conditional: true}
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
      class_path: AdamW
      init_args: {lr: 3e-3, betas: [0.9, 0.99]}
    schedule: WarmupDecay
data:
  class_path: MNIST
  init_args:
    batch_size: 500
trainer:
  max_steps: 9000
  gradient_clip_val: 1.0
  val_check_interval: 500
  check_val_every_n_epoch: null
