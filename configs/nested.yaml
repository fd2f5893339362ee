# Two nested codes: a cone's drag, and then its range. The runs are of mfzoo.problems.chain("cone").
#   mfzoo fit --config configs/nested.yaml      (add --print_config to see every key)
codes:
  - table: nested-drag.csv  # relative to this file
    inputs: [half_angle, height]
    outputs: [drag]
  - table: nested-range.csv
    inputs: [speed, elevation]  # and drag, which the code before it passes on
    outputs: [range]
model:
  name: nested
  predictor: quadrature  # or analytic, or linearised
  kernel: auto           # this, trend and noise also take a list, with an entry for each code
  trend: constant
seed: 0
out: nested.mfzoo  # relative to where the command runs
