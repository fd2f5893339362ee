"""Runs with gradients: against a dense GP in NumPy, and as a user gives them."""

import warnings
from functools import cache

import numpy as np
import pandas as pd
import pytest
import torch
from gpytorch.kernels import RBFKernel
from numpy.testing import assert_allclose

import mfzoo
from mfzoo.cli.main import main
from mfzoo.evaluation import coverage, rmse
from mfzoo.gp.gradient_check import contradictions
from mfzoo.models import Kriging
from mfzoo.training.preparation import prepared
from tests.runs import design

UNITS = np.array([40.0, 0.02])
TEST = design(200, seed=7) * UNITS


def code(X, level=1):
    """Return the values and the gradients."""
    a, b = (X / UNITS).T
    y, slopes = (
        np.sin(5 * a) + np.exp(a * b) + 2,
        np.c_[5 * np.cos(5 * a) + b * np.exp(a * b), a * np.exp(a * b)],
    )
    if level:
        y, slopes = 2 * y + np.cos(3 * b), 2 * slopes + np.c_[0 * a, -3 * np.sin(3 * b)]
    return y, slopes / UNITS


def runs(sizes=(10, 5), seed=0):
    designs = [design(size, seed=seed + level) * UNITS for level, size in enumerate(sizes)]
    found = [code(X, level + 2 - len(sizes)) for level, X in enumerate(designs)]
    return [(X, y) for X, (y, _) in zip(designs, found, strict=True)], [slopes for _, slopes in found]


LEVELS, GRADIENTS = runs()


@cache
def fitted(name):
    return mfzoo.fit(LEVELS, name, gradients=GRADIENTS)


def error(model):
    return rmse(model.predict(TEST), code(TEST)[0]) / code(TEST)[0].std()


def gaussian(a, first, b, second, lengths):
    """Return the correlations of values (column −1) and partial derivatives, entry by entry."""
    matrix = np.empty((len(a), len(b)))
    for row, column in np.ndindex(matrix.shape):
        gap, i, j = (a[row] - b[column]) / lengths**2, first[row], second[column]
        left, right = 1 if i < 0 else -gap[i], 1 if j < 0 else gap[j]
        same = (i == j >= 0) / lengths[i] ** 2
        matrix[row, column] = np.exp(-gap @ (a[row] - b[column]) / 2) * (left * right + same)
    return matrix


class Dense:
    """A fitted level as one Gaussian vector, in standard units. `below` is another, and ρ is fixed."""

    def __init__(self, level, below=None):
        self.level, self.below, rows = level, below, level.observations
        self.x, self.column = rows.x[0].numpy(), rows.along[0].argmax(-1).numpy() - 1
        self.y, self.run = rows.values[0].numpy(), rows.run[0].numpy()
        self.rho = 0 if below is None else level.rho.item()

    def prior(self, a, first, b, second):
        kernel = self.level.covar_module
        own = kernel.outputscale.item() * gaussian(
            a, first, b, second, kernel.base_kernel.lengthscale.numpy().ravel()
        )
        if self.below is None:
            return np.zeros(len(a)), own
        mean, covariance = self.below.posterior(np.r_[a, b], np.r_[first, second])
        return self.rho * mean[: len(a)], own + self.rho**2 * covariance[: len(a), len(a) :]

    def posterior(self, x, column, kept=slice(None)):
        at, columns, y = self.x[kept], self.column[kept], self.y[kept]
        constant, share = self.level.noise.log_noise.exp().numpy().ravel()
        slopes = self.y[self.column >= 0]
        noise = np.where(columns < 0, self.given, constant * np.mean(slopes**2) + y**2 / (1 / share + 100))
        (known, matrix), cross = self.prior(at, columns, at, columns), self.prior(x, column, at, columns)[1]
        mean, prior = self.prior(x, column, x, column)
        trend, here = (columns < 0)[:, None] * 1.0, (column < 0)[:, None] * 1.0
        bordered = np.block([[matrix + np.diag(noise), trend], [trend.T, 0]])
        weights = np.linalg.solve(bordered, np.r_[cross.T, here.T])
        return mean + weights[:-1].T @ (y - known), prior - weights.T @ np.r_[cross.T, here.T]


