# An AutoregressiveGP above a GP of the cheap level, on the noisy Park function.
#   python scripts/train.py fit --config configs/lightning/ar1.yaml
seed_everything: 0
model:
  model: ar1
data:
  problem: park
  sizes: [100, 20]
  noise: 1.0
trainer:
  accelerator: cpu
  devices: 1
  max_epochs: 200
  check_val_every_n_epoch: 10
  log_every_n_steps: 1
  logger: {class_path: CSVLogger, init_args: {save_dir: lightning_logs, name: ar1}}
  callbacks:
    - class_path: ModelCheckpoint
      init_args: {monitor: val_rmse, filename: best}
    - class_path: ModelCheckpoint
      init_args: {filename: last, every_n_epochs: 50, save_on_train_epoch_end: true}
