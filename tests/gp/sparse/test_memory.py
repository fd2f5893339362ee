"""What cannot fit in memory is refused, and what need not be held is not."""

import numpy as np
import pytest
import torch
from numpy.testing import assert_allclose

import mfzoo
from mfzoo.gp import memory
from mfzoo.surrogate import streamed
from tests.runs import design, fitted

CPU = torch.device("cpu")


@pytest.mark.parametrize(
    ("name", "options", "remedy"),
    [
        ("cokriging", {}, "Use auto, ar1"),
        ("deep-gp", {"estimator": "variational"}, "Use auto, ar1"),
        ("ar1", {"approximate": False}, "approximate be true"),
    ],
)
def test_an_exact_fit_of_too_many_runs_is_refused_with_its_memory_and_a_remedy(name, options, remedy):
    x = np.linspace(0, 1, 400_000)
    with pytest.raises(mfzoo.DataError, match=rf"400,0\d\d runs needs about \d+,\d+\.\d GB.*{remedy}"):
        mfzoo.fit([(x, x), (x[:5], x[:5])], name, **options)


def test_a_joint_model_cannot_be_made_approximate():
    with pytest.raises(mfzoo.OptionError, match=r"always exact.*ar1"):
        mfzoo.models.Multitask(approximate=True)


@pytest.mark.skipif(not memory._MEMBERSHIP.exists(), reason="control groups are Linux's")
@pytest.mark.parametrize(
    ("membership", "files"),
    [
        (
            "0::/jobs/7",
            {
                "jobs/7/memory.max": "max",
                "jobs/7/memory.current": "1",
                "jobs/memory.max": "9000",
                "jobs/memory.current": "5000",
                "jobs/memory.stat": "anon 3000\ninactive_file 2000",
            },
        ),
        (
            "5:cpu,cpuacct:/\n4:memory:/hidden/from/the/container",
            {"memory/memory.limit_in_bytes": "7000", "memory/memory.usage_in_bytes": "1000"},
        ),
    ],
)
def test_the_limit_of_a_container_or_a_batch_job_counts(membership, files, tmp_path, monkeypatch):
    for name, text in {"membership": membership, **files}.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(f"{text}\n")
    monkeypatch.setattr(memory, "_MEMBERSHIP", tmp_path / "membership")
    monkeypatch.setattr(memory, "_CONTROL_GROUPS", tmp_path)
    assert memory.available_bytes(CPU) == 6000


@pytest.mark.parametrize("case", ["plain", "batch"])
def test_a_huge_query_holds_no_mixture_and_gives_the_same_answers(case, monkeypatch):
    model, x = fitted("ar1", case), design(50)
    plain = model.predict(x, noise=True)
    for name, value in {"_MOST_HELD": 100, "_BAND": 1, "_FEWEST_ROWS": 16}.items():
        monkeypatch.setattr(streamed, name, value)
    huge, y = model.predict(x, noise=True), plain.mean + plain.std
    assert model.predict(torch.tensor(x, requires_grad=True)).mean.requires_grad
    x[:] = 0
    assert len(huge._means) == 1 < len(plain._means)
    index = slice(3, 45) if case == "plain" else (1, [40, 2, 2], 0)
    for read in (
        lambda prediction: (
            prediction.mean,
            prediction.std,
            prediction.quantile(0.2),
            *prediction.interval(0.8),
        ),
        lambda prediction: (prediction.cdf(y), prediction.log_prob(y), prediction.cdf(4.0)),
        lambda prediction: prediction[index].interval(),
    ):
        assert all(isinstance(values, np.ndarray) for values in read(huge))
        assert_allclose(read(huge), read(plain), rtol=1e-7, atol=1e-9)
    with pytest.raises(mfzoo.DataError, match="shape"):
        huge.cdf(y[..., :1, None])
