"""The lines that a summary opens with, for each output: the verdict, one error and the coverage."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
import torch
from scipy.spatial.distance import cdist
from scipy.stats import norm
from torch import Tensor

from mfzoo.data.categories import labels_by_column
from mfzoo.data.dataset import Names
from mfzoo.surrogate.expected_error import REGION_POINTS
from mfzoo.surrogate.residuals import Residuals
from mfzoo.surrogate.summary import EXPECTED_RMSE, Headline, Summary
from mfzoo.surrogate.verdict import (
    FEWEST_RUNS,
    VERDICTS,
    Assessment,
    covered,
    enough_runs,
    weakest_of,
    without_suspects,
)
from mfzoo.wording import counted, listed, number, percent, run_called, some

_MOST_OUTPUTS = 12
_RMSE, _COVERAGE = "RMSE to expect at new inputs", "coverage of the 90% intervals"


@torch.no_grad()
def headlines(model: Any, summary: Summary) -> list[Headline]:
    """Return one for each of the first outputs of a surrogate. A batch gets the medians, and no verdict."""
    top, names = model.num_levels - 1, summary.names.outputs
    outputs = list(enumerate(names[:_MOST_OUTPUTS]))
    expected = np.reshape(summary.levels[top][EXPECTED_RMSE], (-1, len(names)))
    if model.batch_shape:
        return [
            _of_a_batch(expected[:, index], name, model.names.unit_after(name)) for index, name in outputs
        ]
    x = model.spanning_points(REGION_POINTS)
    std = _columns(torch.cat([model.predictive(band, top, False).std for band in model.bands(x)]))
    outside = float(model.outside_runs(x, top).double().mean())
    own = _left_out(model.codes[-1] if model.is_chain else model)
    passed = [
        _of(check, [index]) for check in map(_left_out, model.codes[:-1]) for index in range(check.y.shape[1])
    ]
    found = []
    for index, name in outputs:
        columns = slice(None) if model.curve_times() is not None else slice(index, index + 1)
        whole = _of(own, columns)
        half_widths = norm.ppf(0.95) * np.sqrt((std[:, columns] ** 2).mean(1))
        error = partial(_expected_error, model, x, whole, columns, float(expected[0, index]))
        assessment = Assessment(
            whole,
            weakest_of([whole, *passed]),
            _ranges(model),
            labels_by_column(model.names),
            outside,
            half_widths,
            error,
        )
        rows = dict(_rows(assessment, name, model.names.unit_after(name)))
        if assessment.verdict == VERDICTS["gap"]:
            rows["why only near the runs"] = _gap(assessment, summary.names, model.names.unit_after(name))
        if assessment.sets_aside:
            places = np.flatnonzero(~np.isnan(own.y[:, columns]).any(1))[whole.suspicious] + 1
            rows["suspicious, and left out of these"] = some(
                [run_called(model.names.rows_of(top), at) for at in places]
            )
        found.append(Headline(name, assessment.verdict.words, rows))
    return found


def _rows(assessment: Assessment, name: str, unit: str) -> Iterator[tuple[str, str]]:
    check = without_suspects(assessment.weakest)
    error = number(assessment.expected, 2) + unit
    # A suspicious run that spoils the verdict may also swell the standard deviation.
    is_inflated = assessment.is_checked and assessment.left_out_decides and assessment.graded.suspicious
    if assessment.graded.std and not is_inflated:
        error += f", which is {percent(assessment.share)} of the standard deviation of {name}"
    yield _RMSE, error
    if assessment.is_checked:
        if assessment.left_out_decides:
            yield "RMSE of runs left out in turn", f"{percent(check.relative_rmse)} of the standard deviation"
        yield _COVERAGE, f"{covered(check)}, with each run left out in turn"
        if assessment.verdict == VERDICTS["thin"]:
            yield "runs that check it", f"{len(check.points)}; a plain yes takes {enough_runs(check)}"
    elif len(check.points) < FEWEST_RUNS:
        yield _COVERAGE, f"not checked: that takes {FEWEST_RUNS} different runs of the top level"


def _gap(assessment: Assessment, names: Names, unit: str) -> str:
    """Say where the left-out runs do not check the model."""
    if narrow := [names.inputs[column] for column in assessment.narrow_inputs]:
        return f"the accurate runs cover only part of the values of {listed(narrow, 3)}"
    if assessment.is_much_outside:
        return f"{percent(assessment.outside)} of the region lies beyond the accurate runs"
    width = number(assessment.wide_interval or 0, 2) + unit
    return f"in a tenth of the region, the 90% interval is wider than ±{width}"


def _of_a_batch(expected: Any, name: str, unit: str) -> Headline:
    members = counted(len(expected), "member")
    median, largest = (f"{number(each, 2)}{unit}" for each in (np.median(expected), expected.max()))
    return Headline(name, "", {_RMSE: f"{median}, the median of {members}; at most {largest}"})


def _left_out(model: Any) -> Residuals:
    runs, prediction = model.data.levels[-1], model.left_out(noise=True)
    pit = prediction.cdf(runs.y.nan_to_num(1).reshape(prediction.mean.shape))  # the missing are dropped later
    return Residuals(*map(_columns, (runs.x, runs.y, prediction.mean, pit)))


def _of(check: Residuals, columns: Any) -> Residuals:
    kept = Residuals(check.x, *(part[:, columns] for part in (check.y, check.mean, check.pit)))
    return kept.without(np.isnan(kept.y).any(1))


def _ranges(model: Any) -> dict[int, Any]:
    if model.is_chain:
        return {}
    labels = labels_by_column(model.names)
    ends = enumerate(model.run_ranges().cpu().numpy().T)
    return {at: np.arange(len(labels[at])) if at in labels else each for at, each in ends if np.ptp(each) > 0}


def _expected_error(
    model: Any, x: Tensor, check: Residuals, columns: Any, everywhere: float, suspicious: list[int]
) -> float:
    """Return that of the region without the points that are nearest to suspicious runs."""
    if not suspicious:
        return everywhere
    points = x.cpu().numpy()
    widths = np.where(np.ptp(points, axis=0) > 0, np.ptp(points, axis=0), 1)
    near = np.isin(cdist(points / widths, check.x / widths).argmin(1), suspicious)
    errors = model.expected_rmse(x[np.flatnonzero(~near | near.all()).tolist()])
    return float(errors.reshape(-1)[columns].square().mean().sqrt())


def _columns(values: Tensor) -> Any:
    return values.reshape(len(values), -1).cpu().numpy()
