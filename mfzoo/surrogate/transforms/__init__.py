"""Models that stand around another: for outputs that lack different runs, logarithms and tuning inputs."""
