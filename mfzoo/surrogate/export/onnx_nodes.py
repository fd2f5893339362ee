"""The operations of an exported module as ONNX nodes.

`torch.onnx` takes some forty seconds for such a graph, and rounds its constants to single precision.
"""

import operator
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import torch
from torch import Tensor
from torch.fx import GraphModule, Node

from mfzoo.errors import OptionError
from mfzoo.extras import require

onnx = require("onnx", "onnx")

_TYPES = {
    torch.float64: onnx.TensorProto.DOUBLE,
    torch.float32: onnx.TensorProto.FLOAT,
    torch.int64: onnx.TensorProto.INT64,
    torch.int32: onnx.TensorProto.INT32,
    torch.bool: onnx.TensorProto.BOOL,
}
_LAST = 2**62  # an index beyond any end
# These take their arguments in the type of their result, and comparisons in that of their first.
_ELEMENTWISE = {
    "add": "Add",
    "sub": "Sub",
    "mul": "Mul",
    "div": "Div",
    "neg": "Neg",
    "reciprocal": "Reciprocal",
    "abs": "Abs",
    "sqrt": "Sqrt",
    "exp": "Exp",
    "log": "Log",
    "bmm": "MatMul",
    "mm": "MatMul",
    "maximum": "Max",
    "clamp_min": "Max",
    "minimum": "Min",
    "clamp_max": "Min",
    "detach": "Identity",
    "_to_copy": "Identity",
    "bitwise_and": "And",
    "bitwise_or": "Or",
    "bitwise_not": "Not",
}
_COMPARISONS = {"eq": "Equal", "lt": "Less", "le": "LessOrEqual", "gt": "Greater", "ge": "GreaterOrEqual"}


class OnnxGraph:
    """Nodes and constants, each of which is known by a name that starts with the `prefix`."""

    def __init__(self, prefix: str) -> None:
        self._prefix, self.nodes, self.constants = prefix, list[Any](), list[Any]()

    def add(self, kind: str, *inputs: str, output: str | None = None, **attributes: Any) -> str:
        return self.add_several(kind, inputs, [output or self._new_name()], **attributes)[0]

    def add_several(
        self, kind: str, inputs: Sequence[str], outputs: list[str], **attributes: Any
    ) -> list[str]:
        self.nodes.append(onnx.helper.make_node(kind, inputs, outputs, **attributes))
        return outputs

    def constant(self, values: Tensor) -> str:
        self.constants.append(onnx.numpy_helper.from_array(np.asarray(values.cpu()), self._new_name()))
        return self.constants[-1].name

    def integers(self, *values: int | str) -> str:
        """Return a vector of numbers, and of the vectors of one number that have these names."""
        if not any(isinstance(value, str) for value in values):
            return self.constant(torch.tensor(values, dtype=torch.long, device="cpu"))
        return self.add(
            "Concat", *(each if isinstance(each, str) else self.integers(each) for each in values), axis=0
        )

    def _new_name(self) -> str:
        return f"{self._prefix}{len(self.nodes) + len(self.constants)}"


