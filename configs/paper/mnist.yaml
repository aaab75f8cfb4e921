# The settings of the authors' code, whose RMSprop differs from the paper's appendix (lr 0.01, alpha 0.99).
# 250 epochs of the paper's network: a job for a GPU.
name: paper_mnist
model:
  class_path: FairSWAE
  init_args:
    encoder: PaperEncoder
    decoder: PaperDecoder
    prior:
      class_path: RadialBall
      init_args: {dim: 2, exact: false}
    directions:
      class_path: RandomDirections
      init_args: {count: 10000}
    objective: ESMFSWB
    kappa1: 8.0
    kappa2: 0.5
    optimizer:
      class_path: RMSprop
      init_args: {lr: 1e-3, alpha: 0.9}
data:
  class_path: MNIST
  init_args:
    batch_size: 1000
    val_fraction: 0.0  # the authors train on all 60,000
trainer:
  max_epochs: 250
