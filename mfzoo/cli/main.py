"""Choose a command, run it, and turn whatever goes wrong into one message."""

import os
import sys
import warnings
from collections.abc import Sequence
from importlib.metadata import version

from mfzoo.cli import design, export, fit, predict, recommend, report, run, study, suggest
from mfzoo.cli.arguments import Arguments
from mfzoo.cli.output import note, reading_noted, show
from mfzoo.errors import MfzooError, OptionError, unknown

# A command is a module with a docstring, `declare(arguments)` and `run(settings)`.
COMMANDS = {
    "fit": fit,
    "predict": predict,
    "report": report,
    "suggest": suggest,
    "recommend": recommend,
    "export": export,
    "design": design,
    "run": run,
    "study": study,
}

BAD_INPUT, INTERRUPTED, BROKEN_PIPE = 2, 130, 141

HELP = """\
usage: mfzoo COMMAND [options]

Multi-fidelity Gaussian-process surrogates.

commands:
{commands}

`mfzoo COMMAND --help` lists a command's options; `mfzoo --version` prints the version.
"""


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command line and return its exit status."""
    try:
        with warnings.catch_warnings(), reading_noted():
            warnings.showwarning = lambda message, *_, **__: note(f"warning: {message}")
            _dispatch(*(sys.argv[1:] if argv is None else argv))
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())  # or Python's last flush complains
        return BROKEN_PIPE
    except KeyboardInterrupt:
        return INTERRUPTED
    except (MfzooError, OSError) as error:
        note(f"error: {_describe(error)}")
        return BAD_INPUT
    return 0


def _dispatch(name: str | None = None, *argv: str) -> None:
    if name is None:
        raise OptionError(f"Give a command: {', '.join(COMMANDS)}. See `mfzoo --help`.")
    if name in ("-h", "--help"):
        show(HELP.format(commands="\n".join(f"  {key:<11}{each.__doc__}" for key, each in COMMANDS.items())))
    elif name == "--version":
        show(f"mfzoo {version('mfzoo')}\n")
    else:
        _run(name, argv)


def _run(name: str, argv: Sequence[str]) -> None:
    if name not in COMMANDS:
        raise OptionError(unknown("command", name, COMMANDS))
    command = COMMANDS[name]
    arguments = Arguments(f"mfzoo {name}", command.__doc__)
    command.declare(arguments)
    if {"-h", "--help"} & set(argv):
        show(arguments.help())
    else:
        command.run(arguments.parse(argv))


def _describe(error: Exception) -> str:
    if isinstance(error, OSError) and error.filename:
        return f"{error.filename}: {error.strerror}."
    return str(error)
