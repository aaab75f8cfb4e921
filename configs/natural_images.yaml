# The best recipe for photographs: fairswae fit --config natural_images --data.root=DIR
# It downloads a ResNet-18 of 47 MB once, and gives the decoder the label.
name: natural_images
model:
  class_path: FairSWAE
  init_args:
    encoder:
      class_path: FeatureEncoder
      init_args: {max_size: 64}
    decoder:
      class_path: PhotoDecoder
      init_args: {width: 20, conditional: true, smooth: true, max_size: 64}
    prior:
      class_path: Gaussian
      init_args: {dim: 64}
    reconstruction:
      class_path: Perceptual
      init_args: {size: 56, max_size: 64, pixel_weight: 5.0}
    critic:
      class_path: Critic
      init_args: {weight: 0.3, draws: 16, augment: 1.0, translations: 0.5, reading: 0.12}
    decoded_rows: 16
    sampler:
      class_path: ClassMixture
      init_args: {spread: 0.95}
    objective: ESMFSWB
    kappa1: 2.0
    kappa2: 0.3
    aim: 2.5
    unshrink: true
    score_samples: 2000
    optimizer:
      class_path: MuonAdamW
      init_args: {lr: 0.012, adamw_share: 0.2, momentum: 0.7, betas: [0.5, 0.99], weight_decay: 0.03, convolutions: true}
    schedule:
      class_path: WarmupDecay
      init_args: {warmup: 0.01}
data:
  class_path: ImageFolder
  init_args:
    batch_size: 40
    classes_per_batch: 10
    transforms:
      - class_path: torchvision.transforms.v2.RandomHorizontalFlip
trainer:
  max_steps: 3600
  val_check_interval: 1200
  check_val_every_n_epoch: null
  callbacks:
    - class_path: lightning.pytorch.callbacks.EMAWeightAveraging
      init_args: {decay: 0.99}
