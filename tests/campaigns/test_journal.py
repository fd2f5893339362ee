"""The journal's format, and the journals that are refused."""

import math
import os
from pathlib import Path

import pytest

from mfzoo.campaigns import read_journal, run_campaign
from mfzoo.campaigns.campaign import schema_of
from mfzoo.campaigns.journal import open_journal
from mfzoo.campaigns.records import Outcome
from mfzoo.errors import CampaignError
from tests.campaigns.toys import JOURNAL, one_level, two_levels

# Every release must open this file. Never edit it: a new version of the format gets a file of its own.
VERSION_1 = Path(__file__).with_name("journal-v1.jsonl").read_bytes()
SCHEMA = schema_of(two_levels())


def write(content):
    JOURNAL.parent.mkdir(exist_ok=True)
    JOURNAL.write_bytes(content)


def test_version_1_is_read():
    write(VERSION_1)
    runs = read_journal(JOURNAL).astype(object).fillna("")
    assert list(runs) == ["x", "y", "fidelity", "run", "simulator", "origin", "cost", "seconds", "failure"]
    assert runs.to_numpy().tolist() == [
        [0.125, 0.9022675940990952, 0, 1, "low", "design", 1, 0.061, ""],
        [0.5, -1.455060235330194, 1, 2, "high", "design", 3, 0.052, ""],
        [0.875, "", 0, 3, "low", "design", 1, 60.004, "timed out after 60 s"],
    ]


def test_version_2_is_read():
    runs = read_journal(Path(__file__).with_name("journal-v2.jsonl")).astype(object).fillna("")
    assert runs.to_numpy().tolist() == [[0.25, "alu", 1.5, 0, 1, "only", "design", 1, 0.05, ""]]


def test_version_1_is_resumed():
    write(VERSION_1)
    assert run_campaign(two_levels(), "out").spent == 13
    assert read_journal(JOURNAL).loc[3, ["x", "y"]].tolist() == [0.25, 2 * math.sin(9 * 0.25) + 0.25]


def test_a_last_line_torn_anywhere_is_dropped_and_a_whole_one_kept():
    line = b'{"end": 4, "outputs": {"y": 1.25}}'
    for size in range(len(line) + 1):
        write(VERSION_1 + line[:size])
        with open_journal(JOURNAL, SCHEMA) as journal:
            assert journal.runs[-1].pending == (size < len(line))
            journal.end(4, Outcome({"y": 1.25}))
        assert JOURNAL.read_bytes() == VERSION_1 + line + b"\n"


def test_a_line_is_synced_before_the_run_counts_and_a_failed_write_leaves_no_trace(monkeypatch):
    def full(descriptor):
        assert JOURNAL.read_bytes().endswith(b'"failure": "no"}\n')
        raise OSError("the disk is full")

    write(VERSION_1)
    with open_journal(JOURNAL, SCHEMA) as journal:
        monkeypatch.setattr(os, "fsync", full)
        with pytest.raises(OSError, match="full"):
            journal.end(4, Outcome(None, "no"))
        assert journal.runs[-1].pending
    assert JOURNAL.read_bytes() == VERSION_1


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        (b'"version": 1', b'"version": 3', "format version 3.*Upgrade"),
        (b'"version": 1', b'"version": "1"', "does not begin as"),
        (b"mfzoo-journal", b"other", "does not begin as"),
        (VERSION_1, b"", "does not begin as"),
        (b'{"end": 2', b"\xff\0\0", "damaged at line 4"),
        (b'{"end": 2', b'{"end": 9', "damaged at line 4"),
        (b'{"end": 3', b'{"end": 2', "damaged at line 7"),
        (b'{"start": 2', b'{"start": 1', "damaged at line 3"),
        (b'"level": 1', b'"level": -1', "damaged at line 3"),
        (b"0.125", b"NaN", "damaged at line 2"),
        (b'{"y": 0.9', b'{"z": 0.9', "damaged at line 5"),
        (b'"x": 0.25}}', b'"x": 0.2', "damaged at line 8"),
    ],
    ids=lambda value: repr(value)[:20],
)
def test_a_damaged_or_newer_journal_is_left_untouched(old, new, message):
    write(content := VERSION_1.replace(old, new, 1))
    with pytest.raises(CampaignError, match=message):
        run_campaign(two_levels(), "out")
    assert JOURNAL.read_bytes() == content


@pytest.mark.parametrize(
    "other",
    [
        two_levels(lambda t: t, lambda t: t, bounds={"t": (0, 1)}),
        two_levels(outputs="z"),
        two_levels(levels=two_levels().levels[::-1]),
        one_level(),
    ],
    ids=["inputs", "outputs", "order", "levels"],
)
def test_another_problems_journal_is_left_untouched(other):
    write(content := VERSION_1 + b'{"end": 4')
    with pytest.raises(CampaignError, match=r"another problem: it has the levels low\(x\) -> y; high"):
        run_campaign(other, "out")
    assert JOURNAL.read_bytes() == content
