"""How much memory an exact GP needs, and how much this process may still take."""

from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

import psutil
import torch

from mfzoo.errors import DataError

_SURELY_FREE = 10**8  # bytes, for which the system need not be asked
_KEPT = 3  # matrices of runs by runs for each fitted GP
_MEMBERSHIP, _CONTROL_GROUPS = Path("/proc/self/cgroup"), Path("/sys/fs/cgroup")
# By the controller's name, which is empty in version 2: the files of the limit and the use, and the entry for
# the part of that use which is file cache, and would be given up.
_FILES = {
    "": ("memory.max", "memory.current", "inactive_file"),
    "memory": ("memory.limit_in_bytes", "memory.usage_in_bytes", "total_inactive_file"),
}


def exact_bytes(sizes: list[int], batches: list[int], working: int) -> int:
    """Return the peak memory of fitting exact GPs in turn, each on top of the last.

    Args:
        sizes: how many runs each has.
        batches: how many problems each has, times its samples of the hyperparameters.
        working: how many matrices of runs by runs a step of the search holds.
    """
    kept = sum(_KEPT * count * size**2 for size, count in zip(sizes, batches, strict=True))
    # Each sample of the level below has a covariance at a level's runs.
    passing = (max(working, below) * size**2 for size, below in zip(sizes, [0, *batches], strict=False))
    return 8 * (kept + max(passing, default=0))


def require(needed: int, device: torch.device, what: str, remedy: str) -> None:
    """Refuse work for which the system would kill the process."""
    if needed > _SURELY_FREE and needed > (free := available_bytes(device)):
        sizes = f"about {needed / 1e9:,.1f} GB of memory, and {free / 1e9:,.1f} GB are free"
        raise DataError(f"{what} needs {sizes}. {remedy}.")


def available_bytes(device: torch.device) -> int:
    """Return the least that the machine, the container or batch job, and `ulimit -v` leave to be taken."""
    if device.type == "cuda":
        cached = torch.cuda.memory_reserved(device) - torch.cuda.memory_allocated(device)
        return torch.cuda.mem_get_info(device)[0] + cached
    return max(0, min([psutil.virtual_memory().available, *_left_by_limits()]))


def _left_by_limits() -> Iterator[int]:
    if not _MEMBERSHIP.exists():
        return
    process = psutil.Process()
    if (limit := process.rlimit(psutil.RLIMIT_AS)[0]) != psutil.RLIM_INFINITY:
        yield limit - process.memory_info().vms
    for line in _MEMBERSHIP.read_text().splitlines():
        _, controller, path = line.split(":", 2)
        group = Path(path.lstrip("/"))
        for folder in (group, *group.parents) if controller in _FILES else ():
            with suppress(OSError, ValueError):  # a group that is hidden, or whose limit is "max"
                yield _left_in(_CONTROL_GROUPS / controller / folder, *_FILES[controller])


def _left_in(group: Path, limit: str, use: str, cache: str) -> int:
    left = int((group / limit).read_text()) - int((group / use).read_text())
    with suppress(OSError, KeyError):
        left += int(dict(line.split() for line in (group / "memory.stat").read_text().splitlines())[cache])
    return left
