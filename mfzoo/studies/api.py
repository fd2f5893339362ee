"""`mfzoo.run_study`. A file that cannot be read is refused without a wait for torch."""

import os
from collections.abc import Callable
from concurrent.futures import Executor
from pathlib import Path
from typing import Any

from mfzoo.config.yaml_file import read_config
from mfzoo.data.checks import within
from mfzoo.data.files import refuse_overwriting

_WRITTEN = ("results.csv", "summary.csv", "summary.md", "study.json")


def run_study(
    config: str | os.PathLike[str],
    out: str | os.PathLike[str] | None = None,
    *,
    table: str | os.PathLike[str] | None = None,
    repetitions: int | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    executor: Executor | None = None,
    progress: Callable[[str], None] | None = None,
) -> str:
    """Run or resume a study, as `mfzoo study` does.

    The whole file is checked before the first fit. Fits that the folder already holds are not run again.

    Args:
        config: The study's YAML file. The arguments below take the place of its keys.
        out: The folder of the results, summary and plots. By default, `results/NAME` for `NAME.yaml`.
        table: The table of every case that is not a problem.
        repetitions: How many times each model is fitted to each case.
        workers: The most fits at once. By default, as many as the cores and the amount of work justify.
        scheduler: The address of a Dask scheduler, whose workers then do the fits.
        executor: Any other place to do them. It is left open.
        progress: Called with a line of text as each batch of fits ends, such as `print`.

    Returns:
        The summary as a Markdown table, with a line for each case and model, as in the folder's `summary.md`.

    Raises:
        OptionError: if the study is malformed, or the folder holds another.
        WorkerError: if fits were lost with their workers. The others are saved.

    Example:
        >>> summary = mfzoo.run_study("configs/studies/cooling-fin.yaml", "results/fin", repetitions=2)
    """
    from mfzoo.parallel.workers import open_workers

    path, values = Path(config), read_config(str(config))
    tell = progress or (lambda line: None)
    workers = values.get("workers") if workers is None else workers
    scheduler = values.get("scheduler") if scheduler is None and executor is None else scheduler
    if repetitions is not None:
        values["repetitions"] = repetitions
    with open_workers(workers, scheduler, executor) as pool:
        from mfzoo.studies.kinds import read_study  # only now, since it waits for torch
        from mfzoo.studies.runner import run

        with within(str(path)):
            study, kind = read_study(values, path.parent, None if table is None else str(table))
        folder = Path(out or study.out or Path("results", path.stem)).expanduser()
        refuse_overwriting([folder / name for name in _WRITTEN], [path, table, _tables(values, path.parent)])
        summary = run(study, kind, folder, pool, tell)
    tell(f"the results, summary and plots are in {folder}")
    return summary


def _tables(values: dict[str, Any], here: Path) -> list[Path]:
    """Return the tables that the cases of a valid study name."""
    cases = values.get("cases") or []
    named = [case.get("table") for case in (cases if isinstance(cases, list) else [cases])]
    return [here / Path(str(name)).expanduser() for name in named if name is not None]
