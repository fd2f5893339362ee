"""The options of `nested`, and the chain as a surrogate. The equations are in `__init__.py`."""

from dataclasses import dataclass
from functools import partial
from typing import Any, Literal

import numpy as np
import torch
from torch import Tensor

from mfzoo.data.dataset import Names
from mfzoo.data.levels import Runs, as_query
from mfzoo.errors import DataError, OptionError
from mfzoo.gp.basis import BasisFunction
from mfzoo.inference.estimators import Metrics
from mfzoo.inference.loss import chunk_entries
from mfzoo.models.nested import predictors, runs
from mfzoo.models.nested.code import Code, CodeKernel, Columns
from mfzoo.models.nested.moments import ChainMoments
from mfzoo.models.nested.predictors import ChainMixture
from mfzoo.models.nested.summary import SHARE, ChainSummary, shares
from mfzoo.surrogate.base import Surrogate
from mfzoo.surrogate.description import described
from mfzoo.surrogate.moments import Moments
from mfzoo.surrogate.options import LevelNoise
from mfzoo.surrogate.prediction import Prediction
from mfzoo.surrogate.summary import Summary
from mfzoo.surrogate.training_set import TrainingSet

Trend = Literal["none", "constant", "linear", "quadratic"] | BasisFunction
CodeNoise = Literal["auto"] | LevelNoise
_OF_EACH_CODE = ("kernel", "trend", "noise", "nugget", "estimator", "samples", "restarts")
_SUMMARY_POINTS = 256


