# Baillie et al., figures 6 to 8: error, calibration and widths on the Park function, by sample size.
#   mfzoo study --config configs/studies/baillie-park-sizes.yaml
models:
  - {name: ar1, label: MF-GP, estimator: em}
  - {name: kriging, label: HF-only GP, estimator: ml}
cases:
  - problem: park
    noise: 1
    maximin: true
    test: 10000
    sweep:
      sizes: [[75, 20], [150, 20], [75, 40], [150, 40], [75, 60], [150, 60]]
repetitions: 500
interval: 0.95
metrics: [nmse, iae_ci, iae_pi, ciw, piw]
