"""The parts of `auto`: its members, how they are weighed, outlying runs, and what it finds."""
