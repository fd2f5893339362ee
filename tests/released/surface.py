"""What programs rely on: public names and parameters, flags, YAML keys, stored tensors and summary labels.

`python -m tests.released.surface` adds to `surface.json` whatever is new. It never changes an entry there.
"""

import contextlib
import importlib
import inspect
import io
import json
import re
import tempfile
from pathlib import Path

import yaml

import mfzoo
from mfzoo.cli.main import COMMANDS, main

FOLDER = Path(__file__).parent
PINNED = FOLDER / "surface.json"

PACKAGES = ["", ".acquisition", ".campaigns", ".evaluation", ".kernels", ".models", ".problems", ".sklearn"]
DOCUMENTED = {
    "mfzoo.data.designs": ["latin_hypercube", "nest"],
    "mfzoo.problems.chains": ["ballistic_range", "cone_drag"],
    "mfzoo.problems.fin": ["handbook_heat", "solved_heat"],
    "mfzoo.training.lightning": ["StageModule"],
    "mfzoo.training.trainer": ["quiet_trainer"],
}
# A model's other methods are the hooks by which it is written.
OF_A_MODEL = {
    *("predict", "sample", "loo", "summary", "save", "prepare", "fitted", "options", "differentiable"),
    *("posterior", "condition_on_observations", "fantasize", "state_dict", "load_state_dict"),
    *("batch_shape", "device", "num_inputs", "num_outputs", "num_levels", "modelled_levels"),
    *("grid", "variance_parts", "codes", "columns", "bounds"),
}

_UNKNOWN = {"no such key": 1}
_PARK = {"problem": "park", "sizes": [8, 4]}
_CAMPAIGN = {"bounds": {"x": [0, 1]}, "outputs": "y", "budget": 1}
# Each file has an unknown key at one place, so that the command lists the keys that it takes there.
FILES = {
    **{command: (command, _UNKNOWN) for command in ("fit", "run", "study")},
    "fit: codes": ("fit", {"codes": [_UNKNOWN, _UNKNOWN]}),
    "run: levels": ("run", _CAMPAIGN | {"levels": [_UNKNOWN]}),
    "study: figures": ("study", {"figures": [_UNKNOWN], "models": "ar1", "cases": [_PARK]}),
    "study: a problem": ("study", {"models": "ar1", "cases": [_PARK | _UNKNOWN]}),
    "study: a table": ("study", {"models": "ar1", "cases": [{"table": "runs.csv"} | _UNKNOWN]}),
    "study: sweep": ("study", {"models": "ar1", "cases": [_PARK | {"sweep": _UNKNOWN}]}),
    "study: slices": ("study", {"models": "ar1", "cases": [_PARK | {"slices": [_UNKNOWN]}]}),
    "study of chains": ("study", {"chains": []} | _UNKNOWN),
    "study of chains: models": ("study", {"models": [_UNKNOWN], "chains": [{"problem": "cone", "sizes": 8}]}),
    "study of chains: chains": ("study", {"models": [{"label": "a"}], "chains": [_UNKNOWN]}),
    "study of curves": ("study", {"curves": {}} | _UNKNOWN),
    "study of curves: curves": ("study", {"models": "time-series", "curves": _UNKNOWN}),
}


def signatures():
    """Return the parameters of each public function, class and method. Any other public name has `None`."""
    modules = {f"mfzoo{name}": importlib.import_module(f"mfzoo{name}").__all__ for name in PACKAGES}
    found = {}
    for module, names in (modules | DOCUMENTED).items():
        for name in names:
            value = getattr(importlib.import_module(module), name)
            found[f"{module}.{name}"] = _parameters(value)
            for member in _members(value) if inspect.isclass(value) else ():
                found[f"{module}.{name}.{member}"] = _parameters(getattr(value, member))
    return found


def flags():
    return {name: sorted(set(re.findall(r"(?<![\w-])--?[a-z][\w-]*", _usage(name)))) for name in COMMANDS}


def keys():
    return {place: _listed_keys(*file) for place, file in FILES.items()}


def labels():
    """Return what `summary().levels` is indexed by, for each stored model."""
    summaries = {path.stem: mfzoo.load(path).summary() for path in sorted(FOLDER.glob("*.mfzoo"))}
    return {
        f"{stem}, level {level}": list(values)
        for stem, summary in summaries.items()
        for level, values in summary.levels.items()
    }


def _members(cls):
    own = [vars(base) for base in cls.__mro__ if base.__module__.startswith("mfzoo")]
    names = sorted({name for each in own for name in each if not name.startswith("_")})
    if issubclass(cls, mfzoo.models.Surrogate):
        return [name for name in names if name in OF_A_MODEL]
    if cls.__name__ == "StageModule":  # its methods are Lightning's to call
        return []
    return [name for name in names if not name.startswith("set_") or name == "set_X_pending"]


def _parameters(value):
    """Return each parameter as `[name, kind]`, and its default as a third entry if it has one."""
    if not (inspect.isfunction(value) or inspect.ismethod(value) or inspect.isclass(value)):
        return None
    if inspect.isclass(value) and issubclass(value, BaseException):
        return None
    built = inspect.isclass(value) and value.__init__ is not object.__init__
    parameters = list(inspect.signature(value.__init__ if built else value).parameters.values())
    return [
        [each.name, each.kind.description] + [_shown(each.default)] * (each.default is not each.empty)
        for each in parameters
        if each.name != "self"
    ]


def _shown(default):
    plain = default is None or isinstance(default, str | int | float) or default == ()
    return repr(default) if plain else "..."


def _printed(*words):
    with contextlib.redirect_stdout(io.StringIO()) as text, contextlib.redirect_stderr(text):
        main(words)
    return text.getvalue()


def _usage(command):
    return _printed(command, "--help").partition("\n\n")[0]


def _listed_keys(command, content):
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        Path("file.yaml").write_text(yaml.safe_dump(content))
        message = _printed(command, "--config", "file.yaml")
    listed = re.search(r"no such key.*Choose from: (.*)\.", message)
    assert listed, message
    return sorted(listed[1].split(", "))


def pin_what_is_new():
    pinned = json.loads(PINNED.read_text()) if PINNED.exists() else {}
    sections = []
    for read in (signatures, flags, keys, labels):
        entries = read() | pinned.get(read.__name__, {})
        lines = (f"  {json.dumps(name)}: {json.dumps(entry)}" for name, entry in entries.items())
        sections.append(f' "{read.__name__}": {{\n' + ",\n".join(lines) + "\n }")
    PINNED.write_text("{\n" + ",\n".join(sections) + "\n}\n")


if __name__ == "__main__":
    pin_what_is_new()
