# Section 4.2 of the paper. Its ShapeNet clouds cannot be redistributed: name them in `marginals`.
name: paper_pointcloud
model:
  class_path: PointCloudBarycenter
  init_args:
    marginals: null  # three generated shapes. For the paper's: [car_a.npy, car_b.npy]
    points: 2048
    objective: ESMFSWB
    directions:
      class_path: RandomDirections
      init_args: {count: 10}
    optimizer:
      class_path: SGD
      init_args: {lr: 0.01}
    normalize: false
    sum_over_points: true
trainer:
  max_steps: 10000
  val_check_interval: 1000
  # Clouds this small gain nothing from a GPU. In float64, any number of devices gives the same points.
  accelerator: cpu
  precision: 64-true
