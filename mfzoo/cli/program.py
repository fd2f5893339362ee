"""The `mfzoo` program: `main`, in a process that is set up to start and to end quickly."""

import atexit
import gc

from mfzoo.cli.main import main

_OBJECTS_BETWEEN_COLLECTIONS = 200_000


def program() -> int:
    """Run the command line.

    Importing torch makes a million objects that all stay. By default the garbage collector goes through them
    again and again, and once more at exit, which is a third of a short command.
    """
    gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)
    status = main()
    atexit.register(gc.freeze)
    return status