@pytest.mark.parametrize("partial", [False, True])
def test_ar1_and_its_leave_one_out_equal_a_dense_gp(partial):
    rng = np.random.default_rng(0)
    gradients = [each * (1 + 0.05 * rng.normal(size=each.shape)) for each in GRADIENTS]
    if partial:
        gradients[0][::3], gradients[1][1:3, 0] = np.nan, np.nan
    model = mfzoo.fit(LEVELS, "ar1", gradients=gradients, estimator="reml", noise=1e-3)
    top = model.parts[1]
    dense = Dense(top, Dense(model.parts[0]))
    for each, scaling in zip((dense.below, dense), model.data.outputs, strict=True):
        each.given = 1e-3 / scaling.scale.item() ** 2
    x = model.data.standard_inputs(model.checked_inputs(TEST[:5]))[0].numpy()
    (mean, covariance), (shift, scale) = (
        dense.posterior(x, np.full(5, -1)),
        (each.item() for each in model.data.outputs[1]),
    )
    prediction = model.predict(TEST[:5])
    assert_allclose(prediction.mean, shift + scale * mean, rtol=1e-6)
    assert_allclose(prediction.variance, scale**2 * covariance.diagonal(), rtol=1e-4)
    means, variances = (part[0, 0].numpy() for part in top.leave_one_out(noise=False))
    for run in range(5):
        mean, covariance = dense.posterior(dense.x[[run]], np.array([-1]), dense.run != run)
        assert_allclose([means[run], variances[run]], [mean[0], covariance[0, 0]], rtol=1e-3, atol=1e-6)


@pytest.mark.parametrize("name", ["kriging", "ar1", "auto"])
def test_gradients_lower_the_error_and_the_model_has_them_at_its_runs(name):
    model = fitted(name)
    assert error(model) < 0.5 * error(mfzoo.fit(LEVELS, name))
    assert coverage(model.predict(TEST), code(TEST)[0]) > 0.7
    assert_allclose(model.gradient(LEVELS[1][0]) * UNITS, GRADIENTS[1] * UNITS, atol=0.1)


@pytest.mark.parametrize("name", ["ar1", "auto"])
@pytest.mark.parametrize("level", [0, 1])
def test_gradients_at_one_level_help(name, level):
    gradients = [each if index == level else None for index, each in enumerate(GRADIENTS)]
    model = mfzoo.fit(LEVELS, name, gradients=gradients)
    assert error(model) < error(mfzoo.fit(LEVELS, name))
    assert ["relative gradient noise" in each for each in model.summary().levels.values()] == [
        not level,
        bool(level),
    ]


@pytest.mark.parametrize(
    "options",
    [
        {"transform": "log"},
        {"log_inputs": [0]},
        {"trend": "quadratic", "kernel": "matern52-product"},
        {"trend": lambda X: (X[:, :1] / 8).sin(), "rho": "linear", "estimator": "ml"},
    ],
)
def test_transforms_and_trends_follow_the_chain_rule(options):
    model = mfzoo.fit(LEVELS, "ar1", gradients=GRADIENTS, **options)
    for level, (X, _) in enumerate(LEVELS):
        assert_allclose(model.gradient(X, level) * UNITS, GRADIENTS[level] * UNITS, rtol=0.1, atol=0.1)


def test_outputs_and_members_of_a_batch_have_their_own_gradients():
    ((X, y),), (slopes,) = runs((8,))
    gaps = np.where(np.arange(8)[:, None] < 3, np.nan, -2 * slopes)
    both, gradients = np.c_[y, -2 * y], np.stack([slopes, gaps], 1)
    model = mfzoo.fit(
        [(np.stack([X, X[::-1]]), np.stack([both, both[::-1]]))],
        "kriging",
        gradients=[np.stack([gradients, gradients[::-1]])],
    )
    assert_allclose(model.predict(TEST).mean[0], model.predict(TEST).mean[1])
    assert_allclose(model.gradient(X)[0, 3:] * UNITS, gradients[3:] * UNITS, atol=0.3)
    assert model.summary().levels[0]["runs with a derivative by input"][0].tolist() == [[8, 8], [5, 5]]


