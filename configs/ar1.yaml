# A cooling fin: 40 runs of a handbook formula, corrected by 8 runs of a solver.
#   mfzoo fit --config configs/ar1.yaml      (add --print_config to see every key)
table: cooling-fin.csv  # relative to this file
inputs: [length_mm, diameter_mm, base_k]
outputs: [heat_w]
model:
  name: ar1
  rho: constant
  noise: learned
  estimator: average  # em is the paper's
seed: 0
out: ar1.mfzoo  # relative to where the command runs
