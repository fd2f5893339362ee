"""Slow, direct NumPy forms of the mathematics. They share no code with mfzoo."""

from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag
from scipy.special import gamma, kv
from scipy.stats import multivariate_normal


def matern(distance, nu):
    """Rasmussen and Williams (4.14), with the Bessel function."""
    t = np.maximum(np.sqrt(2 * nu) * distance, 1e-30)
    return 2 ** (1 - nu) / gamma(nu) * t**nu * kv(nu, t)


def correlation(kernel, a, b, lengthscale):
    """Return the matrix of a kernel that is named as in the models' option."""
    gaps = np.abs(a[:, None] - b[None]) / lengthscale
    distance = np.linalg.norm(gaps, axis=-1)
    if kernel == "gaussian":
        return np.exp(-(distance**2) / 2)
    nu = int(kernel[len("matern")]) / 2
    return matern(gaps, nu).prod(-1) if kernel.endswith("product") else matern(distance, nu)


def polynomial(name, x):
    columns = [np.ones(len(x))] if name != "none" else []
    columns += list(x.T) if name in ("linear", "quadratic") else []
    columns += [u * v for i, u in enumerate(x.T) for v in x.T[i:]] if name == "quadratic" else []
    return np.reshape(columns, (-1, len(x))).T


def krige(covariance, basis, y, noise):
    """Return the mean and covariance at the points after the first `len(y)`, by Lagrange multipliers.

    `covariance` and `basis` cover the runs and then those points. The coefficients have a flat prior.
    """
    n, p = len(y), basis.shape[1]
    runs = covariance[:n, :n] + np.diag(np.broadcast_to(noise, n))
    system = np.block([[runs, basis[:n]], [basis[:n].T, np.zeros((p, p))]])
    targets = np.vstack([covariance[:n, n:], basis[n:].T])
    weights = np.linalg.solve(system, targets)
    return weights[:n].T @ y, covariance[n:, n:] - targets.T @ weights


def leave_one_out(covariance, basis, y, noise):
    """Return the mean and noise-free variance of each run, from a refit without it."""
    noise, moments = np.broadcast_to(noise, len(y)), []
    for run in range(len(y)):
        others = np.delete(np.arange(len(y)), run)
        order = np.r_[others, run]
        mean, variance = krige(covariance[np.ix_(order, order)], basis[order], y[others], noise[others])
        moments.append((mean.item(), variance.item()))
    return np.transpose(moments)


def log_likelihood(covariance, basis, y):
    """Return the log density of `y` at the generalised least-squares coefficients."""
    weighted = np.linalg.solve(covariance, basis).T
    return multivariate_normal(basis @ np.linalg.solve(weighted @ basis, weighted @ y), covariance).logpdf(y)


def restricted_log_likelihood(covariance, basis, y):
    """Return the log of the integral of the likelihood over the coefficients, divided by √(2π) for each."""
    information = basis.T @ np.linalg.solve(covariance, basis)
    return log_likelihood(covariance, basis, y) - np.linalg.slogdet(information)[1] / 2


class Level(NamedTuple):
    """One level's hyperparameters: of its own process, of its noise, and its factor on the level below."""

    kernel: str
    std: float
    lengthscale: np.ndarray
    noise: float
    rho: float

    @classmethod
    def from_summary(cls, model, level):
        figures = model.summary().levels[level]
        role = "discrepancy" if "rho" in figures else "signal"
        scales = figures[f"{role} std"], figures[f"{role} length scale by input"]
        return cls(model.kernel, *scales, figures["noise std"] ** 2, figures.get("rho", 0.0))

    def covariance(self, x):
        return self.std**2 * correlation(self.kernel, x, x, self.lengthscale)


def kennedy_ohagan(levels, x, index):
    """Return the joint prior covariance of rows `x` at levels `index`, and a constant for each level."""
    count = len(levels)
    loadings = np.linalg.inv(np.eye(count) - np.diag([level.rho for level in levels[1:]], -1))[index]
    mixing = np.hstack([np.diag(column) for column in loadings.T])
    return mixing @ block_diag(*(level.covariance(x) for level in levels)) @ mixing.T, loadings


def cokrige(levels, runs, x, index):
    """Return the joint model's mean and covariance at rows `x` of levels `index`, given all `runs`."""
    owners = np.concatenate([np.full(len(y), level) for level, (_, y) in enumerate(runs)])
    inputs, outputs = (np.concatenate(part) for part in zip(*runs, strict=True))
    prior = kennedy_ohagan(levels, np.vstack([inputs, x]), np.r_[owners, np.broadcast_to(index, len(x))])
    return krige(*prior, outputs, np.array([level.noise for level in levels])[owners])
