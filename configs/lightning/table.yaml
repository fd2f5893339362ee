# An AutoregressiveGP above a GP of the cheap level, on a table of runs.
#   python scripts/train.py fit --config configs/lightning/table.yaml
seed_everything: 0
model:
  model: ar1
data:
  table: configs/cooling-fin.csv
  outputs: heat_w
  validation: 2  # top-level rows to leave out
trainer:
  accelerator: cpu
  devices: 1
  max_epochs: 200
  check_val_every_n_epoch: 10
  log_every_n_steps: 1
  logger: {class_path: CSVLogger, init_args: {save_dir: lightning_logs, name: table}}
  callbacks:
    - class_path: ModelCheckpoint
      init_args: {monitor: val_rmse, filename: best}
    - class_path: ModelCheckpoint
      init_args: {filename: last, every_n_epochs: 50, save_on_train_epoch_end: true}
