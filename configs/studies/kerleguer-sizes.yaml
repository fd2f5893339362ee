# Kerleguer, the end of section 5: 5 to 20 accurate runs, and 50 to 1,000 cheap ones.
#   mfzoo study --config configs/studies/kerleguer-sizes.yaml
curves:
  problem: pendulum
  nested: true
  test: 1000
  sweep:
    sizes: [[100, 10], [100, 5], [100, 7], [100, 15], [100, 20], [50, 10], [200, 10], [1000, 10]]
models:
  - {name: time-series, label: SVD, remainder: none, most_coefficients: 12}
  - {name: time-series, label: Dirac, most_coefficients: 12}
  - {name: network, label: neural network}
repetitions: 10
