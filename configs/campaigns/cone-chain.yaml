# How far a steel cone flies: one code gives its drag, and the next its range.
#   mfzoo run --config configs/campaigns/cone-chain.yaml
bounds:
  half_angle: [0.09, 0.78]
  height: [0.2, 2]
  speed: [1500, 3000]
  elevation: [0.27, 0.61]
codes:
  - name: aerodynamics
    function: mfzoo.problems.chains.cone_drag
    inputs: [half_angle, height]
    outputs: [drag]
    start: 10
  - name: ballistics  # takes drag, then its own inputs
    function: mfzoo.problems.chains.ballistic_range
    inputs: [speed, elevation]
    outputs: [range_km]
    start: 10
criterion: chained  # or best, to run one code at a time
budget: 40
