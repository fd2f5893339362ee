"""Fit a model to a table of runs, save it, and print what it learned."""

from pathlib import Path
from types import SimpleNamespace
from typing import TYPE_CHECKING, Any

import yaml

import mfzoo
from mfzoo.cli import chains, groups
from mfzoo.cli.arguments import Arguments, conditions, names, text
from mfzoo.cli.output import check_output, note, show
from mfzoo.cli.queries import FORM_KEYS, declare_form
from mfzoo.cli.replacing import refuse_replacing
from mfzoo.config.models import build_model, choose_model
from mfzoo.config.section import Section
from mfzoo.data.dataset import Dataset
from mfzoo.errors import OptionError
from mfzoo.training.progress import announced

if TYPE_CHECKING:
    from lightning import Trainer

    from mfzoo.models import Surrogate

_COLUMN_KEYS = (
    "inputs",
    "outputs",
    "fidelity",
    "levels",
    "level_columns",
    "noise",
    "gradients",
    "where",
    "categorical",
    "time",
    "run",
    "axis",
)
TABLE_KEYS = ("table", *_COLUMN_KEYS, *FORM_KEYS)


def declare(arguments: Arguments) -> None:
    declare_table(arguments)
    arguments.add("--codes", "for a chain, in a --config file: a table for each code", type=chains.tables)
    arguments.add("--model", "a name from the zoo, such as ar1 or kriging", type=text, metavar="NAME")
    arguments.add_section("model", "an option of that model; --print_config lists them", model_options)
    arguments.add("--seed", "the same seed gives the same model", 0, type=int)
    arguments.add_out("where to save the model; with --by, a folder")
    arguments.add("--details", "print the hyperparameters too", False, action="store_true")
    arguments.add("--by", "fit a model for each label in this column", type=text, metavar="COLUMN")
    arguments.add_workers("with --by, the most fits at once; by default, as many as pay off")
    arguments.add_section("trainer", "an option of lightning.Trainer: accelerator, logger, callbacks, ...")
    arguments.add("--ckpt_path", "a Lightning checkpoint to resume from", type=text, metavar="FILE")
    arguments.add_config()


def declare_table(
    arguments: Arguments,
    table: str = "the runs, in CSV, text, Excel or Parquet; or a file for each level, lowest first",
) -> None:
    """Add the arguments of `read_table`."""
    columns: dict[str, Any] = {"type": names, "metavar": "A,B"}
    arguments.add_table("table", table)
    arguments.add("--inputs", "input columns; by default, all that have no other role", **columns)
    arguments.add("--outputs", "output columns, or a curve's, as in 'p_*'", **columns)
    arguments.add("--fidelity", "column of each run's level, if not `fidelity`", type=text, metavar="COLUMN")
    arguments.add("--levels", "the labels in that column, lowest fidelity first", **columns)
    help = "in place of --outputs: an output's column for each level, lowest fidelity first"
    arguments.add_lists("--level-columns", help, "A,B")
    arguments.add("--noise", "for each output, the column of each run's noise variance", **columns)
    help = "the columns of derivatives, as in 'grad_{input}' or 'd{output}/d{input}'"
    arguments.add("--gradients", help, type=text, metavar="PATTERN")
    arguments.add("--where", "use only the rows that match", type=conditions, metavar="COLUMN=VALUE")
    arguments.add("--categorical", "inputs that are categories, though they hold numbers", **columns)
    arguments.add("--time", "column of times, for curves with a row for each", type=text, metavar="COLUMN")
    arguments.add("--run", "column of the run that such a row belongs to", type=text, metavar="COLUMN")
    arguments.add("--axis", "what the curves run along, if not time", type=text, metavar="NAME")
    declare_form(arguments)


def run(settings: SimpleNamespace) -> None:
    if settings.codes:
        settings.model = settings.model.with_defaults({"name": chains.MODEL})
    if settings.print_config:
        show(yaml.safe_dump(_every_setting(settings), sort_keys=False, allow_unicode=True))
        return
    groups.check_flags(settings)
    (_fit_one if settings.by is None else _fit_groups)(settings)


def _fit_one(settings: SimpleNamespace) -> None:
    if settings.out is not None:
        tables = [code["table"] for code in chains.located(settings)]
        check_output(settings.out, [settings.table, settings.config, settings.ckpt_path, *tables])
        refuse_replacing(settings.out, settings.force)
    data = chains.read_codes(settings, TABLE_KEYS) if settings.codes else read_runs(settings)
    model = (
        model_for(data, settings.model)
        if isinstance(data, Dataset)
        else build_model(settings.model, chain=True, note=note)
    )
    if settings.out is not None:
        _check_savable(model)
    # Importing Lightning takes longer than most fits.
    trainer = _build_trainer(settings.trainer) if _needs_trainer(settings) else None
    is_first = trainer is None or trainer.is_global_zero
    if is_first and isinstance(data, Dataset):
        describe(data)
    model = _fit(data, model, trainer, settings)
    if is_first:
        _deliver(model, settings)


