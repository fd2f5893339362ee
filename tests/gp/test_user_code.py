"""Kernels, trends and bases of ρ that the user brings."""

import copy

import numpy as np
import pytest
import torch
from botorch.models.utils.gpytorch_modules import get_covar_module_with_dim_scaled_prior
from gpytorch import kernels
from gpytorch.constraints import GreaterThan, Interval
from gpytorch.kernels import RBFKernel
from gpytorch.priors import LogNormalPrior, UniformPrior
from numpy.testing import assert_allclose

import mfzoo
from tests.references import krige, polynomial
from tests.runs import RUNS, X, assert_same_prediction, assert_sensible, stretched, truth, wavy

WAVY, QUERY = wavy([24, 14]), stretched(X)
STOCK = {
    "matern": lambda: kernels.MaternKernel(1.5, ard_num_dims=2),
    "scaled rational quadratic": lambda: kernels.ScaleKernel(kernels.RQKernel()),
    "periodic": kernels.PeriodicKernel,
    "sum": lambda: kernels.ScaleKernel(kernels.RBFKernel()) + kernels.LinearKernel(),
    "product": lambda: kernels.RBFKernel(active_dims=[0]) * kernels.MaternKernel(active_dims=[1]),
    "one input": lambda: kernels.RBFKernel(active_dims=[1]),
    "polynomial": lambda: kernels.PolynomialKernel(3),
}


class Cauchy(kernels.Kernel):
    """Written for one matrix at a time."""

    def __init__(self):
        super().__init__()
        self.log_width = torch.nn.Parameter(torch.zeros(()))

    def forward(self, x1, x2, diag=False, **params):
        matrix = 1 / (1 + (x1[:, None] - x2[None]).square().sum(2) / self.log_width.exp())
        return matrix.diagonal() if diag else matrix


def assert_kriging_with(template, model):
    """Compare each component with dense kriging under an unbatched copy of the kernel."""
    part = model.parts[0]
    both = torch.cat([part.x[0], torch.tensor(X - 0.5)])
    posterior, learned = part.posterior(both[None, -6:]), list(part.covar_module.parameters())
    scaled = template if isinstance(template, kernels.ScaleKernel) else kernels.ScaleKernel(template)
    for sample in range(len(part.weights)):
        kernel = copy.deepcopy(scaled).double()
        for own, values in zip(kernel.parameters(), learned, strict=True):
            own.data = values[sample, 0].clone()
        kernel.outputscale = part.covar_module.outputscale[sample, 0]
        matrix, noise = kernel(both).to_dense().detach().numpy(), posterior.noise[sample].item()
        mean, covariance = krige(matrix, polynomial("constant", both), part.y[0].numpy(), noise)
        assert_allclose(posterior.means[sample, 0], mean, atol=1e-5)
        assert_allclose(posterior.variances[sample, 0], covariance.diagonal(), rtol=1e-4)


@pytest.mark.parametrize("kind", STOCK)
@pytest.mark.filterwarnings("ignore::mfzoo.MfzooWarning")
def test_a_stock_kernel_gives_its_own_posterior_and_is_left_as_it_was(kind, tmp_path):
    kernel = STOCK[kind]()
    model = mfzoo.fit(WAVY[:1], "kriging", kernel=kernel, samples=3, restarts=2, noise=0.25)
    assert_kriging_with(kernel, model)
    torch.testing.assert_close(kernel.state_dict(), STOCK[kind]().state_dict())
    assert "signal std" in model.summary().details()
    model.save(tmp_path / "wing.mfzoo", without=["kernel"])
    assert_same_prediction(
        mfzoo.load(tmp_path / "wing.mfzoo", kernel=kernel).predict(QUERY), model.predict(QUERY), 0
    )


def test_gpytorchs_rbf_kernel_gives_the_default_model():
    theirs = mfzoo.fit(WAVY, "ar1", kernel=kernels.RBFKernel(ard_num_dims=2))
    assert_same_prediction(theirs.predict(QUERY), mfzoo.fit(WAVY, "ar1").predict(QUERY), 1e-5)


def test_a_kernel_that_does_not_broadcast_is_looped_with_a_warning():
    with pytest.warns(mfzoo.MfzooWarning, match="Cauchy does not broadcast"):
        model = mfzoo.fit(WAVY[:1], "kriging", kernel=Cauchy(), samples=3, restarts=2)
    assert_kriging_with(Cauchy(), model)


def fitted_lengthscale(kernel, estimator):
    model = mfzoo.fit(WAVY[:1], "kriging", kernel=kernel, estimator=estimator)
    return model.parts[0].covar_module.base_kernel.lengthscale


@pytest.mark.parametrize("estimator", ["average", "ml"])
def test_a_kernels_prior_constraint_and_frozen_parameter_are_kept(estimator):
    frozen = kernels.RBFKernel().initialize(lengthscale=3.0).requires_grad_(False)
    pinned = kernels.RBFKernel(lengthscale_prior=LogNormalPrior(np.log(3.0), 0.01))
    bounded = kernels.RBFKernel(lengthscale_constraint=Interval(2.9, 3.1))
    assert_allclose(fitted_lengthscale(frozen, estimator), 3.0, rtol=1e-6)
    assert_allclose(fitted_lengthscale(pinned, estimator), 3.0, rtol=0.05)
    assert_allclose(fitted_lengthscale(bounded, estimator), 3.0, atol=0.1001)


