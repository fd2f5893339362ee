# A cooling fin, with the handbook formula's value as an input of the solver's GP.
#   mfzoo fit --config configs/nargp.yaml      (add --print_config to see every key)
table: cooling-fin.csv  # relative to this file
inputs: [length_mm, diameter_mm, base_k]
outputs: [heat_w]
model:
  name: nargp
  propagate: true  # the paper plugs in the lower level's mean
  estimator: average  # ml is the paper's
seed: 0
out: nargp.mfzoo  # relative to where the command runs
