"""Train a plain GP with Lightning's own command line.

python scripts/train.py fit --config configs/lightning/residual-shared.yaml
"""

from lightning.pytorch.cli import LightningCLI

from mfzoo.training.lightning import GPModule, RunsDataModule

if __name__ == "__main__":
    LightningCLI(GPModule, RunsDataModule)
