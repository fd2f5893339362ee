# Rex, figure 5.4: seven accurate runs of the product of the two cheaper functions. The thesis shows one draw.
#   mfzoo study --config configs/studies/rex-example.yaml
models:
  - {name: hyperkriging, label: Hyperkriging, estimator: ml, trend: none, propagate: false}
  - {name: hyperkriging, label: hyperkriging default}
cases:
  - {problem: damped-wave, sizes: [50, 25, 7], slices: [{along: [x]}]}
repetitions: 10
interval: 0.95
metrics: [rmse, cicp]
