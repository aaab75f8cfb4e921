# The fair average of point clouds or meshes.
name: pointcloud
model:
  class_path: PointCloudBarycenter
  init_args:
    marginals: null  # three generated shapes. For your own: [a.ply, b.obj]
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
  val_check_interval: 100
  # Clouds this small gain nothing from a GPU. In float64, any number of devices gives the same points.
  accelerator: cpu
  precision: 64-true
