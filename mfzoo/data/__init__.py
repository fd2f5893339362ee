"""Levels, scaling, tables, space-filling designs and the model file."""
