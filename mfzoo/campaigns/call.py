"""A script that makes a Python function look like a command: it is run in the run's folder."""

import json
import os
import pickle
import sys
from pathlib import Path
from typing import Any

INPUTS = "inputs.json"
OUTPUTS = "outputs.json"
FUNCTION = ".function"  # a pickle of the campaign's working folder, its import path and the pickled function


def main() -> None:
    inputs, answer = json.loads(Path(INPUTS).read_bytes()), Path(OUTPUTS).absolute()
    folder, sys.path[:], function = pickle.loads(Path(FUNCTION).read_bytes())
    Path(FUNCTION).unlink()  # a closure may be large
    os.chdir(folder)
    answer.write_text(json.dumps(pickle.loads(function)(**inputs), default=_plain, skipkeys=True))


def _plain(value: Any) -> Any:
    """Return what JSON can hold of a series, an array or a tensor, and of anything else its name."""
    if hasattr(value, "keys"):
        return dict(value)
    return value.tolist() if hasattr(value, "tolist") else f"a {type(value).__name__}"


if __name__ == "__main__":
    main()
