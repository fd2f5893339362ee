"""Fits that gave no row, because their worker died or could not be reached."""

from mfzoo.errors import WorkerError
from mfzoo.studies.levels.tasks import Row
from mfzoo.studies.results import Results, fit_of


def count_as_failed(results: Results, lost: list[Row]) -> None:
    """Show these fits as failed in the summary. The file gets no row, so that the next run tries them."""
    results.rows |= {fit_of(row): row for row in lost}


def check_none_lost(results: Results, lost: list[Row]) -> None:
    if lost:
        raise WorkerError(
            f"{len(lost)} fit(s) were lost, first of {lost[0]['model']} on {lost[0]['case']}: "
            f"{lost[0]['failure'].rstrip('.')}. The other results and their summary are in {results.folder}. "
            "Run the study again to make up for them."
        )
