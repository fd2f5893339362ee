"""The `Summary` of a surrogate, from the arrays that its levels describe themselves with."""

from itertools import compress
from typing import Any

from mfzoo.data.categories import labels_by_column, unrun_notes
from mfzoo.data.dataset import Names
from mfzoo.data.matching import absence_notes
from mfzoo.gp.gradient_check import FEWEST_TO_CHECK
from mfzoo.surrogate.summary import EXPECTED_RMSE, Summary
from mfzoo.wording import listed


def described(model: Any, title: str, levels: dict[int, dict[str, Any]]) -> Summary:
    """Return the summary of these arrays, with the expected error and the notes on the runs."""
    names, layout = _names(model), model.data.layout
    errors = model.expected_rmse()
    if model.curve_times() is not None and layout.output_axis:
        errors = errors.square().mean(-1).sqrt()
    levels[model.num_levels - 1] |= {EXPECTED_RMSE: errors.cpu().numpy()}
    method = [*_logarithm_notes(model), *model.notes()]
    notes = [*unrun_notes(model.data.levels[-1].x, model.names), *method, *model.cautions()]
    notes += [] if model.is_chain else absence_notes(model.data.levels, model.names)
    notes += [
        f"Level {label} has too few runs for its gradients to be checked. Verify their signs and units."
        for label, runs in zip(names.levels, model.data.levels, strict=True)
        if runs.gradients is not None and runs.size < FEWEST_TO_CHECK
    ]
    return Summary(title, levels, notes, names, tuple(layout.batch), layout.output_axis, method=method)


def _names(model: Any) -> Names:
    """Each label of a category has hyperparameters of its own, so it counts as an input."""
    names, labels = model.names, labels_by_column(model.names)
    inputs = names.inputs_or_numbers(model.num_inputs)
    return Names(
        tuple(inputs[at] + (f"={labels[at][one]}" if at in labels else "") for at, one in model.data.columns),
        names.outputs_or_numbers(model.num_outputs),
        names.levels_or_numbers(model.num_levels),
        units=names.units,
    )


def _logarithm_notes(model: Any) -> list[str]:
    if (logged := model.data.inputs.logged) is None:
        return []
    inputs = listed(list(compress(model.names.inputs_or_numbers(model.num_inputs), logged.tolist())))
    return [f"Length scales and slopes in {inputs} are per unit of the natural logarithm."]
