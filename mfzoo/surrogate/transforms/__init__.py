"""Models that stand around another: for outputs that lack different runs, and for the logarithm."""
