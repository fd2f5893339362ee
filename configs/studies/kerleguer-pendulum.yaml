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
  # Each subset's coefficients are fitted anew, so each gets a lighter fit.
  - {name: time-series, label: cross-validation, basis: cross-validation, held_out: 4, subsets: 64, restarts: 1, samples: 4}
  - {name: network, label: neural network}
repetitions: 40
