import pytest
import torch

from mfzoo.data.reductions import median, running_total


@pytest.mark.parametrize("dim", [0, 1, -1])
def test_they_equal_torchs_own(dim):
    values = torch.rand(4, 5, 6, dtype=torch.float64, generator=torch.Generator().manual_seed(0)) ** 8
    values[0] = 0
    torch.testing.assert_close(
        running_total(1e-30 * values, dim), 1e-30 * values.cumsum(dim), rtol=0, atol=1e-44
    )
    values[values > 0.2], values[1, 1], values[2, 2, 2] = torch.nan, torch.nan, torch.inf
    torch.testing.assert_close(
        median(values, dim), values.nanmedian(dim).values, rtol=0, atol=0, equal_nan=True
    )
