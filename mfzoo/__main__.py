"""`python -m mfzoo`."""

from mfzoo.cli.program import program

if __name__ == "__main__":
    raise SystemExit(program())
