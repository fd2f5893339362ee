import numpy as np
import pandas as pd
import pytest
import torch
from numpy.testing import assert_allclose

import mfzoo
from mfzoo.data.designs import latin_hypercube

UNITS = [latin_hypercube(size, 2, seed=size) for size in (14, 6, 9)]


def raw(unit):
    return pd.DataFrame({"angle": unit[:, 0], "reynolds": 10 ** (3 + 4 * unit[:, 1])})


def levels(inputs, outputs=lambda y: y):
    return [
        (inputs(unit), outputs(2 + np.sin(3 * unit.sum(1) + index))) for index, unit in enumerate(UNITS[:2])
    ]


@pytest.mark.parametrize(
    ("name", "options", "outputs"),
    [
        ("auto", {}, lambda y: y),
        ("cokriging", {}, lambda y: y),
        ("ar1", {"transform": "log"}, lambda y: y),
        ("time-series", {"coefficients": 2}, lambda y: np.sin(np.outer(y, np.linspace(0, 1, 6)))),
    ],
)
@pytest.mark.parametrize("given", [["reynolds"], [1], "reynolds"], ids=str)
def test_it_is_the_fit_to_the_logarithm_and_is_stored(name, options, outputs, given, tmp_path):
    mfzoo.fit(levels(raw, outputs), name, log_inputs=given, **options).save(tmp_path / "model.mfzoo")
    model, logs = mfzoo.load(tmp_path / "model.mfzoo"), mfzoo.fit(levels(np.array, outputs), name, **options)
    assert_allclose(model.predict(raw(UNITS[2])).mean, logs.predict(UNITS[2]).mean, atol=1e-4)
    assert_allclose(model.expected_error(), logs.expected_error(), rtol=1e-2, atol=1e-6)
    assert "reynolds are per unit of the natural logarithm" in " ".join(model.summary().notes)


def test_gradients_trends_and_suggestions_are_in_the_users_units():
    seen = []

    def trend(x):
        seen.append(x.detach())
        return x[:, 0]

    model = mfzoo.fit(levels(raw), "ar1", log_inputs=["reynolds"], trend=trend)
    assert all(x[:, 1].min() > 999 for x in seen)
    x = torch.tensor([[0.0, 2e4]], dtype=torch.float64, requires_grad=True)
    ahead, behind = model.predict([[0.0, 2e4 + 50], [0.0, 2e4 - 50]]).mean
    slopes = torch.autograd.grad(model.predict(x).mean.sum(), x)[0][0]
    assert slopes.isfinite().all()
    assert float(slopes[1]) == pytest.approx((ahead - behind) / 100, rel=1e-3)
    assert 1e3 <= mfzoo.suggest(model, costs=[1, 4])[0].x[1] <= 1e7
    assert model.predict([[0.5, 1.0], [0.5, 1e5]]).outside.tolist() == [True, False]


def test_what_has_no_logarithm_is_refused():
    with pytest.raises(mfzoo.OptionError, match="Did you mean 'reynolds'"):
        mfzoo.fit(levels(raw), log_inputs=["reynold"])
    with pytest.raises(mfzoo.OptionError, match="names or the indices"):
        mfzoo.fit(levels(raw), log_inputs=[0.5])
    with pytest.raises(mfzoo.DataError, match="a run has angle = -"):
        mfzoo.fit(levels(lambda unit: raw(unit - 0.5)), log_inputs=[0])
    with pytest.raises(mfzoo.OptionError, match="metal, which is categorical"):
        mfzoo.fit(
            levels(lambda unit: raw(unit).assign(metal=np.where(unit[:, 0] > 0.5, "a", "b"))),
            log_inputs=["metal"],
        )
    with pytest.raises(mfzoo.DataError, match="must be positive, not 0"):
        mfzoo.fit(levels(raw), "kriging", log_inputs=[1]).predict([[0.5, 0]])
