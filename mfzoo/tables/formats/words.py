"""What the words in a table suggest: a level, a failed run, a run's number, or a result."""

import re

from mfzoo.tables.formats.header import bare

ONE_LEVEL = (
    "Runs are of one level unless a column says otherwise: call it `fidelity`, or name it with --fidelity."
)

_LEVEL = re.compile(
    r"low|lo|lf|high|hi|hf|medium|coarse|fine|cheap|expensive|accurate|fidelity|xfoil|u?rans|les|dns"
    r"|(low|high|lo|hi)fi|cfd|fea|fem|[123]d|analytic(al)?|handbook|experiment(al)?|measured|simulat(ed|ion)"
)
_OF_LEVELS = re.compile(
    r"(\w+ )?(level|lvl|lev|fid|fidelity|mesh|grid|solver|model|source|method|code|resolution|accuracy"
    r"|tier|quality|tool|software|analysis|origin|cells|elements)"
    r"( (level|name|type|id|index|size))?|(is )?(hf|lf|high|low)( fi(delity)?)?|type"
)
_FAILURE = re.compile(
    rf"((run|solver|mesh|meshing|job|sim|convergence|{_LEVEL.pattern}) )?"
    r"(diverg\w*|fail\w*|crash\w*|abort\w*|killed|error|err|timeout|timed out|blew up|blow up|oom"
    r"|((did )?(not?|non)|didn['’]t) ?(converg\w*|conv|finish)|unconverged|dnc|dnf|no result|no solution"
    r"|cancell?ed)\b.*"
)
_MEASURE = re.compile(r"(\w+ )?(error|err|failure) [^:]+")  # as in "error below 2%" and "failure at the weld"
_NO_RESULT = re.compile(
    r"[-–—]+|\?+|\*+|\.+|[x/…]|n\.a\.?|n/c|nc|#nv|tb[cd]|to ?do|pending|running|queued|planned|skipped"
    r"|missing|in progress|no data|not (yet|(yet )?(run|done|tested|measured|available)( yet)?)"
)
_OF_REMARKS = re.compile(r"(\w+ )?(notes?|comments?|remarks?)")
_OF_STATUS = re.compile(
    r"(\w+ )?(status|state|outcome|converged|convergence|success|ok|notes?|comments?|remarks?)\??"
)
_OF_NUMBERS = re.compile(
    r"[%#]?((run|case|eval|evaluation|sample|job|trial|test|design|sim|simulation|row|exp|experiment"
    r"|(design )?point|config|variant) ?)?(id|no\.?|nr\.?|num|number|index|idx|#)?"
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


def remarks_on_failure(cell: object) -> bool:
    """Whether a remark does so. It may well speak of the error or the failure that a good run measured."""
    return is_failure(cell) and not _MEASURE.fullmatch(bare(str(cell)))


def has_label(text: str, label: str) -> bool:
    """Whether a heading or a cell has all the words of a level's label."""
    words, wanted = (set(re.findall(r"[^\W_]+", each.casefold())) for each in (text, label))
    return bool(wanted) and wanted <= words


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


def heads_remarks(name: str) -> bool:
    return bool(_OF_REMARKS.fullmatch(bare(name)))


def heads_run_numbers(name: str) -> bool:
    return bool(_OF_NUMBERS.fullmatch(bare(name)))


def heads_time_taken(name: str) -> bool:
    return bool(_OF_TIME_TAKEN.fullmatch(bare(name)))


def may_head_results(name: str) -> bool:
    return bool(_OF_RESULTS.fullmatch(bare(name)))
