# The fin that sheds the most heat at 500 K, from 48 earlier runs and an external program, two runs at a time.
#   mfzoo run --config configs/campaigns/fin-command.yaml
bounds:
  length_mm: [5, 200]
  diameter_mm: [1, 12]
  base_k: 500
outputs: [heat_w]
table: ../cooling-fin.csv  # relative to this file
levels:
  - name: low  # as in the table. Inputs as arguments, the output on stdout
    command: ["{python}", "{config_dir}/fin_program.py", handbook, "{length_mm}", "{diameter_mm}", "{base_k}"]
    cost: 5
    timeout: 60
  - name: high  # inputs and output in files, in the run's own folder
    command: ["{python}", "{config_dir}/fin_program.py", solver, inputs.json, heat.txt]
    output_file: heat.txt
    cost: 20
    timeout: 600
goal: maximize
budget: 60
workers: 2
