# Liu et al., figures 10(a), 11, 12(a), 13 and 14: 20 accurate runs, everywhere or on the upper half of x1.
#   mfzoo study --config configs/studies/liu-branin.yaml
models:
  - {name: kriging, label: SOGP, estimator: ml, trend: none}
  - {name: multitask, label: MTGP, estimator: ml, trend: none}
  - {name: cokriging, label: CoGP, estimator: ml, trend: none}
  - {name: residual-shared, label: MFGP, estimator: ml, trend: none}
cases:
  - &full {problem: branin, label: full, sizes: [100, 20], test: 5000, slices: [{along: [x1, x2]}]}
  - {<<: *full, label: partial, top_bounds: [[2.5, 0], [10, 15]]}
repetitions: 100
metrics: [rmse]
figures: [shared share of the residual]  # the paper's ρ̄²