class Translation(OnnxGraph):
    """A module's graph, from the input called `x` to those whose names are in `outputs`."""

    def __init__(self, module: GraphModule, x: str) -> None:
        super().__init__("step_")
        self._names = dict[Node, Any]()
        for node in module.graph.nodes:
            if node.op == "output":
                self.outputs = [self._names[each] for each in node.args[0]]
            elif node.op == "get_attr":
                self._names[node] = self.constant(module.get_parameter(str(node.target)))
            elif node.op == "call_method":  # the number of rows
                self._names[node] = self.add("Shape", x, end=1)
            else:
                self._names[node] = x if node.op == "placeholder" else self._call(node)

    def _call(self, node: Node) -> Any:
        if node.target is operator.getitem:
            return self._names[node.all_input_nodes[0]][node.args[1]]
        if node.target in (operator.add, operator.mul):  # of sizes
            return self.add(node.target.__name__.capitalize(), *map(self._sizes, node.args))
        name = node.target.overloadpacket.__name__  # type: ignore[union-attr]
        if name in _ELEMENTWISE:
            parts = [self._as(node.meta["dtype"], each) for each in node.args]
            if "alpha" in node.kwargs:
                parts[1] = self.add("Mul", parts[1], self._as(node.meta["dtype"], node.kwargs["alpha"]))
            return self.add(_ELEMENTWISE[name], *parts)
        if name in _COMPARISONS:
            dtype = node.all_input_nodes[0].meta["dtype"]
            return self.add(_COMPARISONS[name], *(self._as(dtype, each) for each in node.args))
        method: Callable[..., Any] | None = getattr(self, f"_{name}_node", None)
        if method is None:
            raise OptionError(f"Cannot write this model as ONNX, which lacks its operation {name}.")
        return method(node, *node.args)

    def _as(self, dtype: torch.dtype, value: Any) -> str:
        if not isinstance(value, Node):
            return self.constant(torch.tensor(value, dtype=dtype, device="cpu"))
        name = self._names[value]
        return name if value.meta.get("dtype", dtype) == dtype else self.add("Cast", name, to=_TYPES[dtype])

    def _sizes(self, *sizes: Any) -> str:
        return self.integers(*(self._names[size] if isinstance(size, Node) else size for size in sizes))

    # One method for each further operation, with that operation's arguments.

    def _reshape_node(self, _: Node, x: Node, shape: list[Any]) -> str:
        return self.add("Reshape", self._names[x], self._sizes(*shape), allowzero=1)

    def _expand_node(self, _: Node, x: Node, shape: list[Any]) -> str:
        return self.add("Expand", self._names[x], self._sizes(*(1 if size == -1 else size for size in shape)))

    def _unsqueeze_node(self, _: Node, x: Node, axis: int) -> str:
        return self.add("Unsqueeze", self._names[x], self.integers(axis))

    def _squeeze_node(self, node: Node, x: Node, axis: int) -> str:
        same = node.meta["rank"] == x.meta["rank"]
        return self._names[x] if same else self.add("Squeeze", self._names[x], self.integers(axis))

    def _permute_node(self, _: Node, x: Node, order: list[int]) -> str:
        return self.add("Transpose", self._names[x], perm=[axis % len(order) for axis in order])

    def _transpose_node(self, node: Node, x: Node, first: int, second: int) -> str:
        order = list(range(node.meta["rank"]))
        order[first], order[second] = order[second], order[first]
        return self._permute_node(node, x, order)

    def _slice_node(self, _: Node, x: Node, axis: int = 0, start: Any = None, end: Any = None) -> str:
        ends = start or 0, _LAST if end is None else end
        return self.add("Slice", self._names[x], *map(self._sizes, ends), self.integers(axis))

    def _select_node(self, node: Node, x: Node, axis: int, index: int) -> str:
        return self._index_select_node(node, x, axis, index)

    def _index_select_node(self, _: Node, x: Node, axis: int, index: Any) -> str:
        return self.add("Gather", self._names[x], self._as(torch.long, index), axis=axis)

    def _cat_node(self, node: Node, parts: list[Node], axis: int = 0) -> str:
        return self.add("Concat", *(self._as(node.meta["dtype"], part) for part in parts), axis=axis)

    def _where_node(self, node: Node, condition: Node, *choices: Node) -> str:
        return self.add(
            "Where", self._names[condition], *(self._as(node.meta["dtype"], each) for each in choices)
        )

    def _pow_node(self, node: Node, x: Node, power: float) -> str:
        base = self._names[x]
        if power == 2:
            return self.add("Mul", base, base)
        return self.add("Pow", base, self._as(node.meta["dtype"], power))

    def _sum_node(
        self, node: Node, x: Node, axes: list[int], keep: bool = False, kind: str = "ReduceSum"
    ) -> str:
        # ONNX Runtime does not reduce an empty array along a negative axis.
        positive = self.integers(*(axis % x.meta["rank"] for axis in axes))
        return self.add(kind, self._as(node.meta["dtype"], x), positive, keepdims=int(keep))

    def _mean_node(self, node: Node, x: Node, axes: list[int], keep: bool = False) -> str:
        return self._sum_node(node, x, axes, keep, "ReduceMean")

    def _any_node(self, _: Node, x: Node, axis: int) -> str:
        count = self.add(
            "ReduceSum", self._as(torch.long, x), self.integers(axis % x.meta["rank"]), keepdims=0
        )
        return self.add("Cast", count, to=_TYPES[torch.bool])

    def _new_full_node(self, node: Node, _: Node, shape: list[Any], value: float) -> str:
        return self.add("Expand", self._as(node.meta["dtype"], value), self._sizes(*shape))

    def _new_ones_node(self, node: Node, like: Node, shape: list[Any]) -> str:
        return self._new_full_node(node, like, shape, 1)

    def _new_zeros_node(self, node: Node, like: Node, shape: list[Any]) -> str:
        return self._new_full_node(node, like, shape, 0)

    def _topk_node(self, node: Node, x: Node, count: int, axis: int, largest: bool) -> list[str]:
        inputs = [self._names[x], self.integers(count)]
        outputs = [f"{node.name}_values", f"{node.name}_places"]
        return self.add_several("TopK", inputs, outputs, axis=axis, largest=int(largest))
