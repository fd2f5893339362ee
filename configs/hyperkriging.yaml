# A cooling fin, with every lower level as an input of the next.
#   mfzoo fit --config configs/hyperkriging.yaml      (add --print_config to see every key)
table: cooling-fin.csv  # relative to this file
inputs: [length_mm, diameter_mm, base_k]
outputs: [heat_w]
model:
  name: hyperkriging
  lower: gp
  discrepancy: false
  estimator: average  # ml is the paper's
seed: 0
out: hyperkriging.mfzoo  # relative to where the command runs
