# A cooling fin, from a handbook formula and a solver, both Python functions.
#   mfzoo run --config configs/campaigns/fin-function.yaml
bounds:
  length_mm: [5, 200]
  diameter_mm: [1, 12]
  base_k: [320, 700]
outputs: [heat_w]
levels:
  - name: handbook
    function: mfzoo.problems.fin.handbook_heat
    cost: 1
    start: 12
  - name: solver
    function: mfzoo.problems.fin.solved_heat
    cost: 20
    start: 4
budget: 300
target: 0.05  # stop sooner if the expected RMSE falls to 5% of the standard deviation
model: ar1
