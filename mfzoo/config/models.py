"""The model that a section of a YAML file, with its flags, describes."""

import inspect
from collections.abc import Callable
from typing import TYPE_CHECKING

from mfzoo.config.section import Section
from mfzoo.errors import OptionError

if TYPE_CHECKING:
    from mfzoo.models import Surrogate

Note = Callable[[str], None]


def build_model(section: Section, chain: bool = False, note: Note = lambda line: None) -> "Surrogate":
    """Return the model that a section describes, not yet fitted: one of levels, or that of a `chain`."""
    _, cls, options = choose_model(section, chain, note)
    return cls(**options.arguments(cls))


def choose_model(section: Section, chain: bool, note: Note) -> tuple[str, type["Surrogate"], Section]:
    """Return the model's name, its class, and its options. `note` is told of any that are left out."""
    from mfzoo.models import NestedCodes
    from mfzoo.models.registry import DEFAULT, MODELS, build, check_own

    in_file = section.values.get("name")
    name = section.name or str(in_file or DEFAULT)
    if chain and name != NestedCodes.name:
        raise OptionError(f"The model of `codes` is {NestedCodes.name}, not {name}. Leave its name out.")
    cls = NestedCodes if chain else type(build(name))
    if in_file in list(MODELS) and in_file != name:
        section = _carried_over(section, MODELS[str(in_file)], cls, note)
    if not chain:
        check_own(cls, section.options, MODELS)
    return name, cls, section.without("name")


def _carried_over(section: Section, old: type, new: type, note: Note) -> Section:
    """Leave out the file's options that only the model it names has, when a flag has chosen another."""
    only_old = inspect.signature(old).parameters.keys() - inspect.signature(new).parameters.keys()
    if dropped := [option for option in section.values if option in only_old]:
        note(f"{section.name} does not take the file's {', '.join(dropped)}.")
    return section.without(*dropped)
