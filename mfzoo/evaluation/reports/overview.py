"""The leave-one-out error of every output or member of a batch, of which the report details a few."""

import numpy as np

from mfzoo.evaluation.metrics import Array, as_numpy
from mfzoo.evaluation.reports import drawing as draw
from mfzoo.evaluation.reports.analysis import Analysis
from mfzoo.evaluation.reports.parts import Panel
from mfzoo.models import Surrogate
from mfzoo.wording import percent

_MOST_TICKS = 30
_FEW_OUTPUTS = 4  # whose tabs are overview enough


def overview(analysis: Analysis, whole: Surrogate) -> Panel | None:
    """Return the plot for `whole`, which is the analysed model or the batch that it is a member of."""
    if whole.batch_shape:
        kind, names = "member", [",".join(map(str, index)) for index in np.ndindex(*whole.batch_shape)]
        errors = _relative_rmse(*(part[..., analysis.columns] for part in _left_out(whole)))
    elif len(analysis.subject.outputs) > _FEW_OUTPUTS:
        kind, names = "output", list(analysis.subject.outputs)
        errors = _relative_rmse(*(part.swapaxes(0, 2) for part in _left_out(whole)))
    else:
        return None
    places = np.arange(len(names))
    text, template = list(map(draw.label, names)), draw.hover(f"{kind} %{{text}}: %{{y:.1%}}")
    figure = draw.figure(
        [draw.dots(places, errors, "error", draw.BLUE, text=text, hovertemplate=template)],
        260,
        xaxis=draw.axis(kind, **(draw.named_ticks(places, names) if len(names) <= _MOST_TICKS else {})),
        yaxis=draw.axis("miss over spread", tickformat="~%", rangemode="tozero"),
    )
    caption = "The typical miss on left-out runs, as a share of the spread between runs."
    if np.isfinite(errors).any():
        caption += f" The worst {kind} is {names[np.nanargmax(errors)]}, with {percent(np.nanmax(errors))}."
    return Panel(f"Every {kind}", caption, {"": figure}, wide=True)


def _left_out(model: Surrogate) -> tuple[Array, Array]:
    """Return the top level's `(batch size, n, m)` outputs, and their predictions."""
    top = model.data.levels[-1]
    shape = (-1, top.size, top.outputs)
    return as_numpy(top.y).reshape(shape), as_numpy(model.loo().mean).reshape(shape)


def _relative_rmse(y: Array, mean: Array) -> Array:
    variance = np.nanvar(y, 1).mean(1)
    return np.sqrt(np.nanmean((y - mean) ** 2, (1, 2)) / np.where(variance > 0, variance, np.nan))
