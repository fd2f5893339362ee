# Baillie et al., figures 1 to 3: error and calibration against the number of accurate runs.
#   mfzoo study --config configs/studies/baillie-sine.yaml
models:
  - {name: ar1, label: MF-GP, estimator: em}
  - {name: kriging, label: HF-only GP, estimator: ml}
cases:
  - problem: sine
    test: 10000  # a tenth of the paper's: the spread between repetitions is by far the larger error
    sweep:
      noise: [[0, 0.008], [0, 0.166]]
      sizes: [[100, 10], [100, 20], [100, 30], [100, 40], [100, 50]]
repetitions: 50
metrics: [nmse, iae_ci, iae_pi]
