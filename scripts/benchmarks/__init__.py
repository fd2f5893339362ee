"""The code of `scripts/benchmark`: mfzoo's models against other libraries, on the same draws."""
