"""The processor time of a small `mfzoo fit` and `mfzoo predict`, in imports of bare torch."""

import compileall
import os
import subprocess
import sys
import tempfile
from pathlib import Path
from statistics import median

import mfzoo
from benchmarks.cases import REPOSITORY
from benchmarks.report import markdown

TABLE = str(REPOSITORY / "configs" / "cooling-fin.csv")
COMMANDS = {
    "import torch": ["-c", "import torch"],
    "mfzoo fit": ["-m", "mfzoo", "fit", TABLE, "--outputs", "heat_w", "--out", "fin.mfzoo"],
    "mfzoo predict": ["-m", "mfzoo", "predict", "fin.mfzoo", TABLE],
}


def table(rounds: int) -> str:
    """Return the medians over some rounds, in each of which the commands take turns."""
    # An installed package has its bytecode, as torch does. A checkout may lack it.
    compileall.compile_dir(Path(mfzoo.__file__).parent, quiet=1)
    with tempfile.TemporaryDirectory() as folder:
        times = [[_seconds(words, folder) for words in COMMANDS.values()] for _ in range(rounds)]
    medians = [median(column) for column in zip(*times, strict=True)]
    rows = [
        [f"`{name}`", f"{seconds:.3g}", f"{seconds / medians[0]:.3g}"]
        for name, seconds in zip(COMMANDS, medians, strict=True)
    ]
    title = f"A new process on `configs/cooling-fin.csv`: the median of {rounds}."
    return f"{title}\n\n{markdown(['command', 'seconds', 'imports of torch'], rows)}"


def _seconds(words: list[str], folder: str) -> float:
    before = os.times()
    subprocess.run([sys.executable, *words], cwd=folder, capture_output=True, check=True)
    after = os.times()
    return after.children_user + after.children_system - before.children_user - before.children_system
