# Liu et al., figures 10(b), 12(b) and 15: 10 to 30 accurate runs, on 30%, 50%, 60% and all of the range of x1.
#   mfzoo study --config configs/studies/liu-branin-sizes.yaml
models:
  - {name: kriging, label: SOGP, estimator: ml, trend: none}
  - {name: multitask, label: MTGP, estimator: ml, trend: none}
  - {name: cokriging, label: CoGP, estimator: ml, trend: none}
  - {name: residual-shared, label: MFGP, estimator: ml, trend: none}
cases:
  - problem: branin
    test: 5000
    sweep:
      top_bounds: [[[5.5, 0], [10, 15]], [[2.5, 0], [10, 15]], [[1, 0], [10, 15]], [[-5, 0], [10, 15]]]
      sizes: [[100, 10], [100, 20], [100, 30]]
repetitions: 100
metrics: [rmse]
