"""Suggest, simulate and refit until the budget is spent; the same command resumes."""

import inspect
import pkgutil
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from types import SimpleNamespace
from typing import TYPE_CHECKING, Any

from mfzoo.cli import chains
from mfzoo.cli.arguments import Arguments, not_null, text
from mfzoo.cli.output import note, show
from mfzoo.config.models import build_model
from mfzoo.config.section import Section
from mfzoo.config.yaml_file import read_config
from mfzoo.data.checks import within
from mfzoo.errors import CampaignError, OptionError, unknown

if TYPE_CHECKING:
    from mfzoo.campaigns import Campaign, Simulator

_FLAGS = ("budget", "workers", "scheduler", "out")


def declare(arguments: Arguments) -> None:
    # The file holds more than flags can say, so it is read here and not merged by `arguments`.
    arguments.add("--config", "YAML file of the campaign", dest="campaign", type=text, metavar="FILE")
    arguments.add("--budget", "in place of the file's; raise it to carry on", type=float, metavar="COST")
    arguments.add_workers("how many runs at once, in place of the file's number")
    arguments.add_folder()
    help = "make one run of each simulator, show what was read from it, and stop"
    arguments.add("--dry-run", help, False, action="store_true")


def run(settings: SimpleNamespace) -> None:
    if "campaign" not in vars(settings):
        raise OptionError("Give the campaign's file: mfzoo run --config CAMPAIGN.yaml")
    path, here = Path(settings.campaign), Path(settings.campaign).absolute().parent
    values = read_config(settings.campaign) | not_null({key: getattr(settings, key) for key in _FLAGS})

    from mfzoo.campaigns import run_campaign

    with _importing_from(here):
        with within(str(path)):
            out = _path(values.get("out") or str(Path("results", path.stem)), "out")
            campaign = _campaign(values, here)
        if settings.dry_run:
            _dry_run(campaign, out)
            return
        result = run_campaign(campaign, out, scheduler=values.get("scheduler"), progress=note)
    show(f"{result}\n")
    note(f"the journal, the table of runs and the model are in {out}")


def _dry_run(campaign: "Campaign", out: Path) -> None:
    from mfzoo.campaigns.trials import trials

    failed = []
    for trial in trials(campaign, out):
        show(f"{trial}\n")
        if trial.outputs is None:
            failed.append(trial.simulator)
    if failed:
        raise CampaignError(
            f"The dry run of {', '.join(failed)} failed. Its files show what the simulator wrote."
        )


def _campaign(values: dict[str, Any], here: Path) -> "Campaign":
    from mfzoo.campaigns import Campaign

    given = _keywords(values, Campaign, "scheduler", "out")
    for key in given.keys() & {"levels", "codes"}:
        given[key] = list(_simulators(given[key], key, here))
    if "table" in given:
        given["table"] = _tables(given["table"], here)
    for key in given.keys() & {"candidates", "distribution"}:
        given[key] = here / _path(given[key], key)
    campaign = Campaign(**given)
    if campaign.model is not None:  # last, because it waits for torch
        section = Section.of("model", campaign.model, None, [])
        named = section.with_defaults({"name": chains.MODEL} if campaign.codes else {})
        campaign.model = build_model(named, chain=bool(campaign.codes))
    return campaign


def _simulators(entries: Any, key: str, here: Path) -> Iterator["Simulator"]:
    if not isinstance(entries, list):
        raise OptionError(f"`{key}` must be a list of simulators, each starting with `- name:`.")
    for number, entry in enumerate(entries, start=1):
        with within(f"{key}, entry {number}"):
            simulator = _simulator(entry, here)
        yield simulator


def _simulator(entry: Any, here: Path) -> "Simulator":
    from mfzoo.campaigns.simulator import Simulator, preset

    given = _keywords(entry, Simulator)
    if "function" in given:
        given["function"] = _function(given["function"])
    simulator = Simulator(**given)
    if simulator.command is not None:
        simulator.command = preset(simulator.command, {"config_dir": str(here), "python": sys.executable})
        simulator.templates = {
            name: str(here / _path(path, "templates")) for name, path in simulator.templates.items()
        }
        words = [word for word in simulator.command[1:] if word.removeprefix("./") not in simulator.templates]
        _warn_of_files(words, here)
    return simulator


def _warn_of_files(words: list[str], here: Path) -> None:
    beside = {path.name for path in here.glob("*") if path.is_file()}
    for word in sorted(beside & {word.removeprefix("./") for word in words}):
        note(f"warning: a command starts in a new folder. For the {word} here, write {{config_dir}}/{word}.")


def _function(name: Any) -> Any:
    try:
        return pkgutil.resolve_name(name)
    except (Exception, SystemExit) as error:  # importing runs the user's module
        raise OptionError(
            f"Cannot import the function {name!r} ({type(error).__name__}: {error}). "
            "Write it as module.function, for a module that is installed or lies beside this file."
        ) from None


def _tables(value: Any, here: Path) -> Any:
    if isinstance(value, list):
        return [None if each is None else here / _path(each, "table") for each in value]
    return here / _path(value, "table")


def _path(value: Any, key: str) -> Path:
    if not isinstance(value, str) or "\0" in value:
        raise OptionError(f"`{key}` must be a path (in YAML, put it in quotes), not {value!r}.")
    return Path(value).expanduser()


def _keywords(values: Any, cls: type, *others: str) -> dict[str, Any]:
    """Return a mapping as arguments of `cls`. It may also hold the `others`, which are left out."""
    if not isinstance(values, dict):
        raise OptionError(f"expected `key: value` lines, not {values!r}.")
    known = inspect.signature(cls).parameters
    for key in values:
        if key not in (*known, *others):
            raise OptionError(unknown("key", key, [*known, *others]))
    for key, parameter in known.items():
        if parameter.default is parameter.empty and values.get(key) is None:
            raise OptionError(f"The key `{key}` is missing. Add it.")
    return not_null({key: value for key, value in values.items() if key in known})


@contextmanager
def _importing_from(folder: Path) -> Iterator[None]:
    """Find modules beside the file first, as Python does for a script."""
    sys.path.insert(0, str(folder))
    try:
        yield
    finally:
        sys.path.remove(str(folder))
