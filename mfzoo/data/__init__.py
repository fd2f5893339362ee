"""Levels, scaling, space-filling designs, the checks on values and the model file."""
