# Marque-Pucheu et al., figure 8: the best I-optimal design when one code costs twice the other. A size stands
# for the cost of that many runs of each code. `cone` stands in for the paper's hydrodynamic codes.
#   mfzoo study --config configs/studies/marque-pucheu-costs.yaml
chains:
  - problem: analytic
    kernel: gaussian
    trend: paper
    estimator: loo
    nugget: 1.0e-6
    test: 150
    sizes: [15, 19, 23, 27]
  - problem: cone
    kernel: matern52
    trend: paper
    estimator: loo
    nugget: 1.0e-6
    test: 150
    sizes: [30, 34, 38, 42]
models:
  - {design: best, label: "costs 1:2", costs: [1, 2], predictor: linearised}
  - {design: best, label: "costs 2:1", costs: [2, 1], predictor: linearised}
repetitions: 50
