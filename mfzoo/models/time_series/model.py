"""The options of `time-series`, and the stages of its fit. The equations are in `__init__.py`."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from operator import attrgetter
from typing import Any, Literal

import numpy as np
import torch
from gpytorch.kernels import Kernel
from torch import Tensor

from mfzoo.data.dataset import Dataset, Names
from mfzoo.data.designs import Array
from mfzoo.data.levels import Runs, as_levels, like_query
from mfzoo.data.model_file import section
from mfzoo.data.times import as_lists
from mfzoo.errors import OptionError
from mfzoo.gp.named_kernels import KernelName, built_for, scaled_kernel
from mfzoo.inference.estimators import Metrics
from mfzoo.models.ar1.conjugate import ConjugatePrior
from mfzoo.models.time_series import describe, grids, runs, student
from mfzoo.models.time_series.basis import Bases, Spectrum
from mfzoo.models.time_series.coefficients import Coefficients, scalar_model
from mfzoo.models.time_series.design import Integrated
from mfzoo.models.time_series.expansion import Expansion
from mfzoo.models.time_series.moments import CurveMoments, CurvePosterior
from mfzoo.models.time_series.remainders import Remainders, check_memory
from mfzoo.models.time_series.tensorised import Kriged
from mfzoo.surrogate.base import Surrogate
from mfzoo.surrogate.conditioning import MomentModel
from mfzoo.surrogate.description import described
from mfzoo.surrogate.options import LevelNoise, LogInputs
from mfzoo.surrogate.points import with_level
from mfzoo.surrogate.prediction import Prediction
from mfzoo.surrogate.summary import Summary
from mfzoo.surrogate.training_set import TrainingSet
from mfzoo.tables.curves import curve_name
from mfzoo.wording import counted

_PASSED_ON = ("kernel", "estimator", "prior", "samples", "restarts", "log_inputs")
_CHUNK = 2**22  # numbers that a prediction holds at a time


@dataclass(kw_only=True, eq=False)
class TimeSeries(Surrogate):
    """Curves: a multi-fidelity model of their leading coefficients, plus tensorised kriging of the remainder.

        z(x, t) = Σᵢ Aᵢ(x) Γᵢ(t) + Z⊥(x, t),    with Z⊥ ~ GP(mean, R_t ⊗ R_x)

    Γ is an orthonormal basis of the cheap curves, and each Aᵢ a scalar multi-fidelity model. `y` is `(n, T)`,
    with a row for each run. A level's predictions are on its own grid.

    The paper's treatment of the coefficients is `estimator="conjugate", kernel="matern52-product",
    noise="zero", samples=1`, with the `ConjugatePrior` of that class's example.

    Args:
        times: of the steps: one grid, or one for each level. By default a table's, or even from 0 to 1.
        coefficients: how many the top level keeps. `auto` takes the number with the best leave-one-out Q².
            It keeps all if there are fewer than four such runs.
            With 0 the model is tensorised kriging of the top level alone.
        most_coefficients: the most that `auto` tries. By default as many as hold all but 1e-5 of the
            low-fidelity variance, up to 24, or fewer above 800 runs.
        basis: its distribution. `svd` is the Dirac one at the principal axes of the low-fidelity curves,
            `cross-validation` averages over those of subsets, and `uniform` over random ones.
        subsets: how many bases those two distributions draw. The fit takes about so many times as long.
        held_out: how many curves a subset lacks.
        remainder: its length scales minimise the simplified (`loo`) or the `full-loo` leave-one-out error.
            `none` is projection alone.
        coefficient_model: a scalar model of the zoo, by its name or as an instance. By name, `ar1` has a
            constant ρ, and priors that the coefficients share.
        noise: as for kriging. A variance is that of each step.
        kernel: of the coefficients and of the remainder. By default the scalar model's, and matern52.
        estimator: of the scalar model. `average` leaves it its own. The paper's is conjugate.
        prior: for the conjugate estimator.
        samples: of the scalar model. By default `ar1` takes one for a level of more than 48 runs.
        restarts: of the scalar model. By default `ar1` takes two for such a level.
        log_inputs: as for kriging.

    References:
        B. Kerleguer. *Multi-fidelity surrogate modeling for time-series outputs*. HAL hal-03350472v2, 2022.

    Example:
        >>> pendulum = mfzoo.problems.get("pendulum")
        >>> curve_model = mfzoo.fit(pendulum.draw([20, 6]), TimeSeries(coefficients=3))
    """

    name = "time-series"
    multi_output_posterior = CurvePosterior  # the steps are correlated

    times: list[Any] | None = None
    coefficients: Literal["auto", 0] | int = "auto"
    most_coefficients: int | None = None
    basis: Literal["svd", "cross-validation", "uniform"] = "svd"
    subsets: int = 64
    held_out: int = 4
    remainder: Literal["loo", "full-loo", "none"] = "loo"
    coefficient_model: Any = "ar1"
    noise: LevelNoise | list[LevelNoise] = "learned"
    kernel: KernelName | Kernel | None = None
    estimator: Literal["average", "ml", "reml", "loo", "em", "conjugate"] = "average"
    prior: ConjugatePrior | None = None
    samples: int | None = None
    restarts: int | None = None
    log_inputs: LogInputs = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "times", as_lists(self.times))
        super().__post_init__()
        self._times = self.times  # or a table's, which belong to its runs and not to the options
        if self.coefficients == 0 and self.remainder == "none":
            raise OptionError("With coefficients=0 and remainder='none' nothing is left to fit. Drop one.")
        self._averaged = self._scalar_model().options.get("estimator", "average") == "average"

    def grid(self, level: int = -1) -> Array:
        """Return the times of a level's curves.

        Args:
            level: counted from 0, or back from the top.

        Returns:
            The `(T,)` times.

        Raises:
            DataError: if the model has no such level.

        Example:
            >>> times = curve_model.grid()
        """
        return self._grids()[self.checked_level(level)]

    curve_times = grid

    def predictive(self, x: Tensor, level: int, noise: bool) -> Prediction:
        mean, variance, added = self._in_chunks(x, level, attrgetter("mean", "variance", "noise"))
        return student.StudentPrediction.of(mean, variance, added if noise else None, self._freedom(level))

    def variance_parts(self, X: Any, level: int = -1) -> dict[str, Any]:
        """Return the predictive variance in its three parts.

        Args:
            X: `(*batch, q, d)` inputs.
            level: as in `predict`.

        Returns:
            The `(*batch, q, T)` variances of the `coefficients`, the `remainder` and the `basis`, by those
            names.

        Raises:
            DataError: if `X` has other columns than the runs, a NaN or an unknown label, or the level is not
                modelled.

        Example:
            >>> remainder = curve_model.variance_parts(X)["remainder"]
        """
        x, level = self.checked_inputs(X), self.checked_level(level)
        whole = (like_query(part, X) for part in self._in_chunks(x, level, CurveMoments.variance_parts))
        return dict(zip(("coefficients", "remainder", "basis"), whole, strict=True))

    def draw(self, x: Tensor, count: int, level: int, noise: bool, seed: int) -> Tensor:
        """A sample is a set of whole curves, correlated over time and over the points."""
        moments = self._at_level(runs.flat_points(x, self.batch_shape), level)
        rng, mean = np.random.default_rng(seed), moments.mean.mT

        def normal(width: int) -> Tensor:
            return torch.from_numpy(rng.standard_normal((count, *mean.shape[:-1], width))).to(self.device)

        errors = moments.errors_from(normal(sum(moments.widths)))
        stretch = student.stretches(self._freedom(level), (*errors.shape[:-2], 1, 1), rng)
        paths = mean + errors * stretch.to(self.device)
        paths = paths + moments.noise.mT.sqrt() * normal(mean.shape[-1]) if noise else paths
        return self.like_y(paths)

    def left_out(self, noise: bool) -> Prediction:
        mean, variance, added = (
            part.reshape(self.data.levels[-1].y.shape) for part in self._remainders.left_out()
        )
        return student.StudentPrediction.of(mean, variance, added if noise else None, self._freedom(-1))

    def describe(self) -> Summary:
        """The values are of whole curves, so they have no axis of outputs."""
        found = {
            level: describe.level(self._remainders, level, self.data.inputs) for level in self.modelled_levels
        }
        if (top := self._bases.curves[-1]).size > 1:
            found[self.num_levels - 1] |= describe.loo_metrics(
                self.left_out(True), self.data.levels[-1].y, top.centred
            )
        levels = {
            level: {
                name: each.cpu().numpy().reshape(self.batch_shape + each.shape[1:])
                for name, each in values.items()
            }
            for level, values in found.items()
        }
        summary = described(self, f"{self.name} on curves of {counted(self.num_outputs, 'step')}", levels)
        return replace(
            summary, names=replace(summary.names, outputs=(curve_name(self.names),)), output_axis=False
        )

    def moments(self, X: Tensor) -> CurveMoments:
        """Return the moments at points of `d` columns, or `d + 1` with the level last, on the top grid."""
        self._require_fitted()
        return self.moments_under(self._remainders.on_top_grid, X)

    def moments_under(self, expansions: Mapping[int, Expansion], X: Tensor) -> CurveMoments:
        """Return the same for other linear functions of the coefficients and the remainders."""
        points = runs.flat_points(with_level(self, X), self.batch_shape)
        for level in points[..., -1].unique().tolist():
            self.checked_level(level, from_the_top=False)
        return self._moments(points[..., :-1], points[..., -1].detach().long(), expansions)

    def for_design(self) -> MomentModel:
        if self.num_outputs == 1 or self.batch_shape:
            return self
        model = self if self.basis == "svd" else self._on_one_basis()
        return Integrated(model, model._remainders, model.moments_under)

    def read(self, levels: Any) -> tuple[list[Runs], Names]:
        grids.check_lengths(levels)
        self._times = self.times or as_lists(levels.times if isinstance(levels, Dataset) else None)
        return as_levels(levels, curves=True)

    def scale(self, made: list[Runs]) -> TrainingSet:
        own = grids.grids_of(self._times, [level.outputs for level in made])
        return runs.training_set(made, own, self.lowest_level(len(made)), self.names, self.log_inputs)

    def own_state(self) -> dict[str, Tensor]:
        return {
            f"times.{level}": torch.from_numpy(grid).to(self.device)
            for level, grid in enumerate(self._grids())
        }

    def load_state_dict(self, state_dict: Mapping[str, Tensor], *args: Any, **kwargs: Any) -> None:
        stored = section(dict(state_dict), "times")
        self._times = [stored[str(level)].tolist() for level in range(len(stored))] or self.times
        super().load_state_dict(state_dict)

    def lowest_level(self, count: int) -> int:
        return count - 1 if self.coefficients == 0 else self._scalar_model().lowest_level(count)

    def stage_names(self) -> list[str]:
        return ["basis", "coefficients", "remainder"]

    def new_part(self, stage: int) -> Bases | Coefficients | Remainders:
        if stage == 0:
            return Bases(runs.arrange(self.data, self._grids(), self.noise))
        if stage == 1:
            return Coefficients(self._scalar_model(), self._bases)
        return Remainders(
            self._bases, self.parts[1], self.modelled_levels, self._new_kernel, self.remainder, self.samples
        )

    def fit_part(self, part: Any, stage: int, rng: np.random.Generator) -> Metrics:
        if stage == 0:
            part.axes = self._draw_bases(part.curves, rng).contiguous()  # as a model file gives them back
            check_memory(part, self.coefficients == "auto")
            return {"axes": part.usable.double()}
        if stage == 1:
            metrics = part.fit(self.names, self.seed)
            return {name: self._bases.axes.new_tensor(value) for name, value in metrics.items()}
        part.fit(self.coefficients == "auto", rng)
        return {"coefficients": part.count.double()}

    def notes(self) -> list[str]:
        return describe.notes(self._remainders, self.basis)

    def cautions(self) -> list[str]:
        return describe.cautions(self._remainders)

    @torch.no_grad()
    def probe(self) -> Tensor:
        top = self._bases.curves[-1]
        x = self.data.inputs.restore(0.9 * top.standard_x[:, :8] + 0.02)
        moments = self._at_level(x, self.num_levels - 1)
        mean, std = (
            part.reshape(len(x), -1, x.shape[-2]).mT for part in (moments.mean, moments.variance.sqrt())
        )
        return torch.stack([mean - top.shift, std]) / top.scale

    @property
    def _bases(self) -> Bases:
        return self.parts[0]

    @property
    def _remainders(self) -> Remainders:
        return self.parts[2]

    def _grids(self) -> list[Array]:
        return grids.grids_of(self._times, [level.outputs for level in self.data.levels])

    def _scalar_model(self) -> Surrogate:
        given = {name: own for name in _PASSED_ON if (own := getattr(self, name)) not in (None, "average")}
        return scalar_model(self.coefficient_model, given)

    def _new_kernel(self) -> Kernel:
        choice = "matern52" if self.kernel is None else self.kernel
        return built_for(self.device, lambda: scaled_kernel(choice, self.data.width))

    def _draw_bases(self, curves: list[runs.Curves], rng: np.random.Generator) -> Tensor:
        if self.coefficients == 0:
            return curves[-1].shift.unsqueeze(1)[:, :, :0]
        wanted = None if self.coefficients == "auto" else self.coefficients
        spectrum = Spectrum(curves, wanted, self.most_coefficients)
        if self.basis == "cross-validation":
            return spectrum.cross_validated(self.subsets, self.held_out, rng)
        return spectrum.uniform(self.subsets, rng) if self.basis == "uniform" else spectrum.dirac()

    def _on_one_basis(self) -> "TimeSeries":
        twin = replace(self, basis="svd")
        twin._data, twin.names, twin.seed = self.data, self.names, self.seed
        twin.given_tensors, twin._times = self.given_tensors, self._times
        twin.run_stages()
        return twin

    def _moments(self, x: Tensor, levels: Tensor, expansions: Mapping[int, Expansion]) -> CurveMoments:
        standard, present = self.data.inputs.standardise(x), levels.unique().tolist() or [max(expansions)]
        parts = {
            level: (expansions[level], Kriged(self._remainders.kriging[level], standard)) for level in present
        }
        return CurveMoments(self.parts[1].moments(x, levels), parts, levels, self.batch_shape)

    def _at_level(self, x: Tensor, level: int) -> CurveMoments:
        levels = torch.full_like(x[..., 0], level, dtype=torch.long)
        return self._moments(x, levels, {level: self._remainders.expansions[level]})

    def _in_chunks(self, x: Tensor, level: int, read: Callable[[CurveMoments], Any]) -> list[Tensor]:
        """Return the tensors that `read` takes from the moments, at all points and in the shape of `y`."""
        x = runs.flat_points(x, self.batch_shape)
        bases, most = self._bases, max(made.size for made in self.data.levels)
        width = x.shape[:-2].numel() * bases.draws * (self.num_outputs + 8 * (bases.size + 1) * most)
        found = (read(self._at_level(chunk, level)) for chunk in x.split(max(32, _CHUNK // width), -2))
        return [self.like_y(torch.cat(part, -1).mT) for part in zip(*found, strict=True)]

    def _freedom(self, level: int) -> float:
        """A point estimate takes its variance as known, so its distribution is Gaussian."""
        runs = self.data.levels[level].size
        return student.freedom_of(runs) if self._averaged else student.GAUSSIAN
