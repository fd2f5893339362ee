# A cooling fin, by the joint autoregressive model: both levels in one likelihood.
#   mfzoo fit --config configs/cokriging.yaml      (add --print_config to see every key)
table: cooling-fin.csv  # relative to this file
inputs: [length_mm, diameter_mm, base_k]
outputs: [heat_w]
model:
  name: cokriging
  estimator: average  # ml is the paper's
seed: 0
out: cokriging.mfzoo  # relative to where the command runs
