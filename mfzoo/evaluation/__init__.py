"""How good a prediction is, which inputs matter, and the report that shows both."""

from mfzoo.evaluation.curves import plot_curves, plot_q2, q2_over_time
from mfzoo.evaluation.metrics import assess, coverage, iae, interval_width, log_score, q2, rmse
from mfzoo.evaluation.reliability import FailureProbability, failure_probability
from mfzoo.evaluation.reports.report import Report
from mfzoo.evaluation.sobol import SobolIndices, sobol_indices

__all__ = [
    "FailureProbability",
    "Report",
    "SobolIndices",
    "assess",
    "coverage",
    "failure_probability",
    "iae",
    "interval_width",
    "log_score",
    "plot_curves",
    "plot_q2",
    "q2",
    "q2_over_time",
    "rmse",
    "sobol_indices",
]
