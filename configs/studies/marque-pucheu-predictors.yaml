# Marque-Pucheu et al., figure 4: three predictors on the same maximin Latin hypercubes. `cone` stands in for
# the paper's hydrodynamic codes, which are not public.
#   mfzoo study --config configs/studies/marque-pucheu-predictors.yaml
chains:
  - problem: analytic
    kernel: gaussian
    trend: paper
    estimator: loo
    nugget: 1.0e-6
    test: 150
    sizes: [10, 20, 30, 40, 50]
  - problem: cone
    kernel: matern52
    trend: paper
    estimator: loo
    nugget: 1.0e-6
    test: 150
    sizes: [20, 30, 40, 60]
    without: [analytic]  # those moments need a Gaussian kernel
models:
  - {predictor: blind-box, label: blind box}
  - {predictor: linearised}
  - {predictor: analytic}
repetitions: 50
