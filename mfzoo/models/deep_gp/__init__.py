"""`deep-gp`."""
