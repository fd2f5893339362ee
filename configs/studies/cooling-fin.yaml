# Do cheap runs pay? A small study of one problem and one table, to copy from.
#   mfzoo study --config configs/studies/cooling-fin.yaml
models:
  - kriging
  - ar1
cases:
  - problem: cooling-fin
    test: 200
    sweep:
      sizes: [[30, 4], [30, 8], [30, 16]]
  - label: table of runs
    table: ../cooling-fin.csv  # relative to this file
    outputs: [heat_w]
    sizes: [30, 5]  # drawn at random; the other top-level rows are the test
repetitions: 5
