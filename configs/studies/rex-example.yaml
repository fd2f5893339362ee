# Rex, figure 5.4: seven accurate runs of the product of the two cheaper functions. The thesis shows one draw.
#   mfzoo study --config configs/studies/rex-example.yaml
models:
  # The thesis's kernel has no output scale. Its unit variance is about 20 times that of these runs.
  - &thesis
    name: hyperkriging
    label: variance held, as in the thesis
    estimator: ml
    trend: none
    propagate: false
    kernel:
      class_path: gpytorch.kernels.ScaleKernel
      init_args:
        base_kernel: {class_path: mfzoo.kernels.GaussianKernel}
        outputscale_constraint:
          {class_path: gpytorch.constraints.Interval, init_args: {lower_bound: 19.9, upper_bound: 20.1}}
  - {<<: *thesis, label: variance estimated, kernel: gaussian}
  - {<<: *thesis, label: leave-one-out, kernel: gaussian, estimator: loo}
  - {name: hyperkriging, label: hyperkriging default}
cases:
  - {problem: damped-wave, sizes: [50, 25, 7], nested: true, slices: [{along: [x]}]}
repetitions: 50
interval: 0.95
metrics: [rmse, cicp]
