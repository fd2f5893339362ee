"""Train a plain GP with Lightning's own command line.

python scripts/train.py fit --config configs/lightning/residual-shared.yaml
"""

from lightning.pytorch.cli import LightningCLI

from mfzoo.training.lightning import GPModule, RunsDataModule

if __name__ == "__main__":
    # The GPs have no parameters until they have runs, so an optimiser is given as --model.optimizer.
    LightningCLI(GPModule, RunsDataModule, auto_configure_optimizers=False)
