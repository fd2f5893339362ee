"""`mfzoo.run_study`. A file that cannot be read is refused without a wait for torch."""

import os
from collections.abc import Callable
from concurrent.futures import Executor
from pathlib import Path
from typing import TYPE_CHECKING, Any

from mfzoo.config.models import build_model
from mfzoo.config.section import Section
from mfzoo.config.yaml_file import read_config
from mfzoo.data.checks import within
from mfzoo.data.files import refuse_overwriting
from mfzoo.errors import OptionError

if TYPE_CHECKING:
    from mfzoo.models import Surrogate
    from mfzoo.studies.levels.config import Study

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
    """Run or resume a study as `mfzoo study` does, and return its summary as a Markdown table.

    Args:
        config: the study's YAML file. The arguments below take the place of its keys.
        out: the folder of the results, summary and plots.
        table: the table of every case that is not a problem.
        repetitions: of each model on each case.
        workers: the most fits at once. By default, as many as the cores and the amount of work justify.
        scheduler: the address of a Dask scheduler, whose workers then do the fits.
        executor: any other place to do them. It is left open.
        progress: called with a line of text as each batch of fits ends, such as `print`.
    """
    from mfzoo.parallel.workers import open_workers

    path, values, tell = Path(config), read_config(str(config)), progress or (lambda line: None)
    workers = values.get("workers") if workers is None else workers
    scheduler = values.get("scheduler") if scheduler is None and executor is None else scheduler
    values |= {} if repetitions is None else {"repetitions": repetitions}
    with open_workers(workers, scheduler, executor) as pool:
        with within(str(path)):
            study, perform = _read(values, path.parent, None if table is None else str(table))
        folder = Path(out or study.out or Path("results", path.stem)).expanduser()
        refuse_overwriting([folder / name for name in _WRITTEN], [path, table, _tables(values, path.parent)])
        summary = perform(study, folder, tell, pool)
    tell(f"the results, summary and plots are in {folder}")
    return summary


def build(name: str, options: dict[str, Any]) -> "Surrogate":
    """Return a model whose options are read as `mfzoo fit` reads them."""
    return build_model(Section("model", options, [], name))


def _read(values: dict[str, Any], here: Path, table: str | None) -> tuple[Any, Callable[..., str]]:
    """Return the study, which is of levels, chains or curves, and what runs that kind."""
    from mfzoo.studies import runner
    from mfzoo.studies.chains import config as chain_config
    from mfzoo.studies.chains import plots as chain_runner
    from mfzoo.studies.curves import config as curve_config
    from mfzoo.studies.curves import runner as curve_runner

    if not values.keys() & {"chains", "curves"}:
        return _read_levels(values, here, table), runner.run_study
    if table is not None:
        raise OptionError("Chains and curves come from problems, so --table has no use. Leave it out.")
    if "chains" in values:
        return chain_config.read_chain_study(values), chain_runner.run_chain_study
    return curve_config.read_curve_study(values, build), curve_runner.run_curve_study


def _read_levels(values: dict[str, Any], here: Path, table: str | None) -> "Study":
    from mfzoo.studies.levels.config import read_study
    from mfzoo.studies.levels.sources import TableSource

    study = read_study(values, build, here, table)
    if table is not None and not any(isinstance(case.source, TableSource) for case in study.cases):
        raise OptionError("Every case is a problem, so --table has no use. Leave it out.")
    return study


def _tables(values: dict[str, Any], here: Path) -> list[Path]:
    """Return the tables that the cases of a valid study name."""
    cases = values.get("cases") or []
    named = [
        case.get("table")
        for case in (cases if isinstance(cases, list) else [cases])
        if isinstance(case, dict)
    ]
    return [here / Path(str(name)).expanduser() for name in named if name is not None]
