"""Bayesian optimisation, raced against other libraries' loops on paired starts at equal cost."""
