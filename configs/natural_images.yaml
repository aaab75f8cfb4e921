# The best recipe for photographs: fairswae fit --config natural_images --data.root=DIR
# It downloads a ResNet-18 of 47 MB once, and gives the decoder the label.
name: natural_images
model:
  class_path: FairSWAE
  init_args:
    encoder: PhotoEncoder
    decoder:
      class_path: PhotoDecoder
      init_args: {width: 20, conditional: true}
    prior:
      class_path: Gaussian
      init_args: {dim: 64}
    reconstruction: Perceptual
    critic:
      class_path: Critic
      init_args: {draws: 16}
    decoded_rows: 16
    sampler: ClassMixture
    objective: ESMFSWB
    kappa1: 2.0
    kappa2: 0.3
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
    batch_size: 80
    classes_per_batch: 10
    transforms:
      - class_path: torchvision.transforms.v2.RandomHorizontalFlip
trainer:
  max_steps: 4000
  val_check_interval: 800
  check_val_every_n_epoch: null
  callbacks:
    - class_path: lightning.pytorch.callbacks.EMAWeightAveraging
      init_args: {decay: 0.99}
