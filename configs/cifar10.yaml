# CIFAR-10 with the paper's h = 48: the recipe of image_folder, with mirrored images.
name: cifar10
model:
  class_path: FairSWAE
  init_args:
    encoder:
      class_path: PhotoEncoder
      init_args: {width: 24}
    decoder:
      class_path: PhotoDecoder
      init_args: {width: 16}
    prior:
      class_path: Gaussian
      init_args: {dim: 48}
    directions:
      class_path: SpreadDirections
      init_args: {count: 128}
    critic:
      class_path: Critic
      init_args: {weight: 0.1, draws: 8, width: 48}
    decoded_rows: 32
    sampler:
      class_path: ClassMixture
      init_args: {components: 24, spread: 0.7}
    objective: ESMFSWB
    kappa1: 1.0
    kappa2: 0.15
    kappa2_warmup: 0.1
    unshrink: true
    score_samples: 2000
    optimizer:
      class_path: MuonAdamW
      init_args: {lr: 0.012, adamw_share: 0.2, momentum: 0.7, betas: [0.5, 0.99], weight_decay: 0.03, convolutions: true}
    schedule:
      class_path: WarmupDecay
      init_args: {warmup: 0.01}
data:
  class_path: CIFAR10
  init_args:
    batch_size: 80
    classes_per_batch: 10
    transforms:
      - class_path: torchvision.transforms.v2.RandomHorizontalFlip
trainer:
  max_steps: 4200
  val_check_interval: 420
  check_val_every_n_epoch: null
  callbacks:
    - class_path: lightning.pytorch.callbacks.EMAWeightAveraging
      init_args: {decay: 0.99}
