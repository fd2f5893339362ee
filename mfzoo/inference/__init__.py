"""Factorisation, objectives, the batched optimiser and hyperparameter sampling."""
