"""`mfzoo.suggest`."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import torch
from torch import Tensor

from mfzoo.acquisition.history import History
from mfzoo.acquisition.imse import CostAwareIMSE
from mfzoo.acquisition.region import NEAR_FAILURE, SAME_RUN, Box, Taboo
from mfzoo.acquisition.request import Run, as_allowed, as_points, check_whole
from mfzoo.acquisition.search import Search
from mfzoo.errors import DataError
from mfzoo.models.conditioned import MomentModel, at_level


def suggest(
    model: MomentModel,
    bounds: Any,
    *,
    costs: Any = None,
    q: int = 1,
    pending: Iterable[Any] = (),
    avoid: Iterable[Any] = (),
    levels: Iterable[int] | None = None,
    seed: int = 0,
) -> list[Run]:
    """Return the `q` runs to make next."""
    check_whole(q, "q", 1)
    check_whole(seed, "seed", 0)
    history, rng = History(model), np.random.default_rng(seed)
    box = Box.checked(bounds, model.num_inputs, history.fitted.names.inputs, model.device)
    allowed = as_allowed(levels, model.modelled_levels)
    failed = as_points(avoid, model, "avoid")
    planned = torch.cat([as_points(pending, model, "pending"), failed])
    taboo = Taboo.around(failed, NEAR_FAILURE)
    for level in allowed:
        if not history.is_noisy(level):
            taboo = taboo.union(Taboo.around(at_level(history.inputs(level), level), SAME_RUN))
    points = box.stretch(box.sobol(256, rng))
    criterion = CostAwareIMSE(model, points, costs)
    search = Search(box, rng, None, getattr(history.fitted, "differentiable", True))
    for _ in range(q):
        criterion.set_X_pending(planned)
        useful = history.worth_running(history.believing(planned), allowed, points[:64])
        best = search.best(criterion, useful, taboo.union(Taboo.around(planned, SAME_RUN)))
        if best is None:
            raise DataError("No run is left to suggest.")
        planned = torch.cat([planned, best[None]])
    tensors = isinstance(bounds, Tensor)
    return [
        Run(p[:-1].to(bounds.device) if tensors else p[:-1].cpu().numpy(), int(p[-1])) for p in planned[-q:]
    ]
