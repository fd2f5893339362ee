"""Models × cases × repetitions, to a table and plots.

`config` reads a `Study`, `tasks` cuts it into pure units of work, `results` keeps their rows on disk, and
`runner` joins these to `summary` and the plots.
"""
