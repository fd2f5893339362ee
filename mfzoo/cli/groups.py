"""`mfzoo fit --by`: a model for each group of a table's rows."""

from collections.abc import Iterable
from pathlib import Path
from types import SimpleNamespace
from typing import TYPE_CHECKING, Any

from mfzoo.cli.output import check_output, note, show
from mfzoo.data.dataset import Dataset
from mfzoo.data.files import refuse_overwriting
from mfzoo.errors import DataError, FitError, OptionError
from mfzoo.training.progress import announced
from mfzoo.wording import counted, some

if TYPE_CHECKING:
    from mfzoo.models import Surrogate

Groups = dict[str, Dataset | str]  # each group's runs, or why they cannot be used


def check_flags(settings: SimpleNamespace) -> None:
    """Refuse what applies only with groups, or only without."""
    if settings.by is None:
        for key in filter(vars(settings).get, ("workers", "scheduler")):
            raise OptionError(f"--{key} spreads the fits of --by COLUMN. One fit has no use for it.")
        return
    for key in filter(vars(settings).get, ("codes", "ckpt_path")):
        raise OptionError(f"`{key}` does not go with --by. Leave one of them out.")
    if settings.trainer.flags:
        raise OptionError("Groups are fitted without Lightning, so --trainer options do not go with --by.")
    if settings.trainer.values:
        note("groups are fitted without Lightning, so the file's `trainer` plays no part.")


def refuse_folder(path: str, command: str) -> None:
    """Refuse a folder, such as `--by` writes, for a command that takes one model."""
    if Path(path).is_dir():
        files = sorted(Path(path).glob("*.mfzoo"))
        remedy = f"Run it on one of the models there: {some(files)}" if files else "Give it a file."
        raise OptionError(f"{path} is a folder, but `mfzoo {command}` takes one model at a time. {remedy}")


def read_groups(column: str, table: dict[str, Any]) -> Groups:
    """Return the groups in the order of the table, which is given as the arguments of `read_table`."""
    from mfzoo.tables.cells import label
    from mfzoo.tables.groups import rows_by_label
    from mfzoo.tables.level_order import warn_if_top_heavy
    from mfzoo.tables.read import read_runs

    runs, groups = read_runs(**table, others=[column]), Groups()
    runs.cells.check_distinct([column, *runs.roles.inputs, *runs.roles.taken])
    for group, rows in rows_by_label(runs.cells.labels(column, "a group")).items():
        try:
            groups[group] = runs.select(rows).dataset()
        except DataError as error:
            groups[group] = str(error)
    read = set(map(label, groups))
    lost = [
        group for group in rows_by_label(runs.unfinished.labels(column)) if group and label(group) not in read
    ]
    warn_if_top_heavy([data for data in groups.values() if isinstance(data, Dataset)])
    return groups | dict.fromkeys(lost, "None of its runs has an output.")


def fit_groups(groups: Groups, model: "Surrogate", settings: SimpleNamespace) -> None:
    """Fit and save every group that can be, print the summaries, and then name those that failed."""
    from mfzoo.parallel.calls import Failure
    from mfzoo.parallel.workers import open_workers
    from mfzoo.tables.groups import file_name, write_index
    from mfzoo.training.groups import fit_each

    usable = {group: data for group, data in groups.items() if isinstance(data, Dataset)}
    failures = {group: reason for group, reason in groups.items() if isinstance(reason, str)}
    folder, summaries = _folder(settings, usable), dict[str, str]()
    try:
        with open_workers(settings.workers, settings.scheduler) as workers, announced(note):
            for group, result in fit_each(usable, workers, model, seed=settings.seed):
                if isinstance(result, Failure):
                    failures[group] = result.reason
                    continue
                if folder is not None:
                    result.save(folder / file_name(group))
                summaries[group] = summary_of(result, settings.details)
    finally:  # so that what was saved before an interruption can be used
        fitted = [group for group in groups if group in summaries]
        if folder is not None and fitted:
            write_index(folder, settings.by, fitted)
    show("\n".join(f"{settings.by} = {group}\n{summaries[group]}\n" for group in fitted))
    note(
        f"saved {counted(len(fitted), 'model')} in {folder}"
        if folder
        else "add --out DIR to keep the models."
    )
    _report({group: failures[group] for group in groups if group in failures}, len(groups), settings.by)


def summary_of(model: "Surrogate", details: bool) -> str:
    return model.summary().details() if details else str(model.summary())


def _folder(settings: SimpleNamespace, groups: Iterable[str]) -> Path | None:
    from mfzoo.tables.groups import INDEX, file_name

    if settings.out is None:
        return None
    folder, inputs = Path(settings.out), [settings.table, settings.config]
    if folder.exists() and not folder.is_dir():
        raise OptionError(
            f"With --by, --out is a folder for the models, but {folder} is a file. Choose another."
        )
    folder.mkdir(parents=True, exist_ok=True)
    check_output(str(folder / INDEX), inputs)
    refuse_overwriting((folder / file_name(group) for group in groups), inputs)
    return folder


def _report(failures: dict[str, str], total: int, column: str) -> None:
    for group, reason in failures.items():
        note(f"{column} = {group} has no model: {reason}")
    if failures:
        raise FitError(
            f"{len(failures)} of {total} groups failed: {some(list(failures))}. The causes are above."
        )
