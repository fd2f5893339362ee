"""The processes that share the fit of a large level. Unless a trainer says otherwise, there is one."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import NamedTuple

from torch import Tensor


class Crew(NamedTuple):
    """One process's view of those that run the same fit.

    Args:
        rank: its place among them.
        size: how many they are.
        total: gives every process the sum of the tensors that each passes in, which it may overwrite.
        log: takes the figures of a minibatch.
    """

    rank: int = 0
    size: int = 1
    total: Callable[[Tensor], Tensor] = lambda own: own
    log: Callable[[dict[str, Tensor]], None] = lambda figures: None

    @property
    def share(self) -> slice:
        """This process's part of a list of jobs."""
        return slice(self.rank, None, self.size)

    def agreed(self, own: Tensor) -> Tensor:
        """Return the first process's version of what all computed, lest their rounding differ."""
        return self.gather(own)[0]

    def gather(self, own: Tensor) -> Tensor:
        """Return every process's tensor, along a new first axis."""
        everyone = own.new_zeros(self.size, *own.shape)
        everyone[self.rank] = own
        return self.total(everyone)


ALONE = Crew()
_PRESENT = ContextVar("crew", default=ALONE)


def present_crew() -> Crew:
    return _PRESENT.get()


@contextmanager
def working_in(crew: Crew) -> Iterator[None]:
    token = _PRESENT.set(crew)
    try:
        yield
    finally:
        _PRESENT.reset(token)
