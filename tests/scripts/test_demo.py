import re
import runpy
from pathlib import Path


def test_the_demo_shows_a_gain_and_draws_it(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    runpy.run_path(str(Path(__file__).parents[2] / "scripts" / "demo.py"))["main"](tmp_path)
    assert float(re.search(r"cut the error ([\d.]+) times", capsys.readouterr().out)[1]) > 2
    assert (tmp_path / "demo.png").read_bytes().startswith(b"\x89PNG")
