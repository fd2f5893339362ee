"""The operations of a function of `(q, d)` rows as a module that takes any `q`, with its constants folded.

Tracing with symbolic sizes would fail wherever the code branches on a fitted number. So it is traced twice on
real rows, and the sizes that differ between the two graphs become functions of `q`.
"""

import operator
from collections.abc import Iterator
from functools import cache, partial
from itertools import pairwise
from typing import Any

import torch
from torch import Tensor
from torch.fx import Graph, GraphModule, Node
from torch.fx.node import map_aggregate

from mfzoo.surrogate.export.recorder import Function, NotTraceableError, leaves, trace

aten = torch.ops.aten
ROWS = (7, 6, 5, 4, 3, 2)  # the code may take another way for more rows than, say, runs; then fewer are tried


def recorded(function: Function, x: Tensor) -> GraphModule:
    """Return the function as a module, given as many rows of inputs as `ROWS` needs.

    The `meta` of each node has its `dtype`, its `rank`, and the numbers that it holds `for_each_row`.
    """
    for (rows, more), (_, fewer) in pairwise((rows, trace(function, x[:rows].clone())) for rows in ROWS):
        if [node.target for node in more.nodes] == [node.target for node in fewer.nodes]:
            return _for_any_rows(dict(zip(more.nodes, fewer.nodes, strict=True)), rows)
    raise NotTraceableError("its steps depend on the number of rows")


def _for_any_rows(twins: dict[Node, Node], traced_rows: int) -> GraphModule:
    """Join the nodes of the graph for so many rows with their twins for one row less."""
    graph, root, copies = Graph(), torch.nn.Module(), dict[Node, Node]()
    x = graph.call_function(aten._to_copy.default, (graph.placeholder("x"),), {"dtype": torch.float64})
    rows = graph.call_method("size", (x, 0))
    x.meta.update(dtype=torch.float64)

    @cache
    def constant(node: Node) -> Node:
        name, values, shape = f"constant_{len(graph.nodes)}", node.meta["constant"], node.meta["value"].shape
        # No buffer, which `torch.load` would take for a number when it traces the module's code again.
        root.register_parameter(name, torch.nn.Parameter(values, requires_grad=False))
        stored = _described(graph.get_attr(name), node, node)
        if values.shape == shape:
            return stored
        return _described(graph.call_function(aten.expand.default, (stored, list(shape))), node, node)

    @cache
    def size(slope: int, offset: int) -> Node:
        scaled = rows if slope == 1 else graph.call_function(operator.mul, (rows, slope))
        return graph.call_function(operator.add, (scaled, offset)) if offset else scaled

    def joined(argument: Any, theirs: Iterator[int]) -> Any:
        if isinstance(argument, Node):
            return copies.get(argument) or constant(argument)
        if type(argument) is int and (slope := argument - next(theirs)):
            return size(slope, argument - slope * traced_rows)
        return argument

    for node, twin in twins.items():
        if node.op == "placeholder":
            shape = [rows, node.meta["value"].shape[1]]  # or too few columns could broadcast
            copies[node] = _described(graph.call_function(aten.reshape.default, (x, shape)), node, twin)
        elif node.op == "output":
            graph.output(tuple(copies[result] for result in leaves(node.args)))
        elif _sizes(node) != _sizes(twin) or not copies.keys().isdisjoint(node.all_input_nodes):
            arguments: Any = map_aggregate(
                (node.args, node.kwargs), partial(joined, theirs=iter(_sizes(twin)))
            )
            copies[node] = _described(graph.create_node(node.op, node.target, *arguments), node, twin)
    return GraphModule(root, graph, "ExportedModel")


def _described(new: Node, node: Node, twin: Node) -> Node:
    if isinstance(value := node.meta["value"], Tensor):
        for_each_row = value.numel() - twin.meta["value"].numel()
        new.meta.update(dtype=value.dtype, rank=value.ndim, for_each_row=for_each_row)
    return new


def _sizes(node: Node) -> list[int]:
    return [argument for argument in leaves((node.args, node.kwargs)) if type(argument) is int]
