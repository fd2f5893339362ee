"""A device that computes on the CPU under CUDA's rules, for a machine with no GPU.

Tensors on it refuse to mix with others or to become arrays, and each operation that would make the host wait
for a GPU is counted. Importing this registers a backend for good, so it belongs in a process of its own:

    pytest -p tests.devices.pretend tests/suite

As a plugin, it moves every fitted model onto the device. The rules hold within any call of mfzoo. A test's
own lines may mix tensors, since they were written for the CPU.
"""

import sys
from collections import Counter
from contextlib import nullcontext

import pytest
import torch
from torch.utils._python_dispatch import (
    TorchDispatchMode,
    _disable_current_modes,
    return_and_correct_aliasing,
)
from torch.utils._pytree import tree_leaves, tree_map, tree_map_only
from torch.utils.backend_registration import _setup_privateuseone_for_python_backend

_setup_privateuseone_for_python_backend("pretend")
torch._C._set_only_lift_cpu_tensors(True)  # so that `torch.tensor(..., device=)` ends in a copy that we see
torch.autograd.set_multithreading_enabled(False)

DEVICE = torch.device("pretend", 0)
WAITS = Counter()  # by the function of mfzoo that caused them
NOT_DETERMINISTIC = Counter()  # likewise

_OUTSIDE = "outside mfzoo"
_INDEXING = {"index", "index_put", "index_put_", "_index_put_impl_"}
# Their result's size, or a number or an error flag, must reach the host.
_WAITING = {
    *(
        "_local_scalar_dense",
        "nonzero",
        "masked_select",
        "equal",
        "allclose",
        "bincount",
        "repeat_interleave",
    ),
    *("_unique2", "unique_dim", "unique_consecutive", "_linalg_check_errors", "_linalg_eigh", "_linalg_svd"),
    *("cholesky_inverse", "cholesky_solve"),
}


class OnDevice(torch.Tensor):
    __torch_function__ = torch._C._disabled_torch_function_impl

    def __new__(cls, values):
        layout = {
            "strides": values.stride(),
            "storage_offset": values.storage_offset(),
            "dtype": values.dtype,
        }
        tensor = torch.Tensor._make_wrapper_subclass(cls, values.shape, device=DEVICE, **layout)
        tensor.on_host = values
        return tensor

    @classmethod
    def __torch_dispatch__(cls, operation, types, args=(), kwargs=None):
        return _perform(operation, args, kwargs or {})

    def __repr__(self):
        return f"OnDevice({self.on_host})"

    def __format__(self, form):
        return format(self.on_host, form)

    def __deepcopy__(self, memo):
        twin = OnDevice(self.on_host.clone())
        return torch.nn.Parameter(twin, self.requires_grad) if isinstance(self, torch.nn.Parameter) else twin

    def tolist(self):
        WAITS[_caller()] += 1
        return self.on_host.tolist()

    def numpy(self, *, force=False):
        if not force and _caller() != _OUTSIDE:
            raise TypeError("Cannot convert a tensor on the device to NumPy. Use cpu() first.")
        return self.on_host.numpy(force=True)


class Pretending(TorchDispatchMode):
    """Catches the operations that make a tensor on the device from none that is there."""

    def __torch_dispatch__(self, operation, types, args=(), kwargs=None):
        return _perform(operation, args, kwargs or {})


def _perform(operation, args, kwargs):
    tensors = [leaf for leaf in tree_leaves((args, kwargs)) if isinstance(leaf, torch.Tensor)]
    there, target = any(isinstance(each, OnDevice) for each in tensors), kwargs.get("device")
    if not there and (target is None or target.type != DEVICE.type):
        return operation(*args, **kwargs)
    name = operation.overloadpacket.__name__
    if there:
        _check_rules(name, args, kwargs, tensors)
    on_host, options = tree_map_only(OnDevice, lambda each: each.on_host, (args, kwargs))
    result = operation(*on_host, **options | ({} if target is None else {"device": torch.device("cpu")}))
    if target is not None and target.type == "cpu":
        WAITS[_caller()] += 1
        return result
    if torch.Tag.inplace_view in operation.tags:
        return return_and_correct_aliasing(operation, args, kwargs, OnDevice(result))
    if name.endswith("_") and not name.endswith("__"):
        return args[0]
    return kwargs.get(
        "out", tree_map(lambda each: OnDevice(each) if isinstance(each, torch.Tensor) else each, result)
    )


def _check_rules(name, args, kwargs, tensors):
    indices = [index for index in args[1] if index is not None] if name in _INDEXING else []
    # A number may stay on the host, and so may the indices into a tensor that is on the device.
    excused = {id(index) for index in indices if isinstance(args[0], OnDevice)}
    left = [
        each for each in tensors if not isinstance(each, OnDevice) and each.ndim and id(each) not in excused
    ]
    if ((left and name != "copy_") or kwargs.get("generator") is not None) and _caller() != _OUTSIDE:
        raise RuntimeError(f"{name} mixes the host and the device, in {_caller()}.")
    if name in _WAITING or any(index.dtype == torch.bool for index in indices):
        WAITS[_caller()] += 1
    if _has_no_deterministic_kernel(name, args):
        NOT_DETERMINISTIC[f"{name} in {_caller()}"] += 1


def _has_no_deterministic_kernel(name, args):
    """On CUDA, by the manual of `torch.use_deterministic_algorithms` in the versions that we support."""
    if name in ("median", "nanmedian"):
        return len(args) > 1  # along an axis, where it gives indices too
    if name in ("scatter_reduce", "scatter_reduce_"):
        return args[4] == "prod"
    return name in ("kthvalue", "histc") or (name == "cumsum" and args[0].is_floating_point())


def _caller():
    frame = sys._getframe()
    while frame and not frame.f_globals.get("__name__", "").startswith("mfzoo."):
        frame = frame.f_back
    return f"{frame.f_globals['__name__']}.{frame.f_code.co_name}" if frame else _OUTSIDE


@pytest.fixture(autouse=True, scope="session")
def fitted_models_on_the_device():
    """A whole search would take a hundred times as long there. `on_device.py` takes a few of its steps."""
    from mfzoo.training import fit

    def run_and_move(model):
        with nullcontext() if model.device == DEVICE else _disable_current_modes():
            run_stages(model)
        model.to(DEVICE)

    run_stages = fit._run_stages
    with pytest.MonkeyPatch.context() as patch, Pretending():
        patch.setattr(fit, "_run_stages", run_and_move)
        yield


def pytest_collection_modifyitems(items):
    for item in items:
        if any(part in item.name for part in ("no_global_state", "inference_mode", "predictive_entropy")):
            item.add_marker(pytest.mark.skip("this device has no random state, inference mode or subclasses"))


def pytest_terminal_summary(terminalreporter):
    for place, count in NOT_DETERMINISTIC.items():
        terminalreporter.write_line(f"not deterministic on CUDA: {place}, {count} times")
