# A cooling fin, by a global trend, a shared residual and each level's own.
#   mfzoo fit --config configs/residual-shared.yaml      (add --print_config to see every key)
table: cooling-fin.csv  # relative to this file
inputs: [length_mm, diameter_mm, base_k]
outputs: [heat_w]
model:
  name: residual-shared
  rank: 2
  estimator: average  # ml is the paper's
seed: 0
out: residual-shared.mfzoo  # relative to where the command runs