def test_a_frame_of_gradients_goes_by_name_and_a_category_has_none():
    ((X, y),), (slopes,) = runs((12,))
    frame = pd.DataFrame({"kind": ["u", "v"] * 6, "a": X[:, 0], "b": X[:, 1]})
    model = mfzoo.fit(
        [(frame, y + (frame["kind"] == "u"))],
        "kriging",
        gradients=[pd.DataFrame({"grad_b": slopes[:, 1], "dy/da": slopes[:, 0]})],
    )
    assert_allclose(model.gradient(frame) * np.r_[1, UNITS], np.c_[0 * y, slopes * UNITS], atol=0.1)


def kept(levels, gradients, **options):
    """Return the `(n, d)` gradients that a fit would use."""
    return prepared(Kriging(**options), levels, gradients, 0).data.levels[-1].gradients[:, 0]


@pytest.mark.parametrize(
    ("inputs", "columns"),
    [
        (["mach", "alpha"], ["dCd/dAlpha", "dCd/dMach"]),
        (["mach", "alpha [deg]"], ["grad_alpha [1/deg]", "grad_mach"]),
        (["x1", "x2"], ["dfdx2", "dfdx1"]),
    ],
)
def test_a_frame_of_gradients_goes_by_name_in_other_spellings(inputs, columns):
    (X, y), slopes = LEVELS[0], GRADIENTS[0]
    frame = pd.DataFrame(slopes[:, ::-1], columns=columns)
    assert_allclose(kept([(pd.DataFrame(X, columns=inputs), y)], [frame]), slopes)


def test_a_frame_of_gradients_that_names_no_input_is_said_to_go_by_position():
    (X, y), frame = LEVELS[0], pd.DataFrame(GRADIENTS[0], columns=["first", "second"])
    with pytest.warns(mfzoo.MfzooWarning, match="taken as the derivatives by a, b, in that order") as caught:
        mfzoo.fit([(pd.DataFrame(X, columns=["a", "b"]), y)], "kriging", gradients=[frame], estimator="ml")
    assert caught[0].filename == __file__


@pytest.mark.parametrize("seed", range(3))
def test_gradients_are_checked_in_the_logarithm_that_is_fitted(seed):
    ((X, y),), (slopes,) = runs((12,), seed)
    y, slopes = np.exp(5 * y), 5 * np.exp(5 * y)[:, None] * slopes
    assert_allclose(kept([(X, y)], [slopes], transform="log"), slopes)
    with pytest.warns(mfzoo.MfzooWarning, match="along x0 they have the wrong sign"):
        assert_allclose(kept([(X, y)], [slopes * [-1, 1]], transform="log"), slopes * [np.nan, 1])


def test_noisy_gradients_get_a_noise_of_their_own():
    levels, (slopes,) = runs((25,))
    noisy = slopes * (1 + 0.1 * np.random.default_rng(0).normal(size=slopes.shape))
    found = mfzoo.fit(levels, "kriging", gradients=[noisy], noise="zero").summary().levels[0]
    assert 0.06 < found["relative gradient noise"] < 0.16


@pytest.mark.parametrize(
    ("factors", "said"),
    [
        ([-1, -1], "along x0 and x1 they have the wrong sign"),
        ([1.2, 1.2], r"along x0 and x1 they are 1\.2 times too large"),
        ([1, -1], "along x1 they have the wrong sign"),
        ([np.pi / 180, 1], r"along x0 they are 5\d\.\d times too small, as with degrees for radians"),
        ([1, 2], r"along x1 they are (2|2\.0\d|1\.9\d) times too large"),
        ([1, 0], "along x1 they are all zero, though the values change"),
        ([1, 1000], r"along x1 they are (9\d\d|1(\.0\d)?e\+03) times too large"),
    ],
)
def test_gradients_that_contradict_the_values_are_named_and_left_out(factors, said):
    levels, (slopes,) = runs((14,))
    with pytest.warns(mfzoo.MfzooWarning, match=said):
        model = mfzoo.fit(levels, "kriging", gradients=[slopes * factors])
    right = mfzoo.fit(levels, "kriging", gradients=[np.where(np.equal(factors, 1), slopes, np.nan)])
    assert_allclose(model.predict(TEST).mean, right.predict(TEST).mean)


