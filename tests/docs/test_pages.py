"""The code of the README and the manual works."""

import shutil
from pathlib import Path

import pytest

from tests.docs.pages import ROOT, run_page

PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    shutil.copytree(ROOT / "configs", tmp_path / "configs")
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(tmp_path)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_the_code_runs(page):
    run_page(page)


def run_text(text):
    Path("page.md").write_text(text)
    run_page(Path("page.md"))


def test_blocks_share_their_names_and_files():
    run_text(
        '```yaml title="a/b.yaml"\nkey: 1\n```\n'
        "```sh\npip install .\nmfzoo design --bounds x=0:1 \\\n  --sizes 3 > runs.csv  # three runs\n```\n"
        "```python\nfrom pathlib import Path\n```\n"
        "```python\nPath('seen').write_text(Path('a/b.yaml').read_text())\n```\n"
        "<!-- not run: an example -->\n```python\nraise SystemExit\n```\n"
    )
    assert Path("seen").read_text() == "key: 1\n"
    assert len(Path("runs.csv").read_text().splitlines()) == 4


@pytest.mark.parametrize(
    ("text", "error"),
    [
        ("```python\n1 / 0\n```", ZeroDivisionError),
        ("```\nmfzoo predict absent.mfzoo absent.csv\n```", AssertionError),
        ("```py\npass\n```", AssertionError),
        ("<!-- not run: slow -->\n```python\ndef\n```", SyntaxError),
        ("<!-- not run: slow -->\n```sh\nmfzoo design --no-such-flag\n```", AssertionError),
    ],
)
def test_a_wrong_block_fails(text, error):
    with pytest.raises(error):
        run_text(text)
