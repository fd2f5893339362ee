"""A simulator as something that can be started: its words, its input files and where it answers."""

import math
import os
import pickle
import sys
import warnings
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Self

import cloudpickle

from mfzoo.campaigns import call
from mfzoo.campaigns.campaign import Campaign, schema_of, simulators_of
from mfzoo.campaigns.domain import Domain
from mfzoo.campaigns.places import Place
from mfzoo.campaigns.records import Signature, Values
from mfzoo.campaigns.simulator import PLACEHOLDER, Simulator, check_function, literal, located
from mfzoo.campaigns.templates import Template
from mfzoo.data.checks import within
from mfzoo.errors import MfzooWarning, OptionError, unknown

STDOUT, STDERR = "stdout.txt", "stderr.txt"


@dataclass(frozen=True)
class Program:
    """A simulator of either kind as a command, with the file that it answers in."""

    words: list[str]
    answer: str
    outputs: tuple[str, ...]
    timeout: float
    function: bytes | None = field(default=None, repr=False)
    templates: Sequence[Template] = field(default=(), repr=False)
    places: Mapping[str, Place] = field(default_factory=dict)

    @classmethod
    def of(cls, simulator: Simulator, signature: Signature, example: Values | None = None) -> Self:
        """Return the program, once it is known that it can be started with inputs like those of `example`."""
        outputs, timeout = signature.outputs, simulator.timeout or math.inf
        if simulator.function is not None:
            check_function(simulator.function, signature.inputs)
            words = [literal(sys.executable), "-P", literal(call.__file__)]
            return cls(words, call.OUTPUTS, outputs, timeout, _packed(simulator.function))
        for name in simulator.read.keys() - set(outputs):
            raise OptionError(f"read: {unknown('output', name, outputs)}")
        words = located(simulator.command or (), signature.inputs)
        inputs = {name: (example or {}).get(name, 0.5) for name in signature.inputs}
        templates = [Template.read(name, source, inputs) for name, source in simulator.templates.items()]
        _check_templates(templates, words, signature, simulator.output_file)
        return cls(words, simulator.output_file or STDOUT, outputs, timeout, None, templates, simulator.read)


def programs_of(campaign: Campaign, domain: Domain) -> list[Program]:
    if os.name != "posix":
        raise OptionError(
            "A campaign stops simulators by their process groups, which Windows lacks. Use WSL."
        )
    example, programs = domain.typed(domain.points(domain.corners[:1])[0]), []
    for simulator, signature in zip(simulators_of(campaign), schema_of(campaign).simulators, strict=True):
        with within(simulator.name):
            programs.append(Program.of(simulator, signature, example))
    return programs


def _check_templates(
    templates: list[Template], words: list[str], signature: Signature, answer: str | None
) -> None:
    for template in templates:
        if template.name in (STDOUT, STDERR, call.INPUTS, answer) or template.name.startswith("."):
            raise OptionError(
                f"templates: a run's folder keeps the name {template.name} for itself. Choose another."
            )
    used = {match[1] for word in words for match in PLACEHOLDER.finditer(word)}
    used = used.union(*(template.placeholders for template in templates))
    if templates and (unused := [name for name in signature.inputs if name not in used]):
        message = (
            f"{signature.name}: no template or argument has a placeholder for {', '.join(unused)}. "
            f"If the solver should get it, write {{{unused[0]}}} there."
        )
        warnings.warn(message, MfzooWarning, stacklevel=2)


def _packed(function: Callable[..., Any]) -> bytes:
    try:
        pickled = cloudpickle.dumps(function)  # which, unlike pickle, takes lambdas and notebooks' functions
    except Exception as error:  # the user's objects decide what is raised
        raise OptionError(
            f"The function cannot be sent to another process ({error}). "
            "Define it at the top of a module, and let it open files and connections itself."
        ) from error
    return pickle.dumps((str(Path.cwd()), list(map(str, sys.path)), pickled))
