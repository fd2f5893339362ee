# Baillie et al., figure 5: α-plots and the estimated noise on the Park function, whose true noise is 1.
# The paper shows one draw.
#   mfzoo study --config configs/studies/baillie-park.yaml
models:
  - {name: ar1, label: MF-GP, estimator: em}
  - {name: kriging, label: HF-only GP, estimator: ml}
  - {name: ar1, label: ar1 default}
cases:
  - {problem: park, sizes: [100, 20], noise: 1, maximin: true, test: 10000}
repetitions: 20
metrics: [nmse, iae_ci, iae_pi]
figures: [noise std]
