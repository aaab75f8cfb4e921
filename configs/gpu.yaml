# A recipe for photographs at a GPU's scale. Add it after one: fairswae fit --config natural_images --config gpu
# The values are a place to start, and were never trained at length.
bf16_if_fast: true
model:
  init_args:
    encoder:
      init_args: {width: 64, max_size: null}
    decoder:
      init_args: {width: 64, max_size: null}
    prior:
      init_args: {dim: 128}
    critic:
      init_args: {draws: 64}
    decoded_rows: 128
data:
  init_args:
    batch_size: 320
trainer:
  max_steps: 100000
  val_check_interval: 5000
