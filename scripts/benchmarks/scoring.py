"""One entrant on one draw, and the cache of the peers' scores."""

import hashlib
import json
from dataclasses import asdict, dataclass
from math import nan
from pathlib import Path
from time import perf_counter

import numpy as np

from benchmarks.cases import Draw
from benchmarks.entrants import Entrant, Fitted, Ours, Theirs
from benchmarks.peers import PEERS
from mfzoo.data.files import write_atomically
from mfzoo.errors import FitError, OptionError
from mfzoo.evaluation import coverage, log_score, rmse
from mfzoo.wording import one_line


@dataclass(frozen=True)
class Score:
    """What one fit achieved, or why it failed.

    Attributes:
        error: RMSE over the standard deviation of the test values. For curves, 1 − Q² averaged over time.
        rmse: The same in the data's units.
        coverage: The share of test values inside the 90% interval.
        log_score: The mean log density of the test values, in units of their standard deviation.
        seconds: The fit alone.
        failure: The exception, if there was one.
        expected: Our `expected_error` at the test inputs, over the true RMSE there.
    """

    error: float = nan
    rmse: float = nan
    coverage: float = nan
    log_score: float = nan
    seconds: float = nan
    failure: str | None = None
    expected: float = nan


def score(entrant: Entrant, draw: Draw, seed: int) -> Score:
    """Fit and test. A failure is a result, unless it is a mistake in the command or the installation."""
    try:
        return _measure(entrant, draw, seed)
    except (OptionError, ImportError):
        raise
    except Exception as error:
        return Score(failure=f"{type(error).__name__}: {one_line(error)}")


def _measure(entrant: Entrant, draw: Draw, seed: int) -> Score:
    draw = draw if isinstance(entrant, Ours) else draw.for_peers()
    levels = [(X.copy(), y.copy()) for X, y in draw.levels]  # the next entrant gets the same draw
    start = perf_counter()
    predict = entrant.fit(levels, seed)
    seconds = perf_counter() - start
    prediction, y = predict(draw.X_test.copy(), draw.noisy), draw.y_test
    distances, densities = rmse(prediction, y, axis=0), log_score(prediction, y, axis=0) + np.log(y.std(0))
    if not np.isfinite(distances).all() or np.isnan(densities).any():
        raise FitError("The prediction is not finite.")
    errors = (distances / y.std(0)) ** y.ndim  # for curves 1 − Q², at each time
    figures = (errors, distances, coverage(prediction, y, axis=0), densities)
    error, distance, covered, density = (float(np.mean(figure)) for figure in figures)
    expected = predict.model.expected_error(draw.X_test, draw.noisy) if isinstance(predict, Fitted) else nan
    return Score(
        error, distance, covered, density, seconds, expected=float(np.mean(expected)) / (distance or nan)
    )


@dataclass(frozen=True)
class Cache:
    """The peers' scores, one file each. Other data, settings or versions make another file.

    Attributes:
        folder: Where the files are.
        fill: Whether to fit a peer whose score is absent.
    """

    folder: Path
    fill: bool = True

    def score(self, entrant: Entrant, case: str, draw: Draw, seed: int) -> Score | None:
        """Return a peer's stored score, or a new one of ours."""
        if isinstance(entrant, Ours):
            return score(entrant, draw, seed)
        path = self._path(entrant, case, draw.for_peers(), seed)
        if _read(path) is None and self.fill:
            path.parent.mkdir(parents=True, exist_ok=True)
            write_atomically(path, json.dumps(asdict(score(entrant, draw, seed))))
        return _read(path)

    def _path(self, peer: Theirs, case: str, draw: Draw, seed: int) -> Path:
        digest = hashlib.sha256(f"{PEERS[peer.name].settings} {draw.noisy}".encode())
        for X, y in [*draw.levels, (draw.X_test, draw.y_test)]:
            digest.update(np.column_stack([X, y]).astype(np.float32).tobytes())  # blind to the last bits
        return self.folder / peer.name / f"{case}-{seed}-{digest.hexdigest()[:12]}.json"


def _read(path: Path) -> Score | None:
    """Return the stored score, unless it is absent or damaged."""
    try:
        return Score(**json.loads(path.read_text()))
    except (FileNotFoundError, ValueError, TypeError):
        return None
