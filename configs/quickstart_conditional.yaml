# The decoder is told the digit, and the fair term takes the digit out of the codes. So the model draws the digit that it
# is asked for, and rewrites any digit as any other. It needs no download.
name: quickstart_conditional
model:
  class_path: FairSWAE
  init_args:
    encoder:
      class_path: SmallEncoder
      init_args: {channels: [], width: 96, depth: 3}
    decoder:
      class_path: FourierDecoder
      init_args: {width: 128, depth: 3, frequencies: 32, scale: 0.1, conditional: true}
    prior:
      class_path: Gaussian
      init_args: {dim: 7}
    directions:
      class_path: SpreadDirections
      init_args: {count: 32}
    objective: ESMFSWB
    slicer: RandomFeatures
    unshrink: true
    kappa1: 0.05
    kappa2: 0.12
    kappa2_warmup: 0.05
    optimizer:
      class_path: MuonAdamW
      init_args: {lr: 0.015, adamw_share: 0.2, betas: [0.9, 0.99], weight_decay: 0.1}
    schedule: WarmupDecay
    jitter: 0.2
    score_samples: 2000
data:
  class_path: Digits
  init_args:
    batch_size: 300
trainer:
  max_steps: 1400
  gradient_clip_val: 1.0
  val_check_interval: 200
  check_val_every_n_epoch: null
