"""Run models × cases × repetitions, to a table and plots."""

from pathlib import Path
from types import SimpleNamespace
from typing import TYPE_CHECKING, Any

from mfzoo.cli.arguments import Arguments, BadValue, text
from mfzoo.cli.config import Section, read_config
from mfzoo.cli.fit import build_model
from mfzoo.cli.output import note, show
from mfzoo.data.keys import within
from mfzoo.errors import OptionError

if TYPE_CHECKING:
    from mfzoo.evaluation.studies.chain_config import ChainStudy
    from mfzoo.evaluation.studies.config import Study
    from mfzoo.models import Surrogate


def declare(arguments: Arguments) -> None:
    # The file holds more than flags can say, so it is read here and not merged by `arguments`.
    arguments.add("--config", "YAML file of the study", dest="study", type=text, metavar="FILE")
    arguments.add("--table", "the table of every case that is not a problem", type=text, metavar="FILE")
    arguments.add("--repetitions", "in place of the file's number", type=_count, metavar="N")
    arguments.add_folder()


def run(settings: SimpleNamespace) -> None:
    if "study" not in vars(settings):
        raise OptionError("Give the study's file: mfzoo study --config STUDY.yaml")
    flags = {key: getattr(settings, key) for key in ("repetitions", "out") if getattr(settings, key)}
    values = read_config(settings.study) | flags
    study: Any = (_read_chains if "chains" in values else _read)(Path(settings.study), values, settings.table)
    folder = Path(study.out or Path("results", Path(settings.study).stem)).expanduser()

    from mfzoo.evaluation.studies.chain_runner import run_chain_study
    from mfzoo.evaluation.studies.runner import run_study

    show((run_chain_study if "chains" in values else run_study)(study, folder, note))
    note(f"the results, summary and plots are in {folder}")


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


def _count(value: Any) -> int:
    if not str(value).isdecimal() or int(value) < 1:
        raise BadValue(f"expected a whole number, 1 or more, not {value}")
    return int(value)