@dataclass(kw_only=True, eq=False)
class NestedCodes(Surrogate):
    """A chain of codes, each of which takes the outputs of the one before as its first inputs.

        y(x₁, x₂) = y₂(y₁(x₁), x₂),    with an independent GP for each code

    `mfzoo.fit_nested` fits one. Its inputs are those that are each code's own, end to end, and its levels are
    the codes. The options kernel, trend and noise also take a list, with an entry for each code. The paper's
    settings are `predictor="linearised", noise="zero", nugget=1e-6, estimator="loo"`.

    `linearised` suits earlier codes that are well known: at a peak of a later code it misses their error
    altogether. `analytic` needs a Gaussian kernel after the first code, and trends that are polynomials of
    what is passed on, up to degree 14 for one value, 6 for two and 1 for more. A third code then takes its
    inputs as Gaussian.

    With `noise=True` every code passes its noise on. `sample` draws each code at the draws of the one before,
    whatever the predictor. `loo` is of the last code's runs, at their known inputs.

    Args:
        predictor: how the codes' uncertainty is carried down the chain. `quadrature` gives the mixture over
            it; `analytic` the Gaussian with the same moments, for Gaussian kernels and polynomial trends;
            `linearised` the Gaussian of a first-order expansion.
        nodes: about how many the quadrature has. It is Gauss-Hermite for one or two values passed on, and
            quasi-Monte Carlo for more. By default 96 for one value, and otherwise 256.
        kernel: as for kriging, or `two-scale` for the sum of a broad and a fine Gaussian kernel. `auto` keeps
            whichever of gaussian, matern52 and two-scale best predicts a code's left-out runs.
        trend: as for kriging. A function gets the columns of one code.
        noise: as for kriging. `auto` takes a code to be exact, unless its runs come with variances or repeat
            an input with another result.
        nugget: a share of the kernel's variance that is added to each run's. The paper's is 1e-6.
        estimator: as for kriging. The paper's is loo.
        samples: as for kriging.
        restarts: as for kriging.

    Attributes:
        codes: each code's own kriging model.
        columns: for each code, how many columns are `passed` to it and how many are its `own`.
        bounds: `(2, d)` ranges of the chain's inputs in the runs.

    References:
        S. Marque-Pucheu, G. Perrin, J. Garnier. *Efficient sequential experimental design for surrogate
        modeling of nested codes*. ESAIM: Probability and Statistics 23, 2019.

    Example:
        >>> cone = mfzoo.problems.chain("cone")
        >>> chain = mfzoo.fit_nested(cone.runs(cone.design(12)), predictor="linearised")
    """

    name, is_chain = "nested", True

    predictor: Literal["quadrature", "analytic", "linearised"] = "quadrature"
    nodes: int | None = None
    kernel: CodeKernel | list[CodeKernel] = "auto"
    trend: Trend | list[Trend] = "constant"
    noise: CodeNoise | list[CodeNoise] = "auto"
    nugget: float = 0.0
    estimator: Literal["average", "ml", "reml", "loo"] = "average"
    samples: int | None = None
    restarts: int | None = None

    @property
    def codes(self) -> list[Code]:
        """Each code's own kriging model."""
        for code, names in zip(self.parts, runs.names_of_codes(self.names, self.columns), strict=False):
            code.names, code.given_tensors = names, self.given_tensors
        return list(self.parts)

    @property
    def columns(self) -> list[Columns]:
        """For each code, how many input columns are `passed` by the one before, and how many its `own`."""
        return runs.columns_of(self.data.levels)

    @property
    def bounds(self) -> Tensor:
        """`(*batch, 2, d)` least and greatest values of the chain's inputs in the runs."""
        return runs.own_ranges(self.data.levels)

    def run_ranges(self) -> Tensor:
        return self.bounds

    def known_inputs(self) -> Tensor:
        return self.bounds.flatten(0, -2)

    def output_axis(self, level: int) -> bool:
        return self.parts[level].data.layout.output_axis

    def read(self, levels: Any) -> tuple[list[Runs], Names]:
        return runs.as_codes(levels)

    def scale(self, made: list[Runs]) -> TrainingSet:
        return runs.training_set(made)

    def stage_names(self) -> list[str]:
        return [f"code {index}" for index in range(self.num_levels)]

    def new_part(self, stage: int) -> Code:
        made, options = self.data.levels[stage], {name: self._each(name)[stage] for name in _OF_EACH_CODE}
        if options["noise"] == "auto":
            options["noise"] = "learned" if runs.shows_noise(made) else "zero"
        if self.predictor == "analytic" and stage:
            options["kernel"] = "gaussian"
        return Code(**options).prepare([made], self.seed)

    def fit_part(self, part: Code, stage: int, rng: np.random.Generator) -> Metrics:
        part.warm_start = self.warm_start.of(stage)
        with runs.about_code(stage):
            return part.learn(rng)

    def left_out(self, noise: bool) -> Prediction:
        return self.parts[-1].left_out(noise)

    def notes(self) -> list[str]:
        each = [f"Code {index}. {note}" for index, code in enumerate(self.parts) for note in code.notes()]
        return [*each, "The shares are of the mean variance over the ranges of the runs' own inputs."]

    def probe(self) -> Tensor:
        return torch.cat([code.probe().flatten() for code in self.parts])

    def predictive(self, x: Tensor, level: int, noise: bool) -> Prediction:
        """With `noise`, each code also passes on its own."""
        mixture = self._mixture(self.own_inputs(x)[: level + 1], noise)
        means, variances = (self.like_y(part, level) for part in (mixture.means, mixture.variances))
        return Prediction(mixture.weights.reshape(-1, *[1] * (means.ndim - 1)), means, variances)

    def draw(self, x: Tensor, count: int, level: int, noise: bool, seed: int) -> Tensor:
        """Sample each code at the samples of the one before."""
        own, rng = self.own_inputs(x)[: level + 1], np.random.default_rng(seed)
        return self.like_y(predictors.draw(self.parts, own, count, noise, rng), level)

    def outside_runs(self, x: Tensor, level: int) -> Tensor:
        """Return where a code up to this one would get inputs beyond its runs, at the predicted outputs."""
        own, found = self.own_inputs(x), []
        passed = own[0][..., :0]
        for code, inputs in zip(self.parts[: self.checked_level(level) + 1], own, strict=False):
            z = torch.cat([passed, inputs], -1)
            found.append(code.outside_runs(z, 0))
            passed = code.gaussian(z)[0]
        return torch.stack(found).any(0)

    def moments(self, X: Tensor) -> Moments:
        """Return the last code's mean and covariance at points of `d` columns, or with its index last."""
        width, last = self.num_inputs, self.num_levels - 1
        points = as_query(X, (width, width + 1), None, self.device)
        if (points[..., width:] != last).any():
            raise DataError(
                f"A chain's posterior is that of its last code, {last}. For another, use predict(X, level), "
                "or that code's own model in chain.codes."
            )
        own = self.own_inputs(points[..., :width])
        return ChainMoments(self.parts, own, partial(self._mixture, own))

    @torch.no_grad()
    def describe(self) -> Summary:
        """Return what each code learned, and its share of the chain's variance."""
        layout, codes = self.data.layout, [code.describe() for code in self.codes]
        points = self.spanning_points(_SUMMARY_POINTS)
        found = shares(
            self._mixture(self.own_inputs(points), False), [code.num_outputs for code in self.parts]
        )
        levels = {
            index: code.levels[0] | {SHARE: share if layout.output_axis else share[..., 0]}
            for index, (code, share) in enumerate(zip(codes, found, strict=True))
        }
        title = f"{self.name} on {len(codes)} codes, predicted by {self.predictor} moments"
        return ChainSummary(**vars(described(self, title, levels)), codes=codes)

    def own_inputs(self, X: Any) -> tuple[Tensor, ...]:
        """Split the chain's inputs into the `(..., *batch, q, d)` that are each code's own."""
        x, layout = self.checked_inputs(X), self.data.layout
        broadcast = layout.split(layout.flatten_inputs(x), -3)[..., 0, :, :]
        return broadcast.split([own for _, own in self.columns], -1)

    def _mixture(self, own: tuple[Tensor, ...], noise: bool) -> ChainMixture:
        """Return the distribution of the last code that has inputs in `own`, from a few points at a time."""
        codes = list(self.parts)[: len(own)]
        if self.predictor == "linearised" or len(codes) == 1:
            predictor, copies = predictors.linearised, 1
        elif self.predictor == "analytic":
            predictor, copies = predictors.analytic, max(made.size for made in self.data.levels[1:])
        else:
            predictor = partial(predictors.quadrature, count=self.nodes)
            copies = len(predictors.rule(sum(code.num_outputs for code in codes[:-1]), self.nodes)[0])
        size = max(1, 4 * chunk_entries(self.device) // (copies * max(code.width for code in codes)))
        chunks = zip(*(x.split(size, -2) for x in own), strict=True)
        return ChainMixture.joining([predictor(codes, chunk, noise) for chunk in chunks])

    def _each(self, name: str) -> list[Any]:
        value = getattr(self, name)
        return list(value) if isinstance(value, list | tuple) else [value] * self.num_levels

    def check_data(self) -> None:
        for name in _OF_EACH_CODE:
            if (count := len(self._each(name))) != self.num_levels:
                raise OptionError(
                    f"{name} has {count} entries for {self.num_levels} codes. Give one for each."
                )
        if self.predictor == "analytic" and not set(self._each("kernel")[1:]) <= {"auto", "gaussian"}:
            raise OptionError("Analytic moments need kernel='gaussian' after the first code. Use quadrature.")
        if self.nodes is not None and (self.predictor != "quadrature" or self.nodes < 4):
            raise OptionError("nodes is an option of predictor='quadrature', and must be 4 or more.")
