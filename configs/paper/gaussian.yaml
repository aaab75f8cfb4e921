# Section 4.1 of the paper.
name: paper_gaussian
model:
  class_path: GaussianBarycenter
  init_args:
    means: [[0, 0], [20, 0], [18, 8], [18, -8]]
    points: 100
    objective: ESMFSWB
    directions:
      class_path: RandomDirections
      init_args: {count: 100}
    optimizer:
      class_path: SGD
      init_args: {lr: 0.01}
    normalize: false
    sum_over_points: false
trainer:
  max_steps: 50000
  val_check_interval: 1000
  # Clouds this small gain nothing from a GPU. In float64, any number of devices gives the same points.
  accelerator: cpu
  precision: 64-true
