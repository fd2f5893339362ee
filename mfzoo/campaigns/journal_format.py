"""The journal's lines: a JSON header, then a line when a run starts and another when it ends."""

import json
import math
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

from mfzoo.campaigns.records import Outcome, RunRecord, Schema, Signature, Values
from mfzoo.errors import CampaignError

# Version 2 adds labels as inputs, and the line for a run that is read again.
FORMAT, VERSION = "mfzoo-journal", 2

_MALFORMED = (ValueError, TypeError, LookupError, AttributeError, OverflowError, RecursionError)


class Contents(NamedTuple):
    """A journal as read. `size` counts its bytes up to a last line that a kill has cut short."""

    schema: Schema
    runs: dict[int, RunRecord]
    size: int


def header_line(schema: Schema) -> bytes:
    simulators = [each._asdict() for each in schema.simulators]
    return _line({"format": FORMAT, "version": VERSION, schema.kind: simulators})


def start_line(run: RunRecord) -> bytes:
    fields = {"level": run.level, "cost": run.cost, "origin": run.origin, "inputs": run.inputs}
    return _line({"start": run.number, **fields, "then": run.then or None, "after": run.after})


def end_line(number: int, outcome: Outcome) -> bytes:
    return _line({"end": number, **outcome._asdict()})


def reread_line(number: int, outputs: Values) -> bytes:
    return _line({"reread": number, "outputs": outputs})


def _line(fields: dict[str, Any]) -> bytes:
    given = {key: value for key, value in fields.items() if value is not None}
    return json.dumps(given, allow_nan=False).encode() + b"\n"


def read(path: Path) -> Contents:
    """Return what a journal holds, without changing it."""
    header, *lines = path.read_bytes().splitlines(keepends=True) or [b""]
    schema, runs = _read_header(header, path), dict[int, RunRecord]()
    if lines and _is_torn(lines[-1]):
        lines.pop()
    for number, line in enumerate(lines, start=2):
        try:
            run = _updated(json.loads(line), runs, schema)
        except _MALFORMED:
            raise CampaignError(
                f"{path} is damaged at line {number}, and was left as it is. "
                "Correct that line, restore a copy, or start again in another folder."
            ) from None
        runs[run.number] = run
    return Contents(schema, runs, sum(map(len, [header, *lines])))


def _is_torn(line: bytes) -> bool:
    try:
        json.loads(line)
    except _MALFORMED:
        return not line.endswith(b"\n")
    return False


def _read_header(line: bytes, path: Path) -> Schema:
    try:
        header = json.loads(line)
        _require(header["format"] == FORMAT and type(header["version"]) is int and header["version"] >= 1)
        if header["version"] <= VERSION:
            return _schema(header)
    except _MALFORMED:
        raise CampaignError(
            f"{path} does not begin as a campaign's journal does, and was left as it is. "
            "Restore a copy, or start again in another folder."
        ) from None
    raise CampaignError(
        f"{path} has format version {header['version']}, and this mfzoo reads up to {VERSION}. Upgrade mfzoo."
    )


def _schema(header: dict[str, Any]) -> Schema:
    kind: Any = "codes" if "codes" in header else "levels"
    simulators = [Signature(s["name"], tuple(s["inputs"]), tuple(s["outputs"])) for s in header[kind]]
    _require(all(isinstance(name, str) for s in simulators for name in (s.name, *s.inputs, *s.outputs)))
    return Schema(kind, tuple(simulators))


def _updated(entry: dict[str, Any], runs: dict[int, RunRecord], schema: Schema) -> RunRecord:
    """Return the run that a line starts or ends."""
    if "start" in entry:
        _require(type(entry["start"]) is int and entry["start"] > 0 and entry["start"] not in runs)
        _require("after" not in entry or entry["after"] in runs)
        return _started(entry, schema)
    if "reread" in entry:
        run = runs[entry["reread"]]
        _require(not run.pending)
        outputs = _values(entry["outputs"], schema.simulators[run.level].outputs)
        return replace(run, outcome=Outcome(outputs, None, run.outcome and run.outcome.seconds))
    run = runs[entry["end"]]
    _require(run.pending)
    return replace(run, outcome=_outcome(entry, schema.simulators[run.level]))


def _started(entry: dict[str, Any], schema: Schema) -> RunRecord:
    level, origin, cost = entry["level"], entry["origin"], _number(entry["cost"])
    _require(type(level) is int and level >= 0 and cost > 0 and origin in ("design", "suggestion"))
    inputs = _values(entry["inputs"], schema.simulators[level].inputs, labels=True)
    then = [_planned(each, level + 1 + index, schema) for index, each in enumerate(entry.get("then", []))]
    return RunRecord(level, inputs, origin, cost, tuple(then), entry.get("after"), entry["start"])


def _planned(given: dict[str, Any], code: int, schema: Schema) -> Values:
    """Return a following code's inputs, which may lack those that the code before it will supply."""
    passed = schema.simulators[code - 1].outputs
    names = [name for name in schema.simulators[code].inputs if name in given or name not in passed]
    return _values(given, tuple(names))


def _outcome(entry: dict[str, Any], simulator: Signature) -> Outcome:
    seconds = _number(entry["seconds"]) if "seconds" in entry else None
    if "failure" not in entry:
        return Outcome(_values(entry["outputs"], simulator.outputs), None, seconds)
    _require(isinstance(entry["failure"], str) and entry["failure"] != "")
    return Outcome(None, entry["failure"], seconds)


def _values(given: dict[str, Any], names: tuple[str, ...], labels: bool = False) -> Values:
    _require(given.keys() == set(names))
    return {
        name: given[name] if labels and isinstance(given[name], str) else _number(given[name])
        for name in names
    }


def _number(value: Any) -> float:
    _require(type(value) in (int, float) and math.isfinite(value))
    return float(value)


def _require(holds: bool) -> None:
    if not holds:
        raise ValueError
