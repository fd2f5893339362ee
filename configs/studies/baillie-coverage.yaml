# Baillie et al., tables 1 and 2: mean coverage with 50 accurate runs.
#   mfzoo study --config configs/studies/baillie-coverage.yaml
models:
  - {name: ar1, label: MF-GP, estimator: em}
  - {name: kriging, label: HF-only GP, estimator: ml}
cases:
  - problem: sine
    sizes: [100, 50]
    test: 10000  # a tenth of the paper's: the spread between repetitions is by far the larger error
    sweep:
      noise: [[0, 0.083], [0, 0.166]]
repetitions: 50
metrics: [cicp_10, cicp_50, cicp_90, cicp_95, picp_10, picp_50, picp_90, picp_95]
figures: [noise std, discrepancy std]
