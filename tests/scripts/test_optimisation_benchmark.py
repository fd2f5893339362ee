import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import torch
from botorch.utils.multi_objective.hypervolume import Hypervolume

sys.path.insert(0, str(Path(__file__).parents[2] / "scripts"))

from benchmarks.optimisation.play import cached
from benchmarks.optimisation.regret import reference_point, regret
from benchmarks.optimisation.tasks import COSTS, TASKS


def test_regret_counts_feasible_runs_only():
    task = TASKS["gramacy"](None)
    outputs = task(np.array([[0.0, 0.0], [0.0, 0.8], [0.5, 0.5]]))
    assert (outputs[:, 1] > 0).tolist() == [True, False, False]
    assert regret(task, outputs) == pytest.approx((0.8 - 0.5998) / 6**-0.5, rel=1e-3)
    assert regret(task, outputs[:1]) > 3


def test_the_regret_of_a_front_follows_botorchs_hypervolume():
    task = TASKS["truss"](None)
    volume, runs = Hypervolume(-torch.tensor(reference_point(task))), task.everywhere
    few, more = (volume.compute(-torch.tensor(runs[:count])) for count in (5, 40))
    assert (1 - regret(task, runs[:5])) / (1 - regret(task, runs[:40])) == pytest.approx(few / more)


@pytest.mark.parametrize("peer", ["botorch-ei", "botorch-mf"])
def test_a_peer_spends_the_budget_exactly_and_is_cached(peer, tmp_path):
    task = replace(TASKS["forrester"](None), budget=5 if peer == "botorch-ei" else 4.2)
    assert cached(peer, "forrester", task, 0, tmp_path, fill=False) is None
    outcome = cached(peer, "forrester", task, 0, tmp_path, fill=True)
    assert np.dot(outcome.runs, COSTS) == pytest.approx(task.budget)
    assert cached(peer, "forrester", task, 0, tmp_path, fill=False) == outcome
