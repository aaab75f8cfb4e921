# The paper's h, κ₁, κ₂, learning rate and epochs. It publishes no network for this data set, so that is ours,
# and the remaining settings are those of its MNIST code. A job for a GPU.
name: paper_cifar10
model:
  class_path: FairSWAE
  init_args:
    encoder:
      class_path: ResidualEncoder
      init_args: {width: 64}
    decoder:
      class_path: ResidualDecoder
      init_args: {width: 64}
    prior:
      class_path: RadialBall
      init_args: {dim: 48, exact: false}
    directions:
      class_path: RandomDirections
      init_args: {count: 10000}
    objective: ESMFSWB
    kappa1: 8.0
    kappa2: 0.5
    optimizer:
      class_path: RMSprop
      init_args: {lr: 5e-4, alpha: 0.9}
data:
  class_path: CIFAR10
  init_args:
    batch_size: 1000
    val_fraction: 0.0
trainer:
  max_epochs: 500