@pytest.mark.parametrize("seed", range(20))
def test_right_gradients_are_kept_however_few_the_runs(seed):
    rng = np.random.default_rng(seed)
    width, size = rng.integers(1, 6), rng.integers(3, 40)
    X, waves, phases = (
        rng.random((size, width)),
        rng.normal(size=(4, width)) * rng.uniform(0.3, 9, width),
        rng.random(4) * 6,
    )
    angles = X @ waves.T + phases
    with warnings.catch_warnings(action="ignore"):
        warnings.filterwarnings("error", ".*contradict")
        model = mfzoo.fit(
            [(X, np.sin(angles).sum(1))], "kriging", gradients=[np.cos(angles) @ waves], samples=1
        )
    assert model.summary().levels[0]["runs with a derivative by input"].tolist() == [size] * width


def test_zeros_along_an_input_that_does_nothing_are_kept():
    (X, y), slopes = LEVELS[0], np.c_[GRADIENTS[0], np.zeros(10)]
    assert_allclose(kept([(np.c_[X, design(10, 1, seed=3)], y)], [slopes]), slopes)


def test_gradients_that_are_all_noise_are_remarked_on():
    levels, (slopes,) = runs((20,))
    with pytest.warns(mfzoo.MfzooWarning, match="agree poorly|contradict"):
        model = mfzoo.fit(levels, "kriging", gradients=[np.random.default_rng(0).permutation(slopes)])
    assert error(model) < 2 * error(mfzoo.fit(levels, "kriging"))


@pytest.mark.parametrize(
    ("spoil", "said"),
    [
        (lambda slopes: slopes * (np.arange(14) != 2)[:, None], "1 gradient of all zeros"),
        (np.zeros_like, "14 gradients of all zeros"),
        (lambda slopes: (slopes * UNITS)[:, ::-1] / UNITS, "contradict its values"),
    ],
)
def test_failed_and_swapped_gradients_do_no_harm(spoil, said):
    levels, (slopes,) = runs((14,))
    with pytest.warns(mfzoo.MfzooWarning, match=said):
        model = mfzoo.fit(levels, "kriging", gradients=[spoil(slopes)])
    assert error(model) <= 1.01 * error(mfzoo.fit(levels, "kriging"))


@pytest.mark.parametrize("seed", range(5))
def test_right_gradients_along_an_input_that_spans_decades_are_kept(seed):
    a, b = design(20, seed=seed).T
    reynolds = 10 ** (3 + 3 * a)
    slopes = np.c_[4 * np.cos(4 * a) / (3 * np.log(10) * reynolds), 2 * b]
    assert (
        contradictions(
            *(
                torch.tensor(part)
                for part in (np.c_[reynolds / 1e6, b] - 0.5, np.sin(4 * a) + b**2, slopes * [1e6, 1])
            )
        )
        == {}
    )


def test_gradients_of_too_few_runs_are_said_to_be_unchecked():
    levels, gradients = runs((3,))
    assert "too few runs for its gradients" in str(
        mfzoo.fit(levels, "kriging", gradients=gradients).summary()
    )


def test_past_the_limit_fewer_runs_keep_their_gradients(monkeypatch):
    for module in ("data.gradients", "training.screening"):
        monkeypatch.setattr(f"mfzoo.{module}.MOST_OBSERVATIONS", 20)
    with pytest.warns(mfzoo.MfzooWarning, match="has 30 values and partial derivatives.*gradients of 5 runs"):
        model = mfzoo.fit(LEVELS[:1], "kriging", gradients=GRADIENTS[:1])
    assert model.parts[0].solution.factor.shape[-1] == 20
    with pytest.warns(mfzoo.MfzooWarning, match="gradients of 5 runs"):
        backwards = kept([[part[::-1] for part in LEVELS[0]]], [GRADIENTS[0][::-1]])
    assert_allclose(backwards.flip(0), model.data.levels[0].gradients[:, 0])


