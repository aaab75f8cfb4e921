# Your own images: fairswae fit --config image_folder --data.root=DIR
name: image_folder
bf16_if_fast: true
model:
  class_path: FairSWAE
  init_args:
    encoder:
      class_path: ResidualEncoder
      init_args: {width: 16}
    decoder:
      class_path: ResidualDecoder
      init_args: {width: 16}
    prior:
      class_path: RadialBall
      init_args: {dim: 48}
    directions:
      class_path: SpreadDirections
      init_args: {count: 192}
    objective: ESMFSWB
    # Sliced costs on the unit ball shrink as 1/dim, so scale both weights with dim.
    kappa1: 24.0
    kappa2: 48.0
    kappa2_warmup: 0.1
    optimizer:
      class_path: AdamW
      init_args: {lr: 2e-3, betas: [0.9, 0.99]}
    schedule: WarmupDecay
data:
  class_path: ImageFolder
  init_args:
    batch_size: 200
trainer:
  max_steps: 3000
  gradient_clip_val: 1.0
  val_check_interval: 250
  check_val_every_n_epoch: null
