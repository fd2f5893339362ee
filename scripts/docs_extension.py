"""Lets the API reference show all of a model's options, and every example as code."""

from typing import Any

import griffe


class Docstrings(griffe.Extension):
    def on_instance(self, *, obj: griffe.Object, **_: Any) -> None:
        if not obj.docstring:
            return
        if any(str(each.value) == "with_all_options" for each in getattr(obj, "decorators", ())):
            obj.docstring.value = griffe.dynamic_import(obj.path).__doc__  # it gains them only on import
        obj.docstring.value = obj.docstring.value.replace("\nExample:\n", "\nExamples:\n")
