"""Models to and from model files. A file holds numbers and names; the user's own code stays with the user."""

import dataclasses
import numbers
import os
import typing
import warnings
from collections.abc import Collection, Mapping
from functools import partial
from typing import Any

import torch

from mfzoo.data import model_file
from mfzoo.data.dataset import Names
from mfzoo.errors import MfzooWarning, ModelFileError, OptionError, unknown
from mfzoo.surrogate import regressor_spec
from mfzoo.surrogate.stages import StagedModel

Path = str | os.PathLike[str]
Models = Mapping[str, type[StagedModel]]


def save(model: StagedModel, path: Path, without: Collection[str]) -> None:
    without = [without] if isinstance(without, str) else list(without)
    for name in without:
        if name not in model.options:
            raise OptionError(unknown("option", name, model.options))
    description = {
        "name": type(model).name,
        "options": {
            name: _plain(name, value) for name, value in model.options.items() if name not in without
        },
        "without": without,
        "names": dataclasses.asdict(model.names),
        "given_tensors": model.given_tensors,
    }
    model_file.write(path, description, model.state_dict() | {"probe": model.probe()})


def load(path: Path, models: Models, supplied: dict[str, Any]) -> Any:
    description, tensors = model_file.read(path)
    try:
        model = _unfitted(path, description, models, supplied)
        model.names = _names(**description["names"])
        model.given_tensors = description["given_tensors"]
        model.load_state_dict(tensors)
        same = torch.allclose(model.probe(), tensors["probe"], rtol=1e-3, atol=1e-3)
    except (KeyError, TypeError, IndexError, AttributeError, RuntimeError) as error:
        if not supplied:
            raise model_file.damaged(path, f"{type(error).__name__}: {error}") from error
        same = False
    if supplied and not same:
        raise ModelFileError(f"{path} was fitted with another {' or '.join(supplied)}. Give the same one.")
    if not same:
        message = f"{path} predicts differently here than where it was saved. Check the libraries' versions."
        warnings.warn(message, MfzooWarning, stacklevel=3)
    return model


def _names(**stored: Any) -> Names:
    def as_tuples(value: Any) -> Any:
        if isinstance(value, dict):
            return {key: as_tuples(each) for key, each in value.items()}
        return tuple(map(as_tuples, value)) if isinstance(value, list) else value

    return Names(**as_tuples({part: value for part, value in stored.items() if value is not None}))


def _plain(name: str, value: Any) -> Any:
    """Return an option as JSON holds it."""
    if value is None or isinstance(value, str | bool):
        return value
    if isinstance(value, numbers.Real):
        return int(value) if isinstance(value, numbers.Integral) else float(value)
    if isinstance(value, list | tuple):
        return [_plain(name, item) for item in value]
    if isinstance(value, StagedModel):
        return {
            "model": value.name,
            "options": {key: _plain(name, each) for key, each in value.options.items()},
        }
    if regressor_spec.is_listed(value):
        return regressor_spec.to_json(value, partial(_plain, name))
    if dataclasses.is_dataclass(value) and type(value).__module__.startswith("mfzoo."):
        return {field.name: _plain(name, getattr(value, field.name)) for field in dataclasses.fields(value)}
    raise ModelFileError(
        f"Cannot save the option {name}: it is your own {type(value).__name__}, and a model file stores no "
        f"code. Use model.save(path, without=[{name!r}]) and later mfzoo.load(path, {name}=...), or refit "
        "with one of the named choices."
    )


def _typed(kind: type[StagedModel], options: dict[str, Any], models: Models) -> dict[str, Any]:
    """Rebuild the options that are objects: models, dataclasses of the declared type, and regressors."""
    declared = {field.name: field.type for field in dataclasses.fields(kind)}

    def rebuild(name: str, value: Any) -> Any:
        if isinstance(value, dict) and value.keys() == {"model", "options"}:
            inner = models[value["model"]]
            return inner(**_typed(inner, value["options"], models))
        candidates = (declared[name], *typing.get_args(declared[name]))
        build: Any = next(filter(dataclasses.is_dataclass, candidates), None)
        return build(**value) if build and value is not None else regressor_spec.from_json(value)

    return {name: rebuild(name, value) for name, value in options.items()}


def _unfitted(
    path: Path, description: dict[str, Any], models: Models, supplied: dict[str, Any]
) -> StagedModel:
    name = description["name"]
    newer = ModelFileError(f"{path} holds a {name!r} model from a newer mfzoo. Upgrade mfzoo to open it.")
    if name not in models or not set(description["options"]) <= set(models[name].__dataclass_fields__):
        raise newer
    _check_supplied(path, description["without"], supplied)
    try:
        return models[name](**_typed(models[name], description["options"], models), **supplied)
    except OptionError as error:
        if supplied:
            raise
        raise newer from error


def _check_supplied(path: Path, without: list[str], supplied: dict[str, Any]) -> None:
    if set(supplied) != set(without):
        call = ", ".join(["path", *(f"{name}=..." for name in without)])
        lacks = f"was saved without its {' and '.join(without)}" if without else "is complete as it is"
        raise ModelFileError(f"{path} {lacks}. Open it in Python with mfzoo.load({call}).")
