"""Write a saved model as an ONNX file, which runs without mfzoo or torch."""

from pathlib import Path
from types import SimpleNamespace
from typing import Any

import mfzoo
from mfzoo.cli.arguments import Arguments, text
from mfzoo.cli.groups import refuse_folder
from mfzoo.cli.output import check_output, note
from mfzoo.cli.queries import input_names, level_index, level_labels
from mfzoo.cli.replacing import refuse_replacing
from mfzoo.data.files import write_atomically
from mfzoo.wording import some


def declare(arguments: Arguments) -> None:
    arguments.add("model", "a file that `mfzoo fit --out` or `model.save` wrote", type=text)
    arguments.add_out("the file to write; by default NAME.onnx for NAME.mfzoo")
    arguments.add(
        "--level", "the label of the level to predict; by default the top", type=text, metavar="LABEL"
    )
    arguments.add("--noise", "predict a new measurement, noise included", False, action="store_true")


def run(settings: SimpleNamespace) -> None:
    refuse_folder(settings.model, "export")
    out = settings.out or f"{Path(settings.model).stem}.onnx"
    check_output(out, [settings.model])
    refuse_replacing(out, settings.force)
    from mfzoo.cli.predictions import output_names
    from mfzoo.surrogate.export.onnx_file import as_onnx

    model = mfzoo.load(settings.model)
    level = level_index(model, settings.level)
    module = model.export(level, settings.noise)
    inputs, outputs = input_names(model), output_names(model, level)
    metadata: dict[str, Any] = {
        "inputs": inputs,
        "outputs": outputs,
        "categories": dict(model.names.categories),
        "level": level_labels(model)[level],
        "noise": settings.noise,
        "calibrated": model.calibrated(),
    }
    if (times := model.curve_times(level)) is not None:
        metadata["times"] = times.tolist()
    write_atomically(out, as_onnx(module, metadata))
    note(f"wrote {out}. Its x has the columns {some(inputs, 8)}; its mean and std have {some(outputs, 8)}.")
    for name, labels in model.names.categories.items():
        places = [f"{place} for {label}" for place, label in enumerate(labels)]
        note(f"give {name} as a number: {some(places, 8)}.")
