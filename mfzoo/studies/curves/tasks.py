"""One repetition of one model in a study of curves, which gives one row of results."""

from collections.abc import Iterator
from itertools import product

import numpy as np

from mfzoo.data.dataset import Dataset
from mfzoo.data.designs import Array
from mfzoo.errors import MfzooError
from mfzoo.evaluation.curves import q2_over_time
from mfzoo.evaluation.metrics import coverage
from mfzoo.models.time_series import TimeSeries
from mfzoo.studies.config import Entrant
from mfzoo.studies.contract import Row, Task, TaskOutput
from mfzoo.studies.curves.config import CurveCase, CurveStudy
from mfzoo.studies.curves.network import NETWORK, Network
from mfzoo.surrogate.prediction import Prediction
from mfzoo.training.fit import fit
from mfzoo.wording import one_line

_POINTS_OF_THE_SPLIT = 100


class CurveTask(Task[Entrant, CurveCase]):
    """Models with the same seed and repetition share their runs and their test points."""

    @property
    def case(self) -> CurveCase:
        return self.cases[0]

    def perform(self) -> TaskOutput:
        rng = np.random.default_rng([self.method.seed, self.repetitions[0]])
        (row,) = self.blank_rows()
        runs, X = self.case.draw(rng)
        try:
            if self.model.name != NETWORK:
                return TaskOutput([row | self._of_model(runs, X)])
            mean = Network(**self.model.options).fit(runs, rng)(X)
            return TaskOutput([row | self._errors(Prediction.gaussian(mean, 0 * mean), self.case.problem(X))])
        except MfzooError as error:
            return TaskOutput(self.blank_rows(one_line(error)))

    def _of_model(self, runs: Dataset, X: Array) -> Row:
        name, options = self.model.name, self.model.options
        curves = name == TimeSeries.name  # another model takes each step as an output
        model = fit(runs if curves else runs.levels, name, seed=self.repetitions[0], **options)
        prediction, y = model.predict(X), self.case.problem(X)
        row = self._errors(prediction, y) | {"cicp": float(coverage(prediction, y, axis=0).mean())}
        if isinstance(model, TimeSeries):
            row["coefficients"] = float(model.summary().levels[model.num_levels - 1]["coefficients"])
            for name, variances in model.variance_parts(X[:_POINTS_OF_THE_SPLIT]).items():
                row |= self._series(name, variances.mean(0))
        return row

    def _errors(self, prediction: Prediction, y: Array) -> Row:
        scores = q2_over_time(prediction, y)
        return {"nmse": float(1 - np.nanmean(scores)), **self._series("q2", scores)}

    def _series(self, name: str, values: Array) -> Row:
        return dict(zip(self.case.columns(name), values.tolist(), strict=True))


def curve_tasks(study: CurveStudy) -> Iterator[CurveTask]:
    for repetition, case, model in product(range(study.repetitions), study.cases, study.models):
        yield CurveTask(model, (case,), (repetition,), study.method)
