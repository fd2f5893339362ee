# One GP on the accurate runs of a cooling fin: the baseline for the multi-fidelity models.
#   mfzoo fit --config configs/kriging.yaml      (add --print_config to see every key)
table: cooling-fin.csv  # relative to this file
inputs: [length_mm, diameter_mm, base_k]
outputs: [heat_w]
model:
  name: kriging
  trend: constant
  noise: zero  # the simulator is deterministic
seed: 0
out: kriging.mfzoo  # relative to where the command runs
