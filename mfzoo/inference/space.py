"""A GPyTorch module's hyperparameters as one vector, of which a whole batch can be tried at once."""

import math
from collections.abc import Callable, Collection, Sequence
from typing import Any, NamedTuple

import gpytorch
import torch
from gpytorch.constraints import GreaterThan, Interval
from torch import Tensor, nn
from torch.distributions import Transform, biject_to, constraints

from mfzoo.inference import priors
from mfzoo.inference.priors import Prior

PriorLookup = Callable[[str], Prior | Sequence[Prior] | None]


def set_parameters(module: nn.Module, values: dict[str, Tensor], batch_shape: torch.Size) -> None:
    """Freeze `module` at `values`, each of which has the leading dimensions `batch_shape`."""
    for name, value in values.items():
        owner, attribute = _locate(module, name)
        owner._parameters[attribute] = nn.Parameter(value.detach().contiguous(), requires_grad=False)
    _set_batch_shape(_kernels(module), batch_shape)


class _Bounds(NamedTuple):
    """A parameter's constraint, and the range that it and any prior leave. One end may be infinite."""

    constraint: Interval
    low: Tensor
    high: Tensor

    @property
    def only_low(self) -> bool:
        return bool(self.high.isinf().all())

    def bijection(self) -> Transform:
        """Return the map from the real line: an exponential from one end, or a sigmoid between two."""
        if self.only_low:
            return biject_to(constraints.greater_than(self.low))
        only_high = self.low.isinf().all()
        return biject_to(
            constraints.less_than(self.high) if only_high else constraints.interval(self.low, self.high)
        )


class _Slot(NamedTuple):
    """One parameter. A positive one is searched by its logarithm, whatever its own constraint's transform.

    Args:
        bounds: unless the raw parameter itself may be searched.
        bijection: theirs.
    """

    name: str
    owner: nn.Module
    attribute: str
    initial: Tensor
    bounds: _Bounds | None = None
    bijection: Transform | None = None

    def raw(self, value: Tensor) -> Tensor:
        if self.bounds is None or self.bijection is None:
            return value
        return self.bounds.constraint.inverse_transform(self.bijection(value))

    def put(self, raw: Tensor) -> None:
        """Let a plain tensor stand in for the parameter, so that gradients flow through it."""
        self.owner._parameters[self.attribute] = raw  # type: ignore[assignment]

    def start(self) -> Tensor:
        """Return where the search is centred: at the present value, unless that is out of bounds."""
        if self.bounds is None or self.bijection is None:
            return self.initial
        value = self.bounds.constraint.transform(self.initial)
        return self.bijection.inv(value).where((self.bounds.low < value) & (value < self.bounds.high), 0.0)


class Space:
    """The learnable parameters of an unbatched module, in the standard normal coordinates of their priors.

    Args:
        module: gets the batch dimensions of whatever is assigned to it.
        prior_of: gives a parameter's prior by its name, or one for each element. Where it gives `None`, the
            prior is wide around the parameter's present value.
        hold: parameters to keep at their present value, beside those that require no gradient.
    """

    def __init__(self, module: gpytorch.Module, prior_of: PriorLookup, hold: Collection[str] = ()) -> None:
        self._module, self._kernels = module, _kernels(module)
        self._free: list[_Slot] = []
        self._held: list[_Slot] = []
        for name, parameter in module.named_parameters():
            learned = parameter.requires_grad and name not in hold
            (self._free if learned else self._held).append(_slot(module, name, parameter.detach()))
        self._sizes = [slot.initial.numel() for slot in self._free]
        self._user_priors = [(owner, prior, value) for _, owner, prior, value, _ in module.named_priors()]
        columns = [prior.coefficients() for slot in self._free for prior in _priors(slot, prior_of)]
        self._table = next(module.parameters()).new_tensor(columns).reshape(-1, 5).T.contiguous()

    def __len__(self) -> int:
        return sum(self._sizes)

    def of(self, problems: Tensor) -> "Space":
        """Return the space of these problems. Here all have the same priors."""
        return self

    def by_hyperparameter(self, coordinates: Tensor) -> Tensor:
        """Return each hyperparameter's coordinate. Here each has its own."""
        return coordinates

    def by_coordinate(self, gradients: Tensor) -> Tensor:
        """Take `(M, P)` gradients back through `by_hyperparameter`."""
        return gradients

    def values_and_slopes(self, coordinates: Tensor) -> tuple[Tensor, Tensor]:
        """Return the `(*batch, P)` hyperparameters at these coordinates, and their derivatives in them."""
        return priors.quantile_and_slope(self._table, self.by_hyperparameter(coordinates))

    def assign(self, coordinates: Tensor) -> None:
        """Give the module the hyperparameters at `(*batch, P)` coordinates, through which gradients flow."""
        self.put(priors.quantile(self._table, self.by_hyperparameter(coordinates)))

    def put(self, values: Tensor) -> None:
        """Give the module `(*batch, P)` hyperparameters, through which gradients flow."""
        batch_shape, parts = values.shape[:-1], values.split_with_sizes(self._sizes, -1)
        for slot, part in zip(self._free, parts, strict=True):
            shaped = part if slot.initial.ndim == 1 else part.reshape(batch_shape + slot.initial.shape)
            slot.put(slot.raw(shaped))
        for slot in self._held:
            slot.put(slot.initial.expand(batch_shape + slot.initial.shape))
        _set_batch_shape(self._kernels, batch_shape)

    def freeze_at(self, coordinates: Tensor) -> None:
        """Freeze the module at the hyperparameters of `(*batch, P)` coordinates."""
        self.freeze(priors.quantile(self._table, self.by_hyperparameter(coordinates)))

    def freeze(self, values: Tensor) -> None:
        """Freeze the module at `(*batch, P)` hyperparameters."""
        self.put(values)
        set_parameters(self._module, dict(self._module.named_parameters()), values.shape[:-1])

    def user_log_priors(self, batch_shape: torch.Size) -> list[Tensor]:
        """Return the log density of each GPyTorch prior that the user put on a kernel."""
        densities = (_log_density(prior, value(owner)) for owner, prior, value in self._user_priors)
        return [density.reshape(*batch_shape, -1).sum(-1) for density in densities]


