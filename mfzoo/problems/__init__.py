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
    """Return the name of every problem.

    Returns:
        The names that `get` takes.

    Example:
        >>> every = mfzoo.problems.names()
    """
    return list(_PROBLEMS)


def get(name: str) -> Problem:
    """Return a test problem. Costs are nominal: 1 and 10, or 1, 10 and 100, and for the fin 1 and 20.

    | name | inputs | levels | what it is |
    |---|---|---|---|
    | `cooling-fin` | 3 | 2 | the heat that a steel pin sheds, by a handbook formula and with radiation |
    | `sine`, `park` | 1, 4 | 2 | Baillie et al., sections 4.1 and 4.2 |
    | `pedagogical` | 1 | 2 | Liu et al., (45) and (46) |
    | `branin` | 2 | 2 | Liu et al., (47) and (48), with 5.1/(4π²) for the printed 5.1/(4π) |
    | `linear-a`, `linear-b` | 1 | 3 | Rex, table 5.1. The middle level of the second follows Liu's (46) |
    | `nonlinear-a`, `nonlinear-b` | 1 | 3 | Rex, table 5.1 |
    | `damped-wave` | 1 | 3 | Rex, section 5.1: the top level is the product of the other two |
    | `forrester` | 1 | 2 | the cheap level is half the function plus a line |
    | `currin` | 2 | 2 | the cheap level is a local average |
    | `hartmann-3`, `hartmann-6` | 3, 6 | 3 | four wells, whose depths each level down misjudges further |
    | `borehole` | 8 | 2 | flow between two aquifers; the cheap level changes two constants |
    | `wing-weight` | 10 | 2 | the cheap level changes the area's exponent and leaves out the paint |
    | `friedman` | 12 | 2 | five inputs matter; the cheap level is our own |
    | `pendulum`, `pendulum-wide` | 5 | 2 | Kerleguer, section 5, on his ranges and on wider ones |

    The fin's cheap level has convection alone and an insulated tip. Its accurate level adds radiation and the
    tip's loss, and is solved by finite volumes.

    A pendulum of 0.5 kg and 2 m hangs from a mass on a spring. A run is the position of the mass at 101 times
    from 0 to 10 s, where the paper's text names that of the bob. The cheap level is the small-angle system,
    solved exactly, and the accurate one takes semi-implicit Euler steps of 0.1 s.

    Args:
        name: one of those above.

    Returns:
        The `Problem`.

    Raises:
        OptionError: if there is none of that name.

    Example:
        >>> fin = mfzoo.problems.get("cooling-fin")
        >>> heat = fin([[80, 4, 500]], level=0)
    """
    if name not in _PROBLEMS:
        raise OptionError(unknown("problem", name, _PROBLEMS))
    return _PROBLEMS[name]


def chain(name: str) -> ChainProblem:
    """Return a chain of two codes.

    `analytic` is (4.2) and (4.3) of Marque-Pucheu et al. Their hydrodynamic codes are not public, so `cone`
    stands in for them, with the same inputs and ranges: a Newtonian estimate of a cone's drag, and then its
    range through an exponential atmosphere.

    Args:
        name: `analytic` or `cone`.

    Returns:
        The `ChainProblem`.

    Raises:
        OptionError: if there is none of that name.

    Example:
        >>> cone = mfzoo.problems.chain("cone")
    """
    chains = {problem.name: problem for problem in CHAINS}
    if name not in chains:
        raise OptionError(unknown("chain", name, chains))
    return chains[name]
