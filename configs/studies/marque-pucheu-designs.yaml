# Marque-Pucheu et al., figures 6 and 7: sequential designs against maximin Latin hypercubes, at equal costs.
# A size stands for the cost of that many runs of each code. The designs start at the first, and are refitted
# at each of the others. `cone` stands in for the paper's hydrodynamic codes.
#   mfzoo study --config configs/studies/marque-pucheu-designs.yaml
chains:
  - problem: analytic
    kernel: gaussian
    trend: paper
    estimator: loo
    nugget: 1.0e-6
    test: 150
    sizes: [10, 14, 18, 22, 26, 30]
  - problem: cone
    kernel: matern52
    trend: paper
    estimator: loo
    nugget: 1.0e-6
    test: 150
    sizes: [20, 25, 30, 35, 40]
models:
  - {design: hypercube, label: maximin hypercube, predictor: linearised}
  - {design: chained, label: chained I-optimal, predictor: linearised}
  - {design: best, label: best I-optimal, predictor: linearised}
repetitions: 50
