"""Runs for a `GPModule`, from a table or a named problem."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import torch
from lightning import LightningDataModule
from torch import Tensor
from torch.utils.data import DataLoader

from mfzoo import problems as named
from mfzoo.data.checks import checked_count, checked_seed
from mfzoo.data.dataset import Dataset, Names
from mfzoo.data.designs import latin_hypercube
from mfzoo.data.levels import Runs, as_levels
from mfzoo.errors import DataError, OptionError
from mfzoo.tables.read import read_table

_SHARE, _POINTS = 0.2, 200  # the default validation set: of a table's top-level rows, and of a problem


class HeldOut(NamedTuple):
    """`(*batch, q, d)` inputs of the top level, and its `(*batch, q, 1)` outputs there.

    Those are `measured`, with noise, or else the function's own values. `inputs` names the columns.
    """

    x: Tensor
    y: Tensor
    measured: bool
    inputs: tuple[str, ...] = ()


class RunsDataModule(LightningDataModule):
    """The runs of all levels as one batch, since a GP's likelihood is not a sum over its runs.

    Give one of `table`, `problem` and `runs`. Validation and test sets are of the top level. From a table or
    from `runs` they are rows that are left out of training, and are scored with their noise. From a problem
    they are further points, scored against the function itself.

    Args:
        table: a file of runs, or one for each level, as for `mfzoo.read_table`.
        inputs: its input columns; by default all that have no other role.
        outputs: its one output column.
        read: further arguments of `mfzoo.read_table`, such as `fidelity`, `levels` and `where`.
        problem: a name from `mfzoo.problems`.
        sizes: how many runs of it each level has, the lowest first.
        noise: the standard deviation of the noise that is added to them: one, or one for each level.
        nested: whether each level is also run at the inputs of the level above.
        draws: train on so many draws of the problem, as one batch of independent models.
        runs: `(X, y)` pairs, as for `mfzoo.fit`.
        validation: a number of rows or points, or a share of the rows. By default 0.2, or 200 points.
        test: likewise. By default a table has none, and a problem 200 points.
        seed: of the draws and the split.

    Attributes:
        levels: the training runs, with `(*batch, n, 1)` outputs.
        names: of the inputs, the output and the levels.

    Raises:
        OptionError: unless exactly one of `table`, `problem` and `runs` is given, with settings that suit it.

    Example:
        >>> data = RunsDataModule(problem="park", sizes=[100, 20], noise=1.0)
    """

    def __init__(
        self,
        table: str | list[str] | None = None,
        inputs: str | list[str] | None = None,
        outputs: str | list[str] | None = None,
        read: dict[str, Any] | None = None,
        problem: str | None = None,
        sizes: list[int] | None = None,
        noise: float | list[float] = 0.0,
        nested: bool = False,
        draws: int | None = None,
        runs: Any = None,
        validation: int | float | None = None,
        test: int | float | None = None,
        seed: int = 0,
    ) -> None:
        super().__init__()
        if sum(source is not None for source in (table, problem, runs)) != 1:
            raise OptionError("RunsDataModule needs exactly one of table, problem and runs.")
        _only_for("table", table, inputs=inputs, outputs=outputs, read=read)
        _only_for("problem", problem, sizes=sizes, noise=noise, nested=nested, draws=draws)
        rng = np.random.default_rng(checked_seed(seed))
        if problem is None:
            given = runs if table is None else read_table(table, inputs, outputs, **read or {})
            levels, self.names = _checked(given)
            self.levels, self._held_out = _split(
                levels, _SHARE if validation is None else validation, test or 0, rng
            )
            return
        chosen = named.get(problem)
        if sizes is None:
            raise OptionError(
                f"Give sizes: the number of runs at each of {problem}'s {len(chosen.costs)} levels."
            )
        count = 1 if draws is None else checked_count("draws", draws)
        drawn = [chosen.draw(sizes, seed=seed + each, noise=noise, nested=nested) for each in range(count)]
        self.levels, self.names = _checked(drawn[0] if draws is None else _stacked(drawn))
        batch = self.levels[0].x.shape[:-2]
        self._held_out = [_further(chosen, size, batch, rng.spawn(1)[0]) for size in (validation, test)]

    def train_dataloader(self) -> DataLoader:
        return _loader([self.levels])

    def val_dataloader(self) -> DataLoader | list[DataLoader]:
        return self._loader_of(self._held_out[0])

    def test_dataloader(self) -> DataLoader | list[DataLoader]:
        if not self._held_out[1].y.numel():
            raise OptionError(
                "There is no test set. Before the fit, give RunsDataModule a number of rows as test."
            )
        return self._loader_of(self._held_out[1])

    def predict_dataloader(self) -> DataLoader | list[DataLoader]:
        """Give the test set, or without one the validation set."""
        validation, test = self._held_out
        return self._loader_of(test if test.y.numel() else validation)

    def _loader_of(self, points: HeldOut) -> DataLoader | list[DataLoader]:
        return _loader([points._replace(inputs=self.names.inputs)]) if points.y.numel() else []


def _loader(batches: Any) -> DataLoader:
    return DataLoader(batches, batch_size=None, collate_fn=_as_it_is)


def _as_it_is(batch: Any) -> Any:
    return batch


def _only_for(source: str, given: Any, **options: Any) -> None:
    if given is None and (idle := [name for name, value in options.items() if value]):
        raise OptionError(f"{idle[0]} applies only to a {source}. Leave it out.")


def _stacked(draws: Sequence[Dataset]) -> Dataset:
    levels = [tuple(map(np.stack, zip(*level, strict=True))) for level in zip(*draws, strict=True)]
    return Dataset(levels, draws[0].names, draws[0].times)


def _checked(given: Any) -> tuple[list[Runs], Names]:
    levels, names = as_levels(given)
    if levels[-1].outputs > 1 or len(levels) < 2:
        raise DataError(
            f"A GPModule needs one output and two levels or more. These runs have {levels[-1].outputs} and "
            f"{len(levels)}. Name one output, or use mfzoo.fit."
        )
    if names.categories:
        raise DataError(
            f"{next(iter(names.categories))} is categorical, and a GPModule takes numbers. Give a column of "
            "0 and 1 for each label, or use mfzoo.fit."
        )
    columns = [
        [None if part is None else part.reshape(*runs.x.shape[:-1], -1) for part in runs] for runs in levels
    ]
    return [Runs(*parts) for parts in columns], names  # type: ignore[arg-type]


def _split(
    levels: list[Runs], validation: float, test: float, rng: np.random.Generator
) -> tuple[list[Runs], list[HeldOut]]:
    """Leave out whole inputs, so that no repeat of a training run is among those that test it."""
    top = levels[-1]
    sites = top.x.movedim(-2, 0).unique(dim=0, return_inverse=True)[1].cpu().numpy()
    total = int(sites.max()) + 1
    first, second = (_count(name, size, total) for name, size in (("validation", validation), ("test", test)))
    if total - first - second < 2:
        raise DataError(
            f"Of the top level's {total} distinct runs, validation and test take {first + second}. Leave two "
            "or more to train on; validation=0 leaves all."
        )
    parts = np.split(rng.permutation(total), [first, first + second])
    *left_out, kept = (np.flatnonzero(np.isin(sites, part)).tolist() for part in parts)
    training = Runs(*(None if part is None else part[..., kept, :] for part in top))  # type: ignore[arg-type]
    held_out = [HeldOut(top.x[..., rows, :], top.y[..., rows, :], measured=True) for rows in left_out]
    return [*levels[:-1], training], held_out


def _count(name: str, size: float, total: int) -> int:
    if size < 0 or (size >= 1 and size != int(size)):
        raise OptionError(f"{name} must be a whole number of rows, or a share below 1, not {size}.")
    return max(1, round(size * total)) if 0 < size < 1 else int(size)


def _further(
    problem: named.Problem, size: float | None, batch: torch.Size, rng: np.random.Generator
) -> HeldOut:
    if size is not None and (size < 0 or size != int(size)):
        raise OptionError(f"A problem's validation and test are whole numbers of points, not {size}.")
    count, (low, high) = _POINTS if size is None else int(size), problem.bounds
    x = low + (high - low) * latin_hypercube(max(count, 1), len(low), seed=rng)[:count]
    inputs, values = (torch.tensor(part).expand(*batch, -1, -1) for part in (x, problem(x)[:, None]))
    return HeldOut(inputs, values, measured=False)