def _fit_groups(settings: SimpleNamespace) -> None:
    each = groups.read_groups(settings.by, table_settings(settings))
    usable = [data for data in each.values() if isinstance(data, Dataset)]
    model = model_for(next(iter(usable), Dataset([])), settings.model)
    if settings.out is not None:
        _check_savable(model)
    describe(*usable)
    groups.fit_groups(each, model, settings)


def read_runs(settings: SimpleNamespace) -> Dataset:
    """Read the table that the settings describe."""
    return mfzoo.read_table(**table_settings(settings))


def table_settings(settings: SimpleNamespace) -> dict[str, Any]:
    if settings.table is None:
        raise OptionError("Give a table of runs: a file after the command, or `table:` in a --config file.")
    return {key: getattr(settings, key) for key in TABLE_KEYS}


def describe(*groups: Dataset) -> None:
    """Say how the table was understood, before the wait for a fit."""
    from mfzoo.tables.level_order import described

    for data in groups[:1]:
        if len(data) > 1:
            note(f"levels, lowest fidelity first: {described(groups)}")
        if data.times is not None:
            grids = dict.fromkeys(
                f"{len(grid)} times from {grid[0]:g} to {grid[-1]:g}" for grid in data.times
            )
            note(f"the outputs are curves: {', then '.join(grids)}")


def model_options() -> set[str]:
    """Return the options that any model of the zoo takes."""
    from mfzoo.models.registry import MODELS

    return {option for cls in MODELS.values() for option in cls().options}


def model_for(data: Dataset, section: Section) -> "Surrogate":
    """Return the section's model. Unless it names one, curves get theirs, and so do its options."""
    named = section if data.times is None else section.with_defaults({"name": "time-series"})
    return build_model(named, note=note)


def _check_savable(model: "Surrogate") -> None:
    for option, value in model.options.items():
        if any(map(callable, value if isinstance(value, list) else [value])):
            raise OptionError(
                f"A model file stores no code, so --out cannot keep this {option}. Choose a named {option}, "
                f"or fit in Python and use model.save(path, without=[{option!r}])."
            )


def _needs_trainer(settings: SimpleNamespace) -> bool:
    """A trainer would also take the fit to a GPU, if there is one."""
    import torch

    section = settings.trainer
    return bool(section.options or section.name or settings.ckpt_path or torch.cuda.is_available())


def _build_trainer(section: Section) -> "Trainer":
    from mfzoo.training.trainer import DEFAULTS, Trainer, quiet_trainer

    return quiet_trainer(**section.with_defaults(DEFAULTS).arguments(Trainer))


def _fit(data: Any, model: "Surrogate", trainer: "Trainer | None", settings: SimpleNamespace) -> "Surrogate":
    if trainer is None:
        with announced(note):
            return mfzoo.fit(data, model, seed=settings.seed)
    from mfzoo.training.trainer import no_banners

    with no_banners(), announced(note):
        return mfzoo.fit(data, model, seed=settings.seed, trainer=trainer, ckpt_path=settings.ckpt_path)


def _deliver(model: "Surrogate", settings: SimpleNamespace) -> None:
    if (out := settings.out) is not None:
        model.save(out)
    show(f"{groups.summary_of(model, settings.details)}\n")
    note("the model was not saved; add --out FILE to keep it." if out is None else f"saved {out}")


def _absolute(table: str | list[str]) -> Any:
    return str(Path(table).absolute()) if isinstance(table, str) else list(map(_absolute, table))


def _every_setting(settings: SimpleNamespace) -> dict[str, Any]:
    from mfzoo.training.trainer import DEFAULTS, Trainer

    name, cls, options = choose_model(settings.model, bool(settings.codes), note)
    plain = {
        key: getattr(settings, key)
        for key in (*TABLE_KEYS, "seed", "out", "force", "details", "ckpt_path", "by", "workers", "scheduler")
    }
    return plain | {
        "table": settings.table and _absolute(settings.table),  # the output may be kept anywhere
        "codes": chains.located(settings) or None,
        "model": {"name": name, **options.dump(cls)},
        "trainer": settings.trainer.with_defaults(DEFAULTS).dump(Trainer),
    }