@pytest.mark.parametrize(
    ("kernel", "message"),
    [
        (kernels.RBFKernel(ard_num_dims=3), "does not work on 2 input columns"),
        (kernels.RBFKernel(active_dims=[2]), "does not work on 2 input columns"),
        (kernels.RBFKernel(batch_shape=torch.Size([2])), "no batch_shape"),
    ],
)
def test_a_kernel_that_does_not_fit_the_runs_is_an_error(kernel, message):
    with pytest.raises(mfzoo.OptionError, match=message):
        mfzoo.fit(RUNS, "ar1", kernel=kernel)


@pytest.mark.parametrize("option", ["trend", "rho"])
def test_a_function_that_gives_the_inputs_is_the_linear_basis(option):
    own, named = (
        mfzoo.fit(WAVY, "ar1", estimator="ml", **{option: basis}) for basis in (lambda x: x, "linear")
    )
    assert_same_prediction(own.predict(QUERY), named.predict(QUERY), 1e-4)


def test_a_trend_sees_the_users_units_and_carries_the_prediction_far_from_the_runs():
    x = np.linspace(100, 110, 9)
    model = mfzoo.fit([(x, 3 * np.sin(x) + 7)], "kriging", trend=lambda x: torch.sin(x[:, 0]))
    far = np.array([130.0, 141.0])
    assert_allclose(model.predict(far).mean, 3 * np.sin(far) + 7, atol=1e-3)


def test_redundant_trend_terms_do_no_harm():
    model = mfzoo.fit(RUNS, "ar1", trend=lambda x: torch.cat([x, 2 * x, x**0], 1))
    assert_sensible(model.predict(X), truth(X))
    assert_same_prediction(model.predict(X), mfzoo.fit(RUNS, "ar1", trend="linear").predict(X), 1e-3)


def test_a_trend_written_in_numpy_is_refused_where_a_gradient_is_needed():
    model = mfzoo.fit(RUNS, "kriging", trend=lambda x: np.sin(x.detach().numpy()))
    assert_sensible(model.predict(X), truth(X))
    with pytest.raises(mfzoo.OptionError, match="torch operations"):
        model.predict(torch.tensor(X, requires_grad=True))


@pytest.mark.parametrize(
    ("trend", "message"),
    [(lambda x: x[:, 5], "failed on a"), (lambda x: x.T, "must return"), (lambda x: x / 0, "infinity")],
)
def test_a_faulty_basis_function_is_an_error(trend, message):
    with pytest.raises(mfzoo.MfzooError, match=message):
        mfzoo.fit(RUNS, "ar1", trend=trend)


@pytest.mark.parametrize(
    ("option", "code", "other"),
    [
        ("kernel", kernels.MaternKernel(2.5), kernels.MaternKernel(0.5)),
        ("kernel", kernels.MaternKernel(2.5), kernels.RQKernel()),
        ("trend", torch.sin, torch.cos),
        ("rho", torch.sin, lambda x: x[:, :1]),
    ],
)
def test_own_code_is_left_out_of_the_file_and_checked_when_given_back(option, code, other, tmp_path):
    model, path = mfzoo.fit(WAVY, "ar1", estimator="ml", **{option: code}), tmp_path / "wing.mfzoo"
    with pytest.raises(mfzoo.ModelFileError, match=rf"without=\['{option}'\]"):
        model.save(path)
    assert not path.exists()
    model.save(path, without=[option])
    assert_same_prediction(mfzoo.load(path, **{option: code}).predict(QUERY), model.predict(QUERY), 0)
    with pytest.raises(mfzoo.ModelFileError, match=rf"mfzoo.load\(path, {option}=...\)"):
        mfzoo.load(path)
    with pytest.raises(mfzoo.ModelFileError, match=f"another {option}"):
        mfzoo.load(path, **{option: other})


@pytest.mark.parametrize("estimator", ["average", "ml"])
@pytest.mark.parametrize(
    ("kernel", "low", "high"),
    [
        (get_covar_module_with_dim_scaled_prior(2), 0.025, np.inf),
        (RBFKernel(lengthscale_constraint=GreaterThan(3.0, transform=None)), 3.0, np.inf),
        (RBFKernel(lengthscale_constraint=Interval(0.05, 0.3, transform=None, initial_value=0.1)), 0.05, 0.3),
        (RBFKernel(lengthscale_prior=UniformPrior(0.05, 0.3)), 0.05, 0.3),
        (
            RBFKernel(lengthscale_prior=UniformPrior(0.2, 9.0), lengthscale_constraint=Interval(0.1, 0.4)),
            0.2,
            0.4,
        ),
    ],
)
def test_a_length_scale_stays_within_its_constraint_and_its_priors_support(
    kernel, low, high, estimator, tmp_path
):
    model = mfzoo.fit(RUNS[:1], "kriging", kernel=kernel, estimator=estimator)
    found = next(part.lengthscale for part in model.top.modules() if isinstance(part, RBFKernel))
    assert low * (1 - 1e-6) <= found.min() <= found.max() <= high * (1 + 1e-6)
    assert_sensible(model.predict(X), truth(X, 0))
    model.save(tmp_path / "model.mfzoo", without=["kernel"])
    assert_same_prediction(mfzoo.load(tmp_path / "model.mfzoo", kernel=kernel).predict(X), model.predict(X))
