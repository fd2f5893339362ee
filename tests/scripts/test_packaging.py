"""What the package declares is what it uses. `scripts/check_install.py` tries the wheel itself."""

import ast
import subprocess
import sys
import tomllib
from importlib.metadata import packages_distributions
from pathlib import Path

import pytest
from packaging.requirements import Requirement
from packaging.utils import canonicalize_name

import mfzoo
from mfzoo.extras import require

ROOT = Path(__file__).parents[2]
PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
EXTRAS = PROJECT["optional-dependencies"]


def names(requirements):
    return {canonicalize_name(Requirement(line).name) for line in requirements}


def imported():
    """Return the top-level modules that the package imports anywhere, inside functions too."""
    modules = set()
    for path in ROOT.glob("mfzoo/**/*.py"):
        for node in ast.walk(ast.parse(path.read_bytes())):
            if isinstance(node, ast.Import):
                modules |= {alias.name for alias in node.names}
            elif isinstance(node, ast.ImportFrom):
                modules.add(node.module)
    return {module.partition(".")[0] for module in modules} - {"mfzoo", *sys.stdlib_module_names}


def test_every_import_is_declared():
    (everything,) = EXTRAS["all"]
    optional = [line for extra in Requirement(everything).extras for line in EXTRAS[extra]]
    declared, owners = names(PROJECT["dependencies"] + optional), packages_distributions()
    assert [module for module in imported() if not names(owners[module]) & declared] == []


def test_every_requirement_has_a_tested_version_in_its_range():
    lines = (ROOT / "scripts" / "tested-versions.txt").read_text().splitlines()
    tested = dict(line.split("==") for line in lines if not line.startswith("#"))
    optional = [line for extra in EXTRAS.keys() - {"peers"} for line in EXTRAS[extra]]
    for need in map(Requirement, PROJECT["dependencies"] + optional):
        assert need.name == "mfzoo" or tested[canonicalize_name(need.name)] in need.specifier, need


def test_a_missing_package_names_its_extra(monkeypatch):
    assert require("json", "parquet").loads("1") == 1
    monkeypatch.setitem(sys.modules, "xlrd", None)
    with pytest.raises(mfzoo.MissingExtraError, match=r'xlrd is not installed.*pip install "mfzoo\[excel\]"'):
        require("xlrd", "excel")


def test_every_public_name_exists():
    assert set(mfzoo.__all__) < set(dir(mfzoo))
    for name in dir(mfzoo):
        for member in getattr(getattr(mfzoo, name), "__all__", ()):
            assert hasattr(getattr(mfzoo, name), member)


def test_importing_the_package_does_not_wait_for_torch():
    code = "import sys, mfzoo; sys.exit('torch' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], cwd=ROOT).returncode == 0