def _log_density(prior: Any, values: Tensor) -> Tensor:
    """A value that rounding has put on the edge of the support, or made NaN, is improbable and no error."""
    checking: list[Any] = [
        part for part in (prior, getattr(prior, "base_dist", None)) if getattr(part, "_validate_args", False)
    ]
    for part in checking:
        part._validate_args = False  # the kernel is our own copy
    return prior.log_prob(values)


def _locate(module: nn.Module, name: str) -> tuple[nn.Module, str]:
    path, _, attribute = name.rpartition(".")
    return module.get_submodule(path), attribute


def _kernels(module: nn.Module) -> list[nn.Module]:
    return [part for part in module.modules() if isinstance(part, gpytorch.kernels.Kernel)]


def _set_batch_shape(kernels: list[nn.Module], batch_shape: torch.Size) -> None:
    for kernel in kernels:
        vars(kernel)["_batch_shape"] = batch_shape  # what the property sets, without a Module's checks


def _slot(module: nn.Module, name: str, value: Tensor) -> _Slot:
    owner, attribute = _locate(module, name)
    constraint: Any = getattr(owner, f"{attribute}_constraint", None)
    if constraint is None:
        return _Slot(name, owner, attribute, value)
    prior = getattr(owner, f"{attribute.removeprefix('raw_')}_prior", None)
    support = None if prior is None or prior._transform is not None else _support(prior)
    low = constraint.lower_bound.to(value).clamp_min(getattr(support, "lower_bound", -math.inf))
    high = constraint.upper_bound.to(value).clamp_max(getattr(support, "upper_bound", math.inf))
    narrowed = support is not None and bool(
        ((low > constraint.lower_bound) | (high < constraint.upper_bound)).any()
    )
    softplus = isinstance(constraint, GreaterThan) and constraint._transform is not torch.exp
    if constraint.enforced and not softplus and not narrowed:
        return _Slot(name, owner, attribute, value)
    bounds = _Bounds(constraint, low, high)
    return _Slot(name, owner, attribute, value, bounds, bounds.bijection())


def _support(prior: Any) -> Any:
    try:
        return prior.support
    except NotImplementedError:
        return None


def _priors(slot: _Slot, prior_of: PriorLookup) -> Sequence[Prior]:
    constraint = getattr(slot.owner, f"{slot.attribute}_constraint", None)
    bounded = constraint is not None and not isinstance(constraint, GreaterThan)
    bounded |= slot.bounds is not None and not slot.bounds.only_low
    prior = None if bounded else prior_of(slot.name)
    if prior is None:
        return [priors.around(value, 3.0) for value in slot.start().flatten().tolist()]
    return [prior] * slot.initial.numel() if isinstance(prior, Prior) else prior
