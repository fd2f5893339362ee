"""The processes that share the fit of a sparse level. Unless a trainer says otherwise, there is one."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import NamedTuple

from torch import Tensor


class ProcessGroup(NamedTuple):
    """One process's view of those that run the same fit.

    Args:
        rank: its place among them.
        size: how many they are.
        all_reduce: gives every process the sum of the tensors that each passes in, which it may overwrite.
        log: takes the metrics of a minibatch.
    """

    rank: int = 0
    size: int = 1
    all_reduce: Callable[[Tensor], Tensor] = lambda own: own
    log: Callable[[dict[str, Tensor]], None] = lambda metrics: None

    @property
    def share(self) -> slice:
        """This process's part of a list of jobs."""
        return slice(self.rank, None, self.size)

    def broadcast(self, own: Tensor) -> Tensor:
        """Return the first process's version of what all computed, since their rounding may differ."""
        return self.gather(own)[0]

    def gather(self, own: Tensor) -> Tensor:
        """Return every process's tensor, along a new first axis."""
        everyone = own.new_zeros(self.size, *own.shape)
        everyone[self.rank] = own
        return self.all_reduce(everyone)


SINGLE_PROCESS = ProcessGroup()
_CURRENT = ContextVar("process group", default=SINGLE_PROCESS)


def current_group() -> ProcessGroup:
    return _CURRENT.get()


@contextmanager
def working_in(group: ProcessGroup) -> Iterator[None]:
    token = _CURRENT.set(group)
    try:
        yield
    finally:
        _CURRENT.reset(token)
