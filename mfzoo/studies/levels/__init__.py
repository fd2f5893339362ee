"""Studies of models on levels of fidelity."""
