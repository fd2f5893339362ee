# A cooling fin: 40 runs of a handbook formula, corrected by 8 runs of a solver. auto is the default model.
#   mfzoo fit --config configs/auto.yaml      (add --print_config to see every key)
table: cooling-fin.csv  # relative to this file
inputs: [length_mm, diameter_mm, base_k]
outputs: [heat_w]
model:
  name: auto
  noise: learned
  robust: true  # discount runs that the others contradict
seed: 0
out: auto.mfzoo  # relative to where the command runs
