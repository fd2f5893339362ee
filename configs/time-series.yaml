# Curves: a mass that carries a pendulum. 40 runs of the small-angle model, corrected by 8 of the full one.
#   mfzoo fit --config configs/time-series.yaml      (add --print_config to see every key)
table: pendulum.csv  # relative to this file
inputs: [mass, stiffness, position, angle, spin]
outputs: [y_*]  # a column for each time, which ends its name
model:
  name: time-series
  coefficients: auto
  basis: svd  # or cross-validation, the paper's favourite
  remainder: loo  # none is projection alone
seed: 0
out: time-series.mfzoo  # relative to where the command runs
