"""How far some accurate runs fall short of a task's true optimum."""

import numpy as np

from benchmarks.optimisation.tasks import Task
from mfzoo.data.designs import Array

FLOOR = 1e-3
_MARGIN = 0.1  # of the true front's extent, by which the reference point lies beyond it


def regret(task: Task, outputs: Array) -> float:
    """Return the best feasible run's gap to the minimum, in standard deviations of the objective.

    With no feasible run it is that of the worst design. With two objectives, it is the share of the true
    front's hypervolume that the runs leave.
    """
    if task.objectives > 1:
        reference = reference_point(task)
        return max(FLOOR, 1 - _hypervolume(outputs, reference) / _hypervolume(task.everywhere, reference))
    values = task.everywhere[:, 0]
    return max(FLOOR, (outputs[feasible(outputs), 0].min(initial=values.max()) - task.least) / values.std())


def feasible(outputs: Array) -> Array:
    return (outputs[:, 1:] <= 0).all(1)


def reference_point(task: Task) -> Array:
    front = _front(task.everywhere)
    return front.max(0) + _MARGIN * np.ptp(front, axis=0)


def _front(outputs: Array) -> Array:
    ordered = outputs[np.lexsort(outputs.T[::-1])]
    return ordered[np.diff(np.minimum.accumulate(ordered[:, 1]), prepend=np.inf) < 0]


def _hypervolume(outputs: Array, reference: Array) -> float:
    first, second = _front(np.minimum(outputs, reference)).T
    return float(np.diff(first, append=reference[0]) @ (reference[1] - second))
