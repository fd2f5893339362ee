"""Rules on the package as a whole. import-linter holds those on imports."""

import ast
from collections import Counter
from pathlib import Path

import mfzoo


def test_no_two_classes_share_a_name():
    trees = [ast.parse(path.read_text("utf-8")) for path in Path(mfzoo.__file__).parent.rglob("*.py")]
    classes = [node for tree in trees for node in ast.walk(tree) if isinstance(node, ast.ClassDef)]
    counts = Counter(node.name.lstrip("_") for node in classes)
    assert "Surrogate" in counts
    assert [name for name, count in counts.items() if count > 1] == []
