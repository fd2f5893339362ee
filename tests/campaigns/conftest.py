import pytest


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def unrehearsed(monkeypatch):
    """Save the fit on made-up runs, where the settings are known to be good."""
    monkeypatch.setattr("mfzoo.campaigns.adviser.Adviser.rehearse", lambda *_: None)
