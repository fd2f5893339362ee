"""Groups of runs that each get a model, and the folder that holds those models."""

import hashlib
import json
import re
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from mfzoo.data import limits
from mfzoo.data.files import write_atomically
from mfzoo.errors import ModelFileError
from mfzoo.tables.cells import label
from mfzoo.tables.level_order import distinct

INDEX = "groups.json"

_DEVICES = re.compile(r"con|prn|aux|nul|(com|lpt)\d", re.IGNORECASE)  # names that Windows reserves


class Index(NamedTuple):
    """What a folder of models says of itself: the column that tells the groups, and each group's file."""

    column: str
    files: dict[str, Path]


def rows_by_label(texts: Sequence[str]) -> dict[str, np.ndarray]:
    """Return the indices of each label's rows."""
    usual = {label(text): text for text in distinct(texts)}
    spelt = {text: usual[label(text)] for text in set(texts)}
    rows: dict[str, list[int]] = {}
    for index, text in enumerate(texts):
        rows.setdefault(spelt[text], []).append(index)
    return {text: np.array(indices) for text, indices in rows.items()}


def file_name(group: str) -> str:
    """Return a name for a group's model that stays in its folder, is valid anywhere, and is its own."""
    stem = re.sub(r"[^A-Za-z0-9._-]+", "_", group)[:60].strip("._-")
    if stem != group or _DEVICES.fullmatch(stem.partition(".")[0]):
        stem = f"{stem.replace('.', '_') or 'group'}~{hashlib.sha256(group.encode()).hexdigest()[:10]}"
    return f"{stem}.mfzoo"


def write_index(folder: Path, column: str, groups: Iterable[str]) -> None:
    index = {"by": column, "models": {group: file_name(group) for group in groups}}
    write_atomically(folder / INDEX, json.dumps(index, indent=1, ensure_ascii=False) + "\n")


def read_index(folder: Path) -> Index:
    """Return a folder's index, which can name no file outside that folder."""
    path = folder / INDEX
    if not path.is_file():
        raise ModelFileError(f"{folder} is a folder with no {INDEX}. Give a model, or what `fit --by` wrote.")
    limits.MODEL_HEADER_BYTES.check(path.stat().st_size, path, ModelFileError)
    try:
        index: Any = json.loads(path.read_bytes())
        if isinstance(index["by"], str) and index["models"]:
            return Index(
                index["by"], {group: folder / Path(name).name for group, name in index["models"].items()}
            )
    except (ValueError, RecursionError, KeyError, TypeError, AttributeError):
        pass
    raise ModelFileError(f"{path} is damaged, or lists no model. Run `mfzoo fit --by` again.")
