# Codes that hide a group: fairswae fit --config table --data.csv=FILE --data.group_column=NAME [--data.target_column=NAME]
# With no file, it hides sex in UCI Adult and keeps income.
name: table
model:
  class_path: FairSWAE
  init_args:
    max_leak: 0.55
    encoder: VectorEncoder
    decoder: VectorDecoder
    prior:
      class_path: Gaussian
      init_args: {dim: 2}
    directions:
      class_path: SpreadDirections
      init_args: {count: 8}
    # The mean over the groups. Taking the worst would spend every step on a rare one.
    objective: USWB
    kappa1: 1.0
    # Where the search for κ₂ and the noise starts.
    kappa2: 5.5
    kappa2_warmup: 0.25
    code_noise: 0.1
    target:
      class_path: TargetHead
      init_args: {weight: 10.0, parity: 2.9, snap: true}
    jitter: 0.03
    decoded_rows: 256
    optimizer:
      class_path: AdamW
      init_args: {lr: 0.02, betas: [0.9, 0.99], weight_decay: 0.8}
    schedule: WarmupDecay
    score_samples: 2000
data:
  class_path: VectorTable
trainer:
  max_steps: 1000
  # A small table ends sooner, before it is learnt by heart.
  max_epochs: 200
  val_check_interval: 250
  check_val_every_n_epoch: null
