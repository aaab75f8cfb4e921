# The same photograph, as another class: fairswae fit --config translate_photos --data.root=DIR
# It downloads a ResNet-18 of 47 MB once. Its latent code is a map, so it takes any size, but draws no new photographs.
name: translate_photos
model:
  class_path: FairSWAE
  init_args:
    encoder: MapEncoder
    decoder: MapDecoder
    prior:
      class_path: Gaussian
      init_args: {dim: 12}
    reconstruction:
      class_path: Perceptual
      init_args: {size: 64, max_size: 64, pixel_weight: 24.0}
    critic:
      class_path: Critic
      init_args: {weight: 0.75, draws: 12, augment: 1.0, translations: 1.0, reading: 0.5}
    terms:
      - class_path: KeepLayout
        init_args: {weight: 5.0}
    decoded_rows: 8
    directions:
      class_path: SpreadDirections
      init_args: {count: 32}
    objective: ESMFSWB
    kappa1: 0.1
    kappa2: 0.1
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
    image_size: 128
    batch_size: 10
    classes_per_batch: 5
    transforms:
      - class_path: torchvision.transforms.v2.RandomResizedCrop
        init_args: {size: 80, scale: [0.35, 0.8], ratio: [0.9, 1.1]}
      - class_path: torchvision.transforms.v2.RandomHorizontalFlip
trainer:
  max_steps: 2600
  val_check_interval: 650
  check_val_every_n_epoch: null
  callbacks:
    - class_path: lightning.pytorch.callbacks.EMAWeightAveraging
      init_args: {decay: 0.99}
