"""The tensor operations of one call, as a graph in which nothing is written in place."""

import operator
from collections import Counter
from collections.abc import Callable
from typing import Any

import torch
from torch import Tensor
from torch.fx import Graph, Node
from torch.fx.node import map_aggregate
from torch.utils._python_dispatch import TorchDispatchMode

from mfzoo.data.tracing import tracing
from mfzoo.surrogate.export import operations

aten = torch.ops.aten
_RESHAPES = (aten.view.default, aten._unsafe_view.default, aten.reshape.default)
_ALIASES = (
    *_RESHAPES,
    aten.expand.default,
    aten.alias.default,
    aten.clone.default,
    aten.slice.Tensor,
    aten.lift_fresh.default,
)
_PLACEMENT = ("device", "layout", "pin_memory")  # left to follow the input, so that the module can move

Function = Callable[[Tensor], tuple[Tensor, ...]]


class NotTraceableError(Exception):
    """The function's steps depend on its input."""


def trace(function: Function, x: Tensor) -> Graph:
    """Return the graph of a call. A node's `meta` has its `value`, and whether that `varies` with `x`."""
    recorder = _Recorder(x)
    with torch.inference_mode(False), torch.no_grad(), tracing(), recorder:
        results = function(x)
    recorder.graph.output(tuple(map(recorder.node_of, results)))
    recorder.graph.eliminate_dead_code(lambda node: node.op in ("placeholder", "output"))
    return recorder.graph


class _Recorder(TorchDispatchMode):
    """`torch.fx`'s own tracers do this too, but take a hundred times as long."""

    def __init__(self, x: Tensor) -> None:
        super().__init__()
        self.graph, self._writes = Graph(), Counter[int]()
        self._known: dict[int, tuple[Tensor, Node, int]] = {}  # which keeps each tensor, and so its id, alive
        self._bind(x, self._noted(self.graph.placeholder("x"), x, varies=True))

    def node_of(self, argument: Any) -> Any:
        if not isinstance(argument, Tensor):
            return argument
        if id(argument) not in self._known:
            self._bind(argument, self._noted(self.graph.create_node("get_attr", "constant"), argument, False))
        _, node, writes = self._known[id(argument)]
        if writes != self._writes[_memory_of(argument)]:
            raise NotTraceableError("an array is changed through a view of it")
        return node

    def __torch_dispatch__(self, func: Any, types: Any, args: Any = (), kwargs: Any = None) -> Any:
        kwargs = dict(kwargs or {})
        if func._schema.is_mutable:
            target = kwargs.pop("out", args[0])
            with self:
                result = getattr(aten, func.overloadpacket.__name__.removesuffix("_"))(*args, **kwargs)
            node = self.node_of(result)
            self._writes[_memory_of(target)] += bool(target.numel())
            self._bind(target.copy_(result), node)
            return target
        nodes = map_aggregate((args, kwargs), self.node_of)
        varies = [isinstance(node, Node) and node.meta["varies"] for node in leaves(nodes)]
        if func is aten._local_scalar_dense.default and any(varies):
            raise NotTraceableError("its steps depend on the values of the inputs")
        result = func(*args, **kwargs)
        if func in _ALIASES and result.shape == args[0].shape:
            self._bind(result, nodes[0][0])
        elif (same := self._replaced(func, args, kwargs, varies)) is not NotImplemented:
            for part, node in zip(leaves(result), map(self.node_of, leaves(same)), strict=False):
                if isinstance(part, Tensor):
                    self._bind(part, node)
        else:
            target = aten.reshape.default if func in _RESHAPES else func
            options = {name: value for name, value in nodes[1].items() if name not in _PLACEMENT}
            self._record(self.graph.call_function(target, nodes[0], options), result, any(varies))
        return result

    def _replaced(self, func: Any, args: Any, kwargs: Any, varies: list[bool]) -> Any:
        """Record other operations that have the same result, if there are any to prefer."""
        with self:
            if func is aten.linalg_solve_triangular.default and varies[:2] == [False, True]:
                return operations.solve_by_inverse(*args, **kwargs)
            if func in operations.REPLACED and (any(varies) or func in operations.SPLITS):
                return operations.REPLACED[func](*args, **kwargs)
            return func.decompose(*args, **kwargs)

    def _record(self, node: Node, result: Any, varies: bool) -> None:
        self._noted(node, result, varies)
        if isinstance(result, Tensor):
            self._bind(result, node)
        for index, part in enumerate(result if isinstance(result, list | tuple) else ()):
            self._record(self.graph.call_function(operator.getitem, (node, index)), part, varies)

    def _noted(self, node: Node, value: Any, varies: bool) -> Node:
        kept = operations.compact(value) if isinstance(value, Tensor) and not varies else value
        node.meta.update(value=value, constant=kept, varies=varies)
        return node

    def _bind(self, tensor: Tensor, node: Node) -> None:
        self._known[id(tensor)] = tensor, node, self._writes[_memory_of(tensor)]


def _memory_of(tensor: Tensor) -> int:
    return tensor.untyped_storage().data_ptr()


def leaves(values: Any) -> list[Any]:
    found = list[Any]()
    map_aggregate(values, found.append)
    return found
