"""What `auto` found, in plain words."""

from collections.abc import Iterator, Sequence
from itertools import compress
from typing import Any, NamedTuple

import numpy as np
import torch
from scipy.stats import beta
from torch import Tensor

from mfzoo.data.dataset import Names
from mfzoo.data.designs import Array
from mfzoo.data.reductions import median
from mfzoo.models.auto.level import FEWEST_TO_LEAVE_OUT
from mfzoo.models.auto.members import FAMILIES
from mfzoo.models.auto.outliers import inlier_std
from mfzoo.surrogate.training_set import TrainingSet
from mfzoo.wording import counted, number, run_called, some

# Top runs: for a leave-one-out error that tells much, and for one that luck seldom explains.
_FEWEST_TO_TELL, _ENOUGH = 6, 12
_WORTH_NAMING = 0.1  # a family's weight
_DECADES = 2  # that an input must span for its logarithm to be advised
_HELPS, _SURELY_HELPS = 0.85, 0.3  # the share of the error that a helpful level leaves at most
_NOISELESS = 3e-3  # beside the level's standard deviation
_PART, _CHANCE = 0.7, 0.05  # of an input's range, and how seldom a random design may span so little of any
_MUCH = 0.3  # of the region
_MOST_OUTPUTS = 5
BASELINE = "from the top level's runs alone"


class Fitted(NamedTuple):
    """A model's levels, the `(N, n)` place of the user's rows among each one's runs, its data and names.

    `run_numbers` are what the user calls each level's rows, if not 1, 2 and so on.
    """

    levels: list[Any]
    ranks: list[Tensor]
    data: TrainingSet
    names: Names
    run_numbers: list[list[int]]

    @property
    def labels(self) -> tuple[str, ...]:
        return self.names.levels_or_numbers(len(self.data.levels))

    @property
    def inputs(self) -> tuple[str, ...]:
        return self.names.inputs_or_numbers(self.data.levels[-1].x.shape[-1])

    def unit(self, output: int) -> str:
        return self.names.unit_after(self.names.outputs_or_numbers(self.data.layout.outputs)[output])

    @property
    def leads(self) -> list[str] | None:
        """What a finding on each output starts with. `None` if they are too many, or of a batch."""
        layout = self.data.layout
        if layout.batch or layout.outputs > _MOST_OUTPUTS:
            return None
        names = self.names.outputs_or_numbers(layout.outputs)
        return [f"{name}: " if layout.outputs > 1 else "" for name in names]


def on_order(data: TrainingSet) -> list[str]:
    """Accurate runs are costly, so the most runs at the top suggest that the order is upside down."""
    *lower, top = (runs.size for runs in data.levels)
    if not lower or top <= max(lower):
        return []
    return [
        f"The levels may be in the wrong order: the top one has the most runs ({top}, against "
        f"{' and '.join(map(str, lower))}). Give the lowest fidelity first."
    ]


def of(fitted: Fitted, expected: Array, beyond: float) -> list[str]:
    """Return the findings, given each problem's expected RMSE and the region's share `beyond` the runs."""
    found = [*on_order(fitted.data), *_on_sizes(fitted)]
    for output, lead in enumerate(fitted.leads or []):
        found += [lead + finding for finding in _on_output(fitted, output, float(expected[output]))]
    found += [finding for level in range(len(fitted.levels)) for finding in on_outliers(fitted, level)]
    return found if fitted.leads is None else [*found, *_on_reach(fitted, beyond), *_on_decades(fitted)]


def on_outliers(fitted: Fitted, level: int) -> Iterator[str]:
    """Name the runs that a level discounts."""
    part, label, layout = fitted.levels[level], fitted.labels[level], fitted.data.layout
    if fitted.leads is None and (count := int(part.outliers.count_nonzero())):
        yield f"Level {label} has {counted(count, 'outlier')} in all, which the fit discounts."
    for output, lead in enumerate(fitted.leads or []):
        if rows := part.outliers[output, fitted.ranks[level][output]].nonzero()[:, 0].tolist():
            y = layout.flatten_outputs(fitted.data.levels[level].y)[output]
            numbers = fitted.run_numbers[level] if fitted.run_numbers else range(1, len(y) + 1)
            in_file = fitted.names.rows_of(level)
            called = [run_called(in_file, row + 1 if in_file else numbers[row]) for row in rows]
            listed = some(
                [
                    f"{y[row]:.6g}{fitted.unit(output)} ({name})"
                    for row, name in zip(rows, called, strict=True)
                ]
            )
            yield (
                f"{lead}Level {label} has outliers, which its other runs contradict and the fit discounts: "
                f"{listed}. Check them; robust=False (--model.robust false) keeps them."
            )


def on_the_box(fitted: Fitted, in_box: list[float], between: list[float]) -> Iterator[str]:
    """Say where the expected RMSE owes most to parts of the box in which no level has runs."""
    for lead, far, near in zip(fitted.leads or [], in_box, between, strict=True):
        if far > 2 * near:
            yield (
                f"{lead}The runs fill little of the box that their ranges span. The expected RMSE is "
                f"{far:.3g} over that box, and {near:.3g} between neighbouring runs. For the error at the "
                "inputs that you will use, give them to expected_error."
            )


def _distinct_runs(fitted: Fitted) -> int:
    return len(fitted.levels[-1].x[0].unique(dim=0))


