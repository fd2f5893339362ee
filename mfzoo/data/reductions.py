"""A median and a running total that CUDA allows under `torch.use_deterministic_algorithms`.

torch's own raise there: its median along an axis gives indices, and its sum of floats has no fixed order.
"""

from torch import Tensor

_UNITS = 2.0**60  # in a total, as whole numbers, whose sum has the same value in any order


def median(values: Tensor, dim: int, keepdim: bool = False) -> Tensor:
    """Return the median of the values that are not NaN. Of two middle ones it is the lower, as in torch."""
    middle = ((~values.isnan()).sum(dim, keepdim=True) - 1).clamp_min(0) // 2
    found = values.sort(dim).values.gather(dim, middle)  # NaN sorts last
    return found if keepdim else found.squeeze(dim)


def running_total(values: Tensor, dim: int) -> Tensor:
    """Return the cumulative sum of values that are not negative, to 10⁻¹⁸ of their total for each."""
    unit = values.sum(dim, keepdim=True) / _UNITS
    return (values / unit).nan_to_num(0.0, 0.0).round().long().cumsum(dim).to(values.dtype) * unit
