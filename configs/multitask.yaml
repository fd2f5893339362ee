# A cooling fin, by one kernel for both levels and a matrix between them.
#   mfzoo fit --config configs/multitask.yaml      (add --print_config to see every key)
table: cooling-fin.csv  # relative to this file
inputs: [length_mm, diameter_mm, base_k]
outputs: [heat_w]
model:
  name: multitask
  rank: 2
  estimator: average  # ml is the paper's
seed: 0
out: multitask.mfzoo  # relative to where the command runs
