# Liu et al., figures 4(a), 5, 6(a, c), 7 and 8: five accurate runs, on the whole range or on half of it.
#   mfzoo study --config configs/studies/liu-pedagogical.yaml
models:
  - {name: kriging, label: SOGP, estimator: ml, trend: none}
  - {name: multitask, label: MTGP, estimator: ml, trend: none}
  - {name: cokriging, label: CoGP, estimator: ml, trend: none}
  - {name: residual-shared, label: MFGP, estimator: ml, trend: none}
cases:
  - &full {problem: pedagogical, label: full, sizes: [12, 5], test: 100, slices: [{along: [x]}]}
  - {<<: *full, label: lower half, top_bounds: [[0], [0.5]]}
  - {<<: *full, label: upper half, top_bounds: [[0.5], [1]]}
repetitions: 100
interval: 0.95
metrics: [rmse, cicp]
figures: [shared share of the residual]  # the paper's ρ̄²
