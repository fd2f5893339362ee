"""A fitted model as an OpenMDAO component, with analytic partial derivatives."""

import re
from typing import Any

import numpy as np
import torch
from torch import Tensor

from mfzoo.errors import OptionError
from mfzoo.extras import require
from mfzoo.models import Surrogate
from mfzoo.surrogate.jacobian import jacobian

require("openmdao", "openmdao")

from openmdao.core.explicitcomponent import ExplicitComponent

__all__ = ["SurrogateComponent"]


class SurrogateComponent(ExplicitComponent):
    """The top level's prediction, with a variable for each input and each output of the model.

    A variable has the model's name for it, with `_` for whatever is no letter or digit. An input starts in
    the middle of the runs' range. A categorical one is a discrete input that takes its label.

    Args:
        model: fitted, and no batch of problems.
        vec_size: how many points each variable holds.
        std: add the predictive standard deviation of each output, as `NAME_std`.
        options: of any OpenMDAO component.

    Raises:
        OptionError: if the model is a batch, has no gradient, or has names that would then be the same.

    Example:
        >>> import openmdao.api as om
        >>> problem = om.Problem(reports=False)
        >>> problem.model.add_subsystem("wing", SurrogateComponent(model), promotes=["*"])
    """

    def __init__(self, model: Surrogate, vec_size: int = 1, std: bool = False, **options: Any) -> None:
        super().__init__(**options)
        if not isinstance(model, Surrogate):
            raise OptionError("An OpenMDAO component needs a fitted model. mfzoo.load opens a file.")
        if model.batch_shape or not model.differentiable:
            raise OptionError(
                "An OpenMDAO component needs the model of one problem, and one with a gradient."
            )
        self._surrogate, self._points, self._with_std = model, vec_size, std
        inputs, outputs = model.names.inputs_or_numbers(model.num_inputs), list(model.output_names)
        self._input_names = list(map(_variable, inputs))
        stds = [f"{name}_std" for name in outputs] if std else []
        self._output_names = list(map(_variable, outputs + stds))
        self._labels = {_variable(name): labels for name, labels in model.names.categories.items()}
        names = self._input_names + self._output_names
        if len(set(names)) < len(names):
            raise OptionError(
                f"Two of the model's inputs and outputs would have one name: {', '.join(names)}."
            )

    def setup(self) -> None:
        middles = self._surrogate.run_ranges().mean(0).tolist()
        for name, middle in zip(self._input_names, middles, strict=True):
            if name in self._labels:
                self.add_discrete_input(name, self._labels[name][0])
            else:
                self.add_input(name, np.full(self._points, middle))
        for name in self._output_names:
            self.add_output(name, np.zeros(self._points))
        self.declare_partials("*", "*", rows=np.arange(self._points), cols=np.arange(self._points))

    def compute(
        self, inputs: Any, outputs: Any, discrete_inputs: Any = None, discrete_outputs: Any = None
    ) -> None:
        values = self._predicted(self._rows(inputs, discrete_inputs)).cpu().numpy()
        for name, column in zip(self._output_names, values.T, strict=True):
            outputs[name] = column

    def compute_partials(self, inputs: Any, partials: Any, discrete_inputs: Any = None) -> None:
        slopes = jacobian(self._predicted, self._rows(inputs, discrete_inputs)).cpu().numpy()
        for row, output in enumerate(self._output_names):
            for column, name in enumerate(self._input_names):
                if name not in self._labels:
                    partials[output, name] = slopes[:, row, column]

    def _rows(self, inputs: Any, discrete: Any) -> Tensor:
        rows = np.empty((self._points, len(self._input_names)), object)
        for column, name in enumerate(self._input_names):
            rows[:, column] = discrete[name] if name in self._labels else inputs[name]
        return self._surrogate.checked_inputs(rows)

    def _predicted(self, x: Tensor) -> Tensor:
        prediction = self._surrogate.predict(x)
        return torch.column_stack([prediction.mean, prediction.std] if self._with_std else [prediction.mean])


def _variable(name: str) -> str:
    return re.sub(r"\W+", "_", name).strip("_") or "_"
