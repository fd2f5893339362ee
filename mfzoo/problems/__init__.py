"""Test functions and simulators with several levels of fidelity."""

from mfzoo.errors import OptionError, unknown
from mfzoo.problems import classics, fin, papers
from mfzoo.problems.problem import Problem

__all__ = ["Problem", "get", "names"]

_PROBLEMS = {problem.name: problem for problem in (*papers.PROBLEMS, *classics.PROBLEMS, fin.COOLING_FIN)}


def names() -> list[str]:
    """Return the name of every problem."""
    return list(_PROBLEMS)


def get(name: str) -> Problem:
    """Return the problem called `name`."""
    if name not in _PROBLEMS:
        raise OptionError(unknown("problem", name, _PROBLEMS))
    return _PROBLEMS[name]
