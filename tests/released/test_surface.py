"""A program written against a release keeps working. The surface may grow, and may lose or change nothing."""

import json

import pytest
from safetensors import safe_open

import mfzoo
from tests.released import surface
from tests.released.make import FOLDER, wanted

PINNED = json.loads(surface.PINNED.read_text())
POSITIONAL = ("positional-only", "positional or keyword")


def breaks(released, present):
    """Return the parameters on which a call that suited the released signature would now fail or differ."""
    now = {name: (place, *rest) for place, (name, *rest) in enumerate(present)}
    broken = []
    for place, (name, kind, *default) in enumerate(released):
        place_now, kind_now, *default_now = now.pop(name, (None, None))
        passable = kind_now == kind or (kind, kind_now) == ("keyword-only", "positional or keyword")
        if not passable or (kind in POSITIONAL and place_now != place) or default not in ([], default_now):
            broken.append(name)
    required = [name for name, (_, kind, *default) in now.items() if not default and "variadic" not in kind]
    return broken + required


A, B, C = ["a", "positional or keyword"], ["b", "positional or keyword", "1"], ["c", "keyword-only", "2"]


@pytest.mark.parametrize(
    ("present", "broken"),
    [
        ([A, B, C], []),
        ([[*A, "0"], B], []),
        ([A], ["b"]),
        ([B, A], ["a", "b"]),
        ([A, [*B[:2], "2"]], ["b"]),
        ([A, ["b", "keyword-only", "1"]], ["b"]),
        ([A, B, C[:2]], ["c"]),
    ],
)
def test_a_changed_signature_is_told_from_a_grown_one(present, broken):
    assert breaks([A, B], present) == broken


def test_public_names_keep_their_parameters():
    present, released = surface.signatures(), PINNED["signatures"]
    assert released.keys() - present.keys() == set()
    broken = {name: breaks(each, present[name] or []) for name, each in released.items() if each is not None}
    assert {name: each for name, each in broken.items() if each} == {}


@pytest.mark.parametrize("read", [surface.flags, surface.keys, surface.labels])
def test_flags_keys_and_summary_labels_stay(read):
    present = read()
    lost = {place: set(each) - set(present[place]) for place, each in PINNED[read.__name__].items()}
    assert {place: each for place, each in lost.items() if each} == {}


def tensor_keys(path):
    with safe_open(path, "pt") as file:
        return set(file.keys())


@pytest.mark.parametrize("stem", wanted())
def test_a_stored_file_is_saved_again_with_all_its_tensors(stem, tmp_path):
    mfzoo.load(FOLDER / f"{stem}.mfzoo").save(tmp_path / "again.mfzoo")
    assert tensor_keys(FOLDER / f"{stem}.mfzoo") - tensor_keys(tmp_path / "again.mfzoo") == set()
