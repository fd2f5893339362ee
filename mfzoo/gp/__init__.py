"""One level of a model: an exact GP, the estimators particular to it, and what it believes at new points."""