def _on_sizes(fitted: Fitted) -> Iterator[str]:
    if (runs := _distinct_runs(fitted)) < _FEWEST_TO_TELL:
        yield (
            f"The top level has too few runs ({runs}) to tell how the levels are linked, or noise from "
            "signal, so what follows is a guess. Make more before you rely on it."
        )
    for level in (part.depth for part in fitted.levels if part.approximate):
        yield (
            f"Level {fitted.labels[level]} has so many runs that it is approximated by one "
            "structure, and only gross outliers are discounted."
        )


def _on_output(fitted: Fitted, output: int, expected: float) -> Iterator[str]:
    top, runs = fitted.levels[-1], _distinct_runs(fitted)
    if not top.approximate and runs >= FEWEST_TO_LEAVE_OUT:
        changes = top.changes[:, output] * fitted.data.outputs[-1].scale[output].square()
        yield from _on_help((changes + expected**2).sqrt(), fitted.labels, runs)
    for level, label in enumerate(fitted.labels):
        yield _on_noise(fitted, level, output, label)


def on_weights(fitted: Fitted) -> Iterator[str]:
    """Give the weights by family, since those of similar members trade places from one seed to the next."""
    if not (top := fitted.levels[-1]).depth or top.approximate:
        return
    shares = top.family_shares().T
    if not (leads := fitted.leads):
        leads, shares = ["Over all outputs: "], shares.mean(0, keepdim=True)
    for lead, own in zip(leads, shares, strict=True):
        listed = sorted(zip(own.tolist(), FAMILIES, strict=True), reverse=True)
        named = [f"{family} ({share:.0%})" for share, family in listed if share >= _WORTH_NAMING]
        yield f"{lead}The weight lies on models with {' or '.join(named)} to the cheaper runs."


def _on_help(errors: Tensor, labels: Sequence[str], runs: int) -> Iterator[str]:
    """Compare the RMSE to expect over the whole region, if the full model is right about the function."""
    alone, *helped, together = errors.tolist()
    jointly = len(helped) > 1 and together < _HELPS * min(helped)
    less = f"the RMSE is below that {BASELINE}"  # by how much, the report measures with a fit of those
    for label, error in zip(labels, helped, strict=False):
        if not error < _HELPS * alone:
            how = " by itself" if jointly else ", if at all"
            yield f"Level {label} does not help much{how}: the RMSE is about that {BASELINE}."
        elif runs >= _ENOUGH or (runs >= _FEWEST_TO_TELL and error < _SURELY_HELPS * alone):
            yield f"Level {label} helps: {less}."
        else:
            yield f"Level {label} may help: {less}. With {runs} runs, that could be luck."
    if jointly:
        yield f"The cheap levels help most together: with all of them {less}."


def _on_noise(fitted: Fitted, level: int, output: int, label: str) -> str:
    part, unit = fitted.levels[level], float(fitted.data.outputs[level].scale[output])
    low, middle, high = np.quantile(part.noise.at_new_run()[:, output].sqrt().cpu().numpy(), [0.1, 0.5, 0.9])
    discounted = not part.approximate and part.discount[output].any()

    def shown(std: float, digits: int = 2) -> str:
        return number(std * unit, digits) + fitted.unit(output)

    if not part.noise.learned:
        return f"Level {label} has the noise that you gave: a standard deviation of {shown(middle, 3)}."
    if not part.approximate and part.noise_profile[output].any():
        least, most = (
            shown(middle * float(factor) ** 0.5) for factor in part.noise_factors[output].aminmax()
        )
        return f"Level {label} has noise that varies: a standard deviation of {least} to {most}."
    if high < _NOISELESS * (float(inlier_std(part.y, part.inliers)[output]) if discounted else 1):
        return f"Level {label} shows no noise."
    if 10 * low < high:
        return f"Level {label} has little or no noise: a standard deviation of at most {shown(high)}."
    return f"Level {label} is noisy: the noise has a standard deviation of about {shown(middle)}."


def _on_reach(fitted: Fitted, beyond: float) -> Iterator[str]:
    """Name the inputs of whose range the top level's runs span far less than a random design would."""
    x = fitted.levels[-1].x[0]
    varies = torch.stack([part.x[0].std(0, correction=0) for part in fitted.levels]).amax(0).cpu().numpy() > 0
    spans = (x.amax(0) - x.amin(0)).cpu().numpy()
    by_chance = beta.cdf(spans, len(x) - 1, 2)  # the distribution of a uniform sample's range
    if (narrow := varies & (spans < _PART) & (by_chance * len(spans) < _CHANCE)).any():
        sources = dict.fromkeys(source for source, _ in compress(fitted.data.columns, narrow))
        inputs = some([fitted.inputs[source] for source in sources])
        yield (
            f"The top level's runs cover only part of the range of {inputs}. "
            "Beyond it, predictions assume that the levels are linked as they are there."
        )
    elif beyond > _MUCH:
        yield (
            f"The top level's runs leave {beyond:.0%} of the inputs' ranges unexplored, as runs along a line "
            "do. Nothing checks the predictions there, and the error may be far above what is expected."
        )


def _on_decades(fitted: Fitted) -> Iterator[str]:
    """Name the positive inputs whose runs crowd at the low end of several decades."""
    x, logged = torch.cat([runs.x for runs in fitted.data.levels]), fitted.data.inputs.logged
    low, high = x.aminmax(dim=0)
    wide = (
        (low > 0)
        & (high > 10**_DECADES * low)
        & (median(x, 0) < (low * high**3) ** 0.25)
        & (median(x, 0) < high / 5)
    )
    if names := list(compress(fitted.inputs, (wide if logged is None else wide & ~logged).tolist())):
        yield (
            f"The runs span decades in {some(names)}. The fit warps such inputs by itself, but if they act "
            f"by their logarithm, say so: log_inputs={names}."
        )
