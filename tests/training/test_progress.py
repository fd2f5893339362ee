import io
import sys
import threading
import time

import pytest

from mfzoo.training import progress as module


class Terminal(io.StringIO):
    def isatty(self):
        return True


@pytest.fixture(autouse=True)
def capable_terminal(monkeypatch):
    monkeypatch.setenv("TERM", "xterm")


def test_a_long_stage_is_shown_while_it_runs(monkeypatch):
    monkeypatch.setattr(sys, "stderr", screen := Terminal())
    monkeypatch.setattr(module, "PATIENCE", 0.01)
    deadline = time.monotonic() + 10
    with module.progress(3) as show:
        show("level 0")
        show("level [b]")
        while "level [b]" not in screen.getvalue() and time.monotonic() < deadline:
            time.sleep(0.01)
        assert "level [b]" in screen.getvalue()
        assert "1/3" in screen.getvalue()
    assert sys.stderr is screen


def test_a_short_fit_shows_nothing_and_leaves_no_thread(monkeypatch):
    monkeypatch.setattr(sys, "stderr", screen := Terminal())
    monkeypatch.setattr(module, "PATIENCE", 60)
    threads = set(threading.enumerate())
    with module.progress(1) as show:
        show("level 0")
    assert screen.getvalue() == ""
    assert set(threading.enumerate()) <= threads


def test_without_a_terminal_rich_is_not_imported(monkeypatch, capsys):
    monkeypatch.setitem(sys.modules, "rich", None)
    monkeypatch.setattr(module, "PATIENCE", 0)
    with module.progress(1) as show:
        show("level 0")
    assert capsys.readouterr() == ("", "")