@pytest.mark.parametrize(
    ("options", "said"),
    [
        ({"model": "nargp"}, "nargp takes no gradients.*kriging"),
        ({"model": "ar1", "estimator": "em"}, "estimator em takes no gradients"),
        ({"model": "ar1", "kernel": "matern12"}, "matern12 has none"),
        ({"model": "ar1", "kernel": RBFKernel()}, "kernel whose derivatives are known"),
        ({"approximate": [True, False], "gradients": [None, GRADIENTS[1]]}, "Level 0 is approximate"),
        ({"gradients": GRADIENTS[1]}, "an entry for each of the 2 level"),
        (
            {"gradients": [GRADIENTS[0], GRADIENTS[1].T]},
            r"level 1 have shape \(2, 5\), and should have \(5, 2\)",
        ),
        ({"gradients": [GRADIENTS[0] * np.inf, None]}, "infinity"),
    ],
)
def test_what_cannot_take_gradients_says_why(options, said):
    with pytest.raises(mfzoo.MfzooError, match=said):
        mfzoo.fit(LEVELS, **{"gradients": GRADIENTS} | options)


@pytest.mark.parametrize("name", ["ar1", "auto"])
def test_all_else_goes_on_working(name, tmp_path):
    model = fitted(name)
    model.save(tmp_path / "model.mfzoo")
    assert_allclose(mfzoo.load(tmp_path / "model.mfzoo").predict(TEST).mean, model.predict(TEST).mean)
    actual = rmse(model.predict(TEST), code(TEST)[0])
    assert actual / 3 < model.expected_error(TEST) < 0.01 * LEVELS[1][1].std()
    assert (np.abs(model.loo().mean - LEVELS[1][1]) < 5 * model.loo().std).all()
    assert len(mfzoo.suggest(model, costs=[1, 5], goal="minimize", q=2)) == 2
    assert error(mfzoo.fit(LEVELS, gradients=GRADIENTS, start=model)) < 2 * error(model)
    mfzoo.evaluation.Report(model).save(tmp_path / "report.html")
    assert "runs with a derivative" in (tmp_path / "report.html").read_text("utf-8")


def table_of(*columns):
    (X, y), slopes = LEVELS[0], GRADIENTS[0]
    frame = pd.DataFrame(np.c_[X, slopes, y], columns=columns)
    return mfzoo.read_table(frame, outputs="lift", gradients="d{output}/d{input}")


def test_a_tables_derivatives_may_have_units_of_their_own():
    table = table_of("a [deg]", "b [mm]", "dlift/da [N/deg]", "dlift/db", "lift [N]")
    assert table.names.inputs == ("a [deg]", "b [mm]")
    assert_allclose(table.gradients[0], GRADIENTS[0])
    with pytest.warns(mfzoo.MfzooWarning, match="is in N/m, and its input in mm"):
        table_of("a [deg]", "b [mm]", "dlift/da", "dlift/db [N/m]", "lift [N]")


def test_a_misspelt_derivative_does_not_become_an_input_unremarked():
    with pytest.warns(mfzoo.MfzooWarning, match="took 'dlift/dalfa' for an input. If it is a derivative"):
        table_of("mach", "alpha", "dlift/dmach", "dlift/dalfa", "lift")


def test_a_table_names_its_gradients_by_a_pattern(tmp_path, capsys):
    rows = [
        np.c_[X, y, slopes, np.full(len(X), level)]
        for level, ((X, y), slopes) in enumerate(zip(LEVELS, GRADIENTS, strict=True))
    ]
    frame = pd.DataFrame(np.vstack(rows), columns=["a [mm]", "b", "cd", "dcd/da", "dcd/db", "fidelity"])
    frame.to_csv(path := tmp_path / "runs.csv", index=False)
    flags = ["--outputs", "cd", "--model", "ar1", "--out", str(tmp_path / "model.mfzoo")]
    assert main(["fit", str(path), "--gradients", "d{output}/d{input}", *flags]) == 0
    assert_allclose(
        mfzoo.load(tmp_path / "model.mfzoo").predict(TEST).mean, fitted("ar1").predict(TEST).mean, rtol=1e-5
    )
    for pattern, said in [("grad_*", "is none"), ("grad_{input}", "no column of derivatives such as grad_a")]:
        assert main(["fit", str(path), "--gradients", pattern, *flags]) == 2
        assert said in capsys.readouterr().err
