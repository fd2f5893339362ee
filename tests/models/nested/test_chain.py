"""A chain as a model like the others."""

import numpy as np
import pandas as pd
import pytest
import torch
from botorch.acquisition import qLogExpectedImprovement
from botorch.sampling import SobolQMCNormalSampler
from lightning.pytorch.callbacks import ModelCheckpoint
from numpy.testing import assert_allclose, assert_array_equal

import mfzoo
from mfzoo import DataError, ModelFileError, OptionError
from mfzoo.models.nested.summary import SHARE
from mfzoo.training.trainer import quiet_trainer


def test_columns_and_earlier_codes(chain, X):
    assert chain("fork", trend="linear").columns == [(0, 1), (2, 1)]
    model = chain("triple")
    assert model.columns == [(0, 1), (1, 1), (1, 0)]
    assert_allclose(model.predict(X, level=0).std, model.codes[0].predict(X[:, :1]).std)
    assert_array_equal(model.loo().mean, model.codes[-1].loo().mean)
    assert model.sample(X, 3, level=1).shape == (3, len(X))
    assert model.predict(X[:0]).mean.shape == (0,)


def test_the_shares_follow_the_distribution_of_total_variance(chain):
    model = chain()
    X = np.random.default_rng(0).uniform(*model.bounds.numpy(), (1500, 2))
    passed = model.predict(X, level=0)
    Z = np.column_stack([np.random.default_rng(1).normal(passed.mean, passed.std), X[:, 1]])
    second = model.codes[1].predict(Z).variance.mean() / model.predict(X).variance.mean()
    assert [model.summary().levels[code][SHARE] for code in (0, 1)] == pytest.approx(
        [1 - second, second], abs=0.05
    )


@pytest.mark.parametrize("predictor", ["quadrature", "analytic", "linearised"])
def test_a_batch_equals_a_loop(predictor):
    x, z = np.linspace(0, 1, 9), np.linspace(-1.5, 1.5, 8)
    members = [
        [(x[:, None], y), (z[:, None], np.sin(2 * z))] for y in (np.sin(4 * x), x**2 + np.sin(40 * x) / 20)
    ]
    options = {
        "predictor": predictor,
        "kernel": ["auto", "gaussian"],
        "samples": 4,
        "restarts": 2,
        "noise": 1e-6,
    }
    batch = mfzoo.fit_nested(
        [tuple(map(np.stack, zip(*code, strict=True))) for code in zip(*members, strict=True)], **options
    )
    new = torch.tensor([[0.3], [0.33]], dtype=torch.float64)
    assert " and " in batch.summary().notes[0]  # the members chose different kernels
    for index, member in enumerate(members):
        alone = mfzoo.fit_nested(member, **options)
        assert_allclose(batch.predict(new).mean[index], alone.predict(new).mean, atol=1e-4)
        covariances = (model.posterior(new).distribution.covariance_matrix for model in (batch, alone))
        assert_allclose(next(covariances)[index], next(covariances), rtol=0.02)
        assert_allclose(batch.codes[0].loo().std[index], alone.codes[0].loo().std, rtol=0.02)
    assert batch.sample(new, 3).shape == (3, 2, 2)


def test_a_change_of_units_changes_nothing_else(chain, codes, quick, X):
    (x, passed), (Z, y) = codes["pair"]
    scaled = [(1e3 * x, 1e-6 * passed + 1e-5), (Z * [1e-6, 2] + [1e-5, 0], 1e8 * y)]
    prediction, expected = mfzoo.fit_nested(scaled, **quick).predict(X * [1e3, 2]), chain().predict(X)
    assert_allclose(prediction.interval(), 1e8 * np.array(expected.interval()), rtol=1e-5)


def test_conditioning_and_botorch(chain, X):
    model, x = chain(), torch.tensor(X)
    seen = model.condition_on_observations(x[:1], x.new_tensor([[0.7]]))
    assert seen.predict(x[:1]).mean.item() == pytest.approx(0.7)
    assert (seen.posterior(x).variance <= model.posterior(x).variance).all()
    assert model.fantasize(x[:2], SobolQMCNormalSampler(torch.Size([3]), seed=0)).posterior(x).mean.shape == (
        3,
        7,
        1,
    )
    sets = x[:6].reshape(3, 2, 2).requires_grad_()
    qLogExpectedImprovement(model, 0.5)(sets).sum().backward()
    assert sets.grad.isfinite().all()
    assert sets.grad.any()


def test_the_posterior_counts_the_noise_of_every_code(chain, X):
    model = chain(noise=0.01)
    noisy = model.posterior(torch.tensor(X), observation_noise=True).variance[:, 0]
    assert_allclose(noisy, model.predict(X, noise=True).variance, rtol=0.05)
    assert (noisy.numpy() > model.predict(X).variance + 0.015).any()


def test_no_tensor_is_made_on_the_default_device(codes, X):
    runs, x = [tuple(map(torch.tensor, code)) for code in codes["pair"]], torch.tensor(X)
    bounds = x.new_tensor([[0, 0], [1, 1]])
    with torch.device("meta"):
        for predictor in ("analytic", "quadrature"):
            model = mfzoo.fit_nested(runs, predictor=predictor, samples=2, restarts=1)
            results = model.predict(x).interval()[0], model.sample(x), model.posterior(x).distribution.stddev
            assert all(result.device.type == "cpu" for result in results)
        assert "code 1" in model.summary().details()
        assert mfzoo.suggest(model, bounds, candidates=x)[0].x.device.type == "cpu"


