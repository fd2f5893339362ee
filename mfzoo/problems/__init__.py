"""Test functions and simulators with several levels of fidelity."""

from mfzoo.errors import OptionError, unknown
from mfzoo.problems import classics, fin, papers, pendulum
from mfzoo.problems.chains import CHAINS, ChainProblem
from mfzoo.problems.problem import Problem

__all__ = ["ChainProblem", "Problem", "chain", "get", "names"]

_PROBLEMS = {
    problem.name: problem
    for problem in (*papers.PROBLEMS, *classics.PROBLEMS, fin.COOLING_FIN, *pendulum.PROBLEMS)
}


def names() -> list[str]:
    """Return the name of every problem."""
    return list(_PROBLEMS)


def get(name: str) -> Problem:
    """Return the problem called `name`."""
    if name not in _PROBLEMS:
        raise OptionError(unknown("problem", name, _PROBLEMS))
    return _PROBLEMS[name]


def chain(name: str) -> ChainProblem:
    """Return the chain of codes called `name`: `analytic` or `cone`."""
    chains = {problem.name: problem for problem in CHAINS}
    if name not in chains:
        raise OptionError(unknown("chain", name, chains))
    return chains[name]
