# Recolours a photo through its k-means palette. For a smooth map, see `fairswae harmonize`.
name: color
model:
  class_path: ColorBarycenter
  init_args:
    source: null  # a sample photo. For your own: photo.jpg
    targets: null  # three sample photos. For your own: [first.jpg, second.jpg]
    colors: 1000
    objective: ESMFSWB
    directions:
      class_path: SpreadDirections
      init_args: {count: 16}
    optimizer:
      class_path: SGD
      init_args: {lr: 0.3}  # larger steps, or momentum, would swap light and dark
    schedule: WarmupDecay
    refine: true
trainer:
  max_steps: 300
  val_check_interval: 100
  # Clouds this small gain nothing from a GPU. In float64, any number of devices gives the same points.
  accelerator: cpu
  precision: 64-true
