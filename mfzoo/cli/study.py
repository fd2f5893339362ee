"""Run models × cases × repetitions, to a table and plots."""

import os
from collections.abc import Callable
from concurrent.futures import Executor
from pathlib import Path
from types import SimpleNamespace
from typing import TYPE_CHECKING, Any

from mfzoo.cli.arguments import Arguments, text
from mfzoo.cli.config import Section, read_config
from mfzoo.cli.fit import build_model
from mfzoo.cli.output import note, show
from mfzoo.cli.workers import count, declare_workers
from mfzoo.data.keys import within
from mfzoo.errors import OptionError

if TYPE_CHECKING:
    from mfzoo.evaluation.studies.chain_config import ChainStudy
    from mfzoo.evaluation.studies.config import Study
    from mfzoo.models import Surrogate

_FLAGS = ("table", "repetitions", "workers", "scheduler", "out")


def declare(arguments: Arguments) -> None:
    # The file holds more than flags can say, so it is read here and not merged by `arguments`.
    arguments.add("--config", "YAML file of the study", dest="study", type=text, metavar="FILE")
    arguments.add("--table", "the table of every case that is not a problem", type=text, metavar="FILE")
    arguments.add("--repetitions", "in place of the file's number", type=count, metavar="N")
    declare_workers(arguments, "the most fits at once; by default, as many as the cores and the work justify")
    arguments.add_folder()


def run(settings: SimpleNamespace) -> None:
    if "study" not in vars(settings):
        raise OptionError("Give the study's file: mfzoo study --config STUDY.yaml")
    show(run_study(settings.study, **{key: getattr(settings, key) for key in _FLAGS}, progress=note))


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
    in_file = {key: values.pop(key, None) for key in ("workers", "scheduler")}
    workers = in_file["workers"] if workers is None else workers
    scheduler = in_file["scheduler"] if scheduler is None and executor is None else scheduler
    values |= {} if repetitions is None else {"repetitions": repetitions}
    with open_workers(workers, scheduler, executor) as pool:
        read, perform = _kind(values)
        study = read(path, values, None if table is None else str(table))
        folder = Path(out or study.out or Path("results", path.stem)).expanduser()
        summary = perform(study, folder, tell, pool)
    tell(f"the results, summary and plots are in {folder}")
    return summary


def _kind(values: dict[str, Any]) -> tuple[Callable[..., Any], Callable[..., str]]:
    """Return how to read and how to run this kind of study."""
    from mfzoo.evaluation.studies import chain_runner, runner

    return (_read_chains, chain_runner.run_chain_study) if "chains" in values else (_read, runner.run_study)


def _read(path: Path, values: dict[str, Any], table: str | None) -> "Study":
    from mfzoo.evaluation.studies.config import read_study
    from mfzoo.evaluation.studies.sources import TableSource

    with within(str(path)):
        study = read_study(values, build, path.parent, table)
        if table is not None and not any(isinstance(case.source, TableSource) for case in study.cases):
            raise OptionError("Every case is a problem, so --table has no use. Leave it out.")
    return study


def _read_chains(path: Path, values: dict[str, Any], table: str | None) -> "ChainStudy":
    from mfzoo.evaluation.studies.chain_config import read_chain_study

    with within(str(path)):
        if table is not None:
            raise OptionError("Every chain is a problem, so --table has no use. Leave it out.")
        return read_chain_study(values)


def build(name: str, options: dict[str, Any]) -> "Surrogate":
    """Return a model whose options are read as `mfzoo fit` reads them."""
    return build_model(Section("model", options, [], name))