def test_named_columns_are_matched_and_saved(chain, codes, quick, X, tmp_path):
    (x, passed), (Z, y) = codes["pair"]
    first = pd.DataFrame({"a": x[:, 0]}), pd.Series(passed, name="lift")
    second = pd.DataFrame({"b": Z[:, 1], "lift": Z[:, 0]}), pd.Series(y, name="load")
    mfzoo.fit_nested([first, second], **quick).save(tmp_path / "chain.mfzoo")
    model = mfzoo.load(tmp_path / "chain.mfzoo")
    assert [code.names.inputs for code in model.codes] == [("a",), ("lift", "b")]
    assert_allclose(model.predict(pd.DataFrame({"b": X[:, 1], "a": X[:, 0]})).std, chain().predict(X).std)


def test_a_file_checks_the_trend_of_every_code(chain, X, tmp_path):
    model = chain(trend=(torch.exp, "constant"))
    model.save(path := tmp_path / "chain.mfzoo", without=["trend"])
    assert_array_equal(mfzoo.load(path, trend=model.trend).predict(X).mean, model.predict(X).mean)
    with pytest.raises(ModelFileError, match="another trend"):
        mfzoo.load(path, trend=[lambda x: (9 * x).sin(), "constant"])
    with pytest.raises(ModelFileError, match="Save the chain"):
        model.codes[0].save(path)


def test_lightning_resumes_after_the_first_code(chain, codes, quick, X, tmp_path):
    saving = ModelCheckpoint(tmp_path, filename="{epoch}", save_top_k=-1)
    mfzoo.fit_nested(codes["pair"], trainer=quiet_trainer(accelerator="cpu", callbacks=[saving]), **quick)
    trainer, checkpoint = quiet_trainer(accelerator="cpu"), tmp_path / "epoch=0.ckpt"
    resumed = mfzoo.fit_nested(codes["pair"], trainer=trainer, ckpt_path=checkpoint, **quick)
    assert {name.split("/")[0] for name in trainer.callback_metrics} == {"code 1"}
    assert_allclose(resumed.predict(X).mean, chain().predict(X).mean)


def test_the_nugget_is_a_share_of_the_signal_variance(chain, codes):
    code, (x, y) = chain(nugget=0.01, estimator="loo", trend="none").codes[0], codes["pair"][0]
    length = code.summary().levels[0]["signal length scale by input"]
    correlation = np.exp(-(((x - x.T) / length) ** 2) / 2)
    expected = y.mean() + correlation @ np.linalg.solve(correlation + 0.01 * np.eye(len(x)), y - y.mean())
    assert_allclose(code.predict(x).mean, expected, atol=1e-6)


def test_a_code_that_repeats_an_input_with_another_result_is_noisy(codes, quick):
    (x, y), second = codes["pair"]
    model = mfzoo.fit_nested([(np.vstack([x, x]), np.append(y, y + 0.1)), second], **quick)
    assert [code.noise for code in model.codes] == ["learned", "zero"]


x, two = np.linspace(0, 1, 4), np.linspace([0, 0], [1, 2], 4)


@pytest.mark.parametrize(
    ("runs", "options", "error", "message"),
    [
        ("runs.csv", {}, DataError, "Cannot fit a chain to a str"),
        ([(x, x)], {}, DataError, "two codes or more"),
        ([(x, x), x], {}, DataError, "Code 1 is not an"),
        ([(x, x), (x, x * np.nan)], {}, DataError, "y of code 1 has NaN"),
        ([(x, two), (x, x)], {}, DataError, "passes on 2 outputs, but code 1 has only 1"),
        ([(x, x), (two[None], x[None])], {}, DataError, "same batch shape"),
        ([(x, x), (x[:2], x[:2])], {"trend": "linear"}, DataError, "2 runs of code 1"),
        ([(x, x), (x, x)], {"trend": ["linear"]}, OptionError, "1 entries for 2 codes"),
        (
            [(x, x), (x, x)],
            {"predictor": "analytic", "kernel": "matern52"},
            OptionError,
            "need kernel='gaussian'",
        ),
        ([(x, x), (x, x)], {"predictor": "linearized"}, OptionError, "Did you mean 'linearised'"),
        ([(x, x), (x, x)], {"predictor": "analytic", "nodes": 9}, OptionError, "nodes is an option of"),
    ],
)
def test_bad_input(runs, options, error, message, quick):
    with pytest.raises(error, match=message):
        mfzoo.fit_nested(runs, **quick | options)


def test_other_mistakes(chain):
    with pytest.warns(mfzoo.MfzooWarning, match="never run in the range"):
        mfzoo.models.NestedCodes().prepare([(x, x + 5), (x, x)])
    with pytest.raises(OptionError, match="fit_nested"):
        mfzoo.fit([(x, x), (x, x)], "nested")
    with pytest.raises(DataError, match="that of its last code"):
        chain().posterior(torch.zeros(1, 3))
