# Latent codes that hide the class and keep the rest, for small images. The decoder is given the class, so the model draws
# any class on request, and rewrites an image as any other. It needs no download; for more, add --data=MNIST.
name: invariant
model:
  class_path: FairSWAE
  init_args:
    encoder:
      class_path: GatedEncoder
      init_args: {width: 160, blocks: 2}
    decoder:
      class_path: GatedDecoder
      init_args: {width: 160, blocks: 1, channels: 12, conditional: true}
    prior:
      class_path: Gaussian
      init_args: {dim: 24}
    noise:
      class_path: LearnedNoise
      init_args: {beta: 0.5}
    reconstruction: BCE
    slicer: ProbeSlices
    objective: USMFSWB
    directions:
      class_path: SpreadDirections
      init_args: {count: 24}
    kappa1: 0.2
    kappa2: 0.0055
    kappa2_warmup: 0.5
    jitter: 0.025
    optimizer:
      class_path: MuonAdamW
      init_args: {lr: 0.012, adamw_share: 0.2, betas: [0.9, 0.99], weight_decay: 0.05}
    schedule:
      class_path: WarmupDecay
      init_args: {warmup: 0.01}
    score_samples: 1000
data:
  class_path: Digits
  init_args:
    batch_size: 240
trainer:
  max_steps: 3600
  max_epochs: 60  # which ends it sooner on a small data set, before it is learnt by heart
  gradient_clip_val: 0.13
  val_check_interval: 1000
  check_val_every_n_epoch: null
