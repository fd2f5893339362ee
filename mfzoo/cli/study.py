"""Run models × cases × repetitions, to a table and plots."""

from types import SimpleNamespace

from mfzoo.cli.arguments import Arguments, count, text
from mfzoo.cli.output import note, show
from mfzoo.errors import OptionError
from mfzoo.studies.api import run_study

_FLAGS = ("table", "repetitions", "workers", "scheduler", "out")


def declare(arguments: Arguments) -> None:
    # The file holds more than flags can say, so it is read here and not merged by `arguments`.
    arguments.add("--config", "YAML file of the study", dest="study", type=text, metavar="FILE")
    arguments.add("--table", "the table of every case that is not a problem", type=text, metavar="FILE")
    arguments.add("--repetitions", "in place of the file's number", type=count, metavar="N")
    arguments.add_workers("the most fits at once; by default, as many as the cores and the work justify")
    arguments.add_folder()


def run(settings: SimpleNamespace) -> None:
    if "study" not in vars(settings):
        raise OptionError("Give the study's file: mfzoo study --config STUDY.yaml")
    show(run_study(settings.study, **{key: getattr(settings, key) for key in _FLAGS}, progress=note))
