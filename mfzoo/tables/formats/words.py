"""What the words in a table suggest: a level, a failed run, a run's number, or a result."""

import re

from mfzoo.tables.formats.header import bare

ONE_LEVEL = (
    "Runs are of one level unless a column says otherwise: call it `fidelity`, or name it with --fidelity."
)

_LEVEL = re.compile(
    r"low|lo|lf|high|hi|hf|medium|coarse|fine|cheap|expensive|accurate|fidelity|xfoil|u?rans|les|dns"
    r"|(low|high|lo|hi)fi"
)
_OF_LEVELS = re.compile(
    r"(\w+ )?(level|lvl|lev|fid|fidelity|mesh|grid|solver|model|source|method|code|resolution|accuracy"
    r"|tier|quality)"
    r"( (level|name|type|id|index|size))?|(is )?(hf|lf|high|low)( fi(delity)?)?|type"
)
_FAILURE = re.compile(
    r"(run |solver )?(diverg\w*|fail\w*|crash\w*|abort\w*|killed|error|err|timeout|timed out|blew up"
    r"|blow up|oom|(did )?(not?|non) ?converg\w*|unconverged|dnc|dnf|no result|no solution|cancell?ed)\b.*"
)
_NO_RESULT = re.compile(r"[-–—]+|\?+|\*+|x|n\.a\.?|n/c|nc|tbd|todo|pending|running|queued|not run|missing")
_OF_STATUS = re.compile(
    r"(\w+ )?(status|state|outcome|converged|convergence|success|ok|notes?|comments?|remarks?)\??"
)
_OF_NUMBERS = re.compile(
    r"[%#]?((run|case|eval|evaluation|sample|job|trial|test|design|sim|simulation|row|exp|experiment) ?)?"
    r"(id|no\.?|nr\.?|num|number|index|idx|#)?"
)
_OF_TIME_TAKEN = re.compile(
    r"((cpu|wall|wall ?clock|run|solver?|compute|computation|elapsed|exec|execution) ?"
    r"(time|hours|seconds|h|s)|elapsed|time taken|core hours)( \w+)?"
)
_OF_RESULTS = re.compile(
    r"(c[dlmpftxyz]|l/d|lift|drag|torque|efficiency|stress|deflection|residual|error|time"
    r"|duration|seconds|cost|iterations|result|output|objective)( \w+)?"
)


def names_a_level(text: str) -> bool:
    return any(map(_LEVEL.fullmatch, re.split(r"[\W_]+", text.casefold())))


def is_failure(cell: object) -> bool:
    """Whether a cell says that its run failed."""
    return isinstance(cell, str) and bool(_FAILURE.fullmatch(bare(cell)))


def is_no_result(cell: object) -> bool:
    """Whether a cell says so, or stands in for a result in another way."""
    if not isinstance(cell, str) or (cell[-1:].isdigit() and not cell[0].isalpha()):  # nearly all are numbers
        return False
    return is_failure(cell) or bool(_NO_RESULT.fullmatch(cell.strip().casefold()))


def is_not_run(cell: object) -> bool:
    """Whether a cell is a dash, or says that its run is still to be made."""
    return is_no_result(cell) and not is_failure(cell) and str(cell).strip().casefold() not in ("n/c", "nc")


def heads_levels(name: str) -> bool:
    return bool(_OF_LEVELS.fullmatch(bare(name)))


def heads_status(name: str) -> bool:
    return bool(_OF_STATUS.fullmatch(bare(name)))


def heads_run_numbers(name: str) -> bool:
    return bool(_OF_NUMBERS.fullmatch(bare(name)))


def heads_time_taken(name: str) -> bool:
    return bool(_OF_TIME_TAKEN.fullmatch(bare(name)))


def may_head_results(name: str) -> bool:
    return bool(_OF_RESULTS.fullmatch(bare(name)))
