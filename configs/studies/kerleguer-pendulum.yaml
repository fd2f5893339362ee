# Kerleguer, section 5: figures 3 and 5, and the number of coefficients.
#   mfzoo study --config configs/studies/kerleguer-pendulum.yaml
curves:
  problem: pendulum
  sizes: [100, 10]
  nested: true
  maximin: true
  test: 4000
models:
  # Left to itself the model tries only the six or so axes that hold the cheap curves' variance.
  - {name: time-series, label: SVD, remainder: none, most_coefficients: 12}
  - {name: time-series, label: Dirac, most_coefficients: 12}
  - name: time-series
    label: cross-validation
    most_coefficients: 12
    basis: cross-validation
    held_out: 4
    subsets: 64
    restarts: 1  # each subset's coefficients are fitted anew, so each gets a lighter fit
    samples: 4
  - name: time-series
    label: Dirac, paper's priors
    most_coefficients: 12
    estimator: conjugate
    prior: {shape: 0.2, scale: 1.5, rho_variance: 2, trend_variance: 2}
    kernel: matern52-product
    noise: zero
    restarts: 1
    samples: 1
  - {name: network, label: neural network}
repetitions: 40
