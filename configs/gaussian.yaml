# The fair barycenter of the paper's four Gaussians.
name: gaussian
model:
  class_path: GaussianBarycenter
  init_args:
    means: [[0, 0], [20, 0], [18, 8], [18, -8]]
    points: 100
    objective: ESMFSWB
    directions:
      class_path: SpreadDirections
      init_args: {count: 16}
    optimizer:
      class_path: SGD
      init_args: {lr: 0.5, momentum: 0.8}
    schedule: WarmupDecay
    refine: true
trainer:
  max_steps: 300
  val_check_interval: 50
  # Clouds this small gain nothing from a GPU. In float64, any number of devices gives the same points.
  accelerator: cpu
  precision: 64-true
