# Section 4.3 of the paper. Its photos are not included: name them in `source` and `targets`.
name: paper_color
model:
  class_path: ColorBarycenter
  init_args:
    source: null  # a sample photo. For the paper's: tower.jpg
    targets: null  # three sample photos. For the paper's: [boat.bmp, sunset.jpg]
    colors: 3000
    objective: ESMFSWB
    directions:
      class_path: RandomDirections
      init_args: {count: 10}
    optimizer:
      class_path: SGD
      init_args: {lr: 0.0001}
    normalize: false
    sum_over_points: true
trainer:
  max_steps: 20000
  val_check_interval: 5000
  # Clouds this small gain nothing from a GPU. In float64, any number of devices gives the same points.
  accelerator: cpu
  precision: 64-true
