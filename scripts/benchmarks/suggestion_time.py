"""One suggestion against `optimize_acqf` on `qNegIntegratedPosteriorVariance` with BoTorch's own model.

Both get the same runs, and as many integration points, screened points and restarts. BoTorch makes one
search, with the fidelity as a continuous input, and no second try if its line search fails. No fit is timed.
"""

from collections.abc import Callable
from statistics import geometric_mean, median
from time import perf_counter

import numpy as np
import torch
from botorch.acquisition.active_learning import qNegIntegratedPosteriorVariance
from botorch.fit import fit_gpytorch_mll
from botorch.models import SingleTaskMultiFidelityGP
from botorch.optim import optimize_acqf
from botorch.utils.sampling import draw_sobol_samples, manual_seed
from gpytorch.mlls import ExactMarginalLogLikelihood

import mfzoo
from benchmarks.cases import CASES, Levels
from benchmarks.race import note
from benchmarks.report import markdown
from mfzoo.acquisition.search import RESTARTS, SCREENED
from mfzoo.acquisition.weighting import point_count
from mfzoo.data.layout import at_level

TIMED = ("park", "branin")  # 100 + 20 runs each
COSTS = (1, 10)

Suggest = Callable[[], object]


def ours(levels: Levels, seed: int) -> Suggest:
    model, bounds = mfzoo.fit(levels, "ar1", seed=seed), _unit_cube(levels[0][0].shape[1])
    return lambda: mfzoo.suggest(model, bounds, costs=COSTS, seed=seed)


def theirs(levels: Levels, seed: int) -> Suggest:
    inputs = levels[0][0].shape[1]
    X = torch.cat([at_level(torch.tensor(x), level) for level, (x, _) in enumerate(levels)])
    Y = torch.tensor(np.concatenate([(y - y.mean()) / y.std() for _, y in levels]))[:, None]
    model = SingleTaskMultiFidelityGP(X, Y, data_fidelities=[inputs])
    with manual_seed(seed):
        fit_gpytorch_mll(ExactMarginalLogLikelihood(model.likelihood, model))

    def suggest() -> object:
        with manual_seed(seed):
            points = draw_sobol_samples(_unit_cube(inputs), point_count(inputs, 1), 1)[:, 0]
            acquisition = qNegIntegratedPosteriorVariance(model, at_level(points, 1))
            return optimize_acqf(
                acquisition,
                _unit_cube(inputs + 1),
                1,
                RESTARTS,
                len(levels) * SCREENED,
                retry_on_optimization_warning=False,
            )

    return suggest


def table(draws: int) -> str:
    """Return the median seconds of each side on each case, and how many times faster ours is."""
    times = {case: _medians(case, draws) for case in TIMED}
    lines = [[f"`{case}`", f"{a:.3f}", f"{b:.3f}", f"{b / a:.1f}"] for case, (a, b) in times.items()]
    footer = ["geometric mean", "", "", f"{geometric_mean(b / a for a, b in times.values()):.1f}"]
    return (
        f"Seconds for one suggestion, with {RESTARTS} restarts: medians over {draws} draws.\n\n"
        + markdown(["case", "`mfzoo.suggest`", "BoTorch", "times faster"], [*lines, footer])
    )


def _medians(case: str, draws: int) -> list[float]:
    note(f"Running {case}")
    pairs = [[side(CASES[case].draw(seed).levels, seed) for side in (ours, theirs)] for seed in range(draws)]
    for warm_up in pairs[0]:
        warm_up()
    return [median(side) for side in zip(*(map(_seconds, pair) for pair in pairs), strict=True)]


def _seconds(suggest: Suggest) -> float:
    start = perf_counter()
    suggest()
    return perf_counter() - start


def _unit_cube(inputs: int) -> torch.Tensor:
    return torch.tensor([[0.0] * inputs, [1.0] * inputs], dtype=torch.float64)
