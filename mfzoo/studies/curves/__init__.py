"""Studies of models of curves."""
