# A cooling fin, by a deep GP with a linear term in the level below.
#   mfzoo fit --config configs/deep-gp.yaml      (add --print_config to see every key)
table: cooling-fin.csv  # relative to this file
inputs: [length_mm, diameter_mm, base_k]
outputs: [heat_w]
model:
  name: deep-gp
  estimator: average  # variational fits all levels together
seed: 0
out: deep-gp.mfzoo  # relative to where the command runs
