"""The tasks of a study of chains."""

from mfzoo.errors import FitError
from mfzoo.studies.chains.config import read_chain_study
from mfzoo.studies.chains.tasks import chain_tasks


def test_a_prediction_that_fails_is_a_failure_at_its_own_budget_too(monkeypatch):
    class Unusable:
        def predict(self, X):
            raise FitError("No prediction.")

    monkeypatch.setattr("mfzoo.studies.chains.tasks.fit_nested", lambda runs, **options: Unusable())
    chains = [{"problem": "analytic", "sizes": [5, 6], "test": 10}]
    study = read_chain_study({"chains": chains, "models": [{"design": "hypercube"}], "repetitions": 1})
    (task,) = chain_tasks(study)
    assert [row["failure"] for row in task.perform().rows] == ["No prediction."] * 2
