"""An exported module as an ONNX file, which takes its rows a block at a time so that memory stays bounded."""

import json
from collections.abc import Mapping
from importlib.metadata import version
from typing import Any

from torch.fx import GraphModule

from mfzoo.surrogate.export.onnx_nodes import OnnxGraph, Translation, onnx

_OPSET, _IR_VERSION = 18, 8
_ENTRIES, _FEWEST_ROWS = 2**17, 4  # in one array of a block
_OUTPUTS = ("mean", "std")


def as_onnx(module: GraphModule, metadata: Mapping[str, Any]) -> bytes:
    """Return the file's content. `metadata` has the `inputs` and `outputs`; each entry becomes JSON."""
    inputs, outputs = len(metadata["inputs"]), len(metadata["outputs"])
    widest = max(node.meta.get("for_each_row", 0) for node in module.graph.nodes)
    block, whole = Translation(module, "block"), OnnxGraph("whole_")
    results = [_matrix(name, "block_rows", outputs) for name in block.outputs]
    used = {name for node in block.nodes for name in node.input}  # ONNX Runtime warns of any other constant
    constants = [constant for constant in block.constants if constant.name in used]
    body = onnx.helper.make_graph(
        block.nodes, "block", [_matrix("block", "block_rows", inputs)], results, constants
    )
    _scan(whole, body, max(_FEWEST_ROWS, _ENTRIES // widest), inputs, outputs)
    results = [_matrix(name, "rows", outputs) for name in _OUTPUTS]
    model = onnx.helper.make_model(
        onnx.helper.make_graph(
            whole.nodes, "mfzoo", [_matrix("x", "rows", inputs)], results, whole.constants
        ),
        opset_imports=[onnx.helper.make_opsetid("", _OPSET)],
        ir_version=_IR_VERSION,
        producer_name="mfzoo",
        producer_version=version("mfzoo"),
    )
    onnx.helper.set_model_props(
        model, {key: json.dumps(value, ensure_ascii=False) for key, value in metadata.items()}
    )
    return model.SerializeToString()


def _scan(graph: OnnxGraph, body: Any, most: int, inputs: int, outputs: int) -> None:
    """Run the `body` on equal blocks of at `most` so many rows. Zeros fill the last, and are cut off."""
    add, integers = graph.add, graph.integers
    rows = add("Shape", "x", end=1)
    count = add("Add", add("Div", rows, integers(most)), integers(1))
    each = add("Max", add("Div", add("Add", rows, add("Sub", count, integers(1))), count), integers(1))
    padded = add("Pad", "x", integers(0, 0, add("Sub", add("Mul", count, each), rows), 0))
    blocks = add("Reshape", padded, integers(count, each, inputs))
    found = graph.add_several(
        "Scan", [blocks], [f"{name}_blocks" for name in _OUTPUTS], body=body, num_scan_inputs=1
    )
    for name, values in zip(_OUTPUTS, found, strict=True):
        joined = add("Reshape", values, integers(-1, outputs))
        add("Slice", joined, integers(0), rows, integers(0), output=name)


def _matrix(name: str, rows: str, columns: int) -> Any:
    return onnx.helper.make_tensor_value_info(name, onnx.TensorProto.DOUBLE, [rows, columns])
