"""YAML files past the stated limits are refused before anything is built from them."""

import pytest

from mfzoo import OptionError
from mfzoo.config.yaml_file import read_config
from mfzoo.data import limits

LAUGHS = "a0: &a0 {k: 1}\n" + "".join(f"a{i + 1}: &a{i + 1} {{<<: [{f'*a{i},' * 9}]}}\n" for i in range(12))


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("#" * (limits.YAML_BYTES.most + 1), "bytes in a YAML file"),
        ("a: " + "[" * 100_000, "nesting"),
        ("a:\n" + "- " * 40 + "1", "levels of nesting"),
        ("a: '" + "[" * 100_000 + "'", "levels of nesting"),
        ("a0: &a0 1\n" + "".join(f"a{i + 1}: &a{i + 1} [*a{i}]\n" for i in range(40)), "levels of nesting"),
        (LAUGHS, "aliases written out"),
        ("a: &a [*a]", "inside its own value"),
    ],
    ids=["size", "brackets", "blocks", "text", "chain of aliases", "merged aliases", "cycle"],
)
def test_yaml(tmp_path, content, message):
    (path := tmp_path / "file.yaml").write_text(content)
    with pytest.raises(OptionError, match=message):
        read_config(str(path))


def test_ordinary_yaml_may_have_aliases_and_be_utf_16(tmp_path):
    (path := tmp_path / "file.yaml").write_bytes(
        "a: &shared {k: [1, 2]}\nb: {<<: *shared, n: 1e-3}".encode("utf-16")
    )
    assert read_config(str(path))["b"] == {"k": [1, 2], "n": 0.001}
