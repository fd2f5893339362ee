"""How good a prediction is."""

from mfzoo.evaluation.metrics import assess, coverage, iae, interval_width, log_score, q2, rmse

__all__ = ["assess", "coverage", "iae", "interval_width", "log_score", "q2", "rmse"]
