"""From a header and rows of cells to runs: the columns' roles, the levels, curves and groups."""
