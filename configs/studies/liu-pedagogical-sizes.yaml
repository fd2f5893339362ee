# Liu et al., figures 4(b) and 6(b, d): four, five and six accurate runs.
#   mfzoo study --config configs/studies/liu-pedagogical-sizes.yaml
models:
  - {name: kriging, label: SOGP, estimator: ml, trend: none}
  - {name: multitask, label: MTGP, estimator: ml, trend: none}
  - {name: cokriging, label: CoGP, estimator: ml, trend: none}
  - {name: residual-shared, label: MFGP, estimator: ml, trend: none}
cases:
  - problem: pedagogical
    test: 100
    sweep:
      top_bounds: [[[0], [1]], [[0], [0.5]], [[0.5], [1]]]
      sizes: [[12, 4], [12, 5], [12, 6]]
repetitions: 100
metrics: [rmse]
