"""The flags that say where a command's independent tasks run."""

from mfzoo.cli.arguments import Arguments, BadValue, text


def declare_workers(arguments: Arguments, help: str) -> None:
    """Add the arguments of `open_workers`, with the `help` of the first."""
    arguments.add("--workers", help, type=count, metavar="N")
    arguments.add("--scheduler", "a Dask scheduler whose workers do the work", type=text, metavar="ADDRESS")


def count(value: object) -> int:
    if not str(value).isdecimal() or int(str(value)) < 1:
        raise BadValue(f"expected a whole number, 1 or more, not {value}")
    return int(str(value))
