# Sixteen thermocouples along a cooling fin: 30 runs of a handbook formula, corrected by 8 runs of a solver.
# Each sensor gets a model of its own, and all are trained as one batch.
#   mfzoo fit --config configs/batched.yaml      (add --trainer.accelerator cuda for a GPU)
table: fin-sensors.csv  # relative to this file
inputs: [length_mm, diameter_mm, base_k]
outputs: [sensor_*]  # in kelvin, from the base to the tip
model:
  name: ar1
trainer:
  accelerator: cpu  # the one switch: cpu, cuda or auto
seed: 0
out: batched.mfzoo  # relative to where the command runs
