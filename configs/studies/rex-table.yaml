# Rex, table 5.2 and figure 5.5. The thesis gives no sizes. The first are a guess from the author's notebook, as
# is the error, on outputs centred and divided by their largest training magnitude. The second are the benchmark's.
#   mfzoo study --config configs/studies/rex-table.yaml
models:
  - {name: kriging, label: Kriging, estimator: ml, trend: none}
  - {name: ar1, label: AR1, estimator: ml, trend: none}
  - {name: nargp, label: NARGP, estimator: ml, trend: none, propagate: false}
  - {name: hyperkriging, label: Hyperkriging, estimator: ml, trend: none, propagate: false}
cases:
  - &first
    problem: linear-a
    nested: true
    slices: [{along: [x]}]
    sweep:
      sizes: [[83, 33, 8], [100, 50, 12]]
  - {<<: *first, problem: linear-b}
  - {<<: *first, problem: nonlinear-a}
  - {<<: *first, problem: nonlinear-b}
repetitions: 30
interval: 0.95
metrics: [scaled_rmse, cicp]
