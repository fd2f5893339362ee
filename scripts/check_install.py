"""Build the wheel, install it outside the checkout, and use it.

    python scripts/check_install.py            the checkout as it is
    python scripts/check_install.py SOURCE     anything else that pip can build, such as git+file:///path

Nothing is downloaded. The new environment gets links to this one's packages, but only to those that the wheel
requires, so an undeclared dependency is missing there as it would be for a user.
"""

import os
import shlex
import subprocess
import sys
import sysconfig
import tempfile
import venv
import zipfile
from importlib.metadata import Distribution, PathDistribution, distribution
from pathlib import Path

import pandas as pd
from packaging.requirements import Requirement

ROOT = Path(__file__).resolve().parents[1]
PIP = (sys.executable, "-m", "pip", "--quiet")

# Every module imports with no extra installed, but those for OpenMDAO and ONNX, which name theirs.
IMPORT_ALL = """
import importlib, pkgutil, sys, mfzoo
assert mfzoo.__file__.startswith(sys.prefix), mfzoo.__file__
refused = []
for module in pkgutil.walk_packages(mfzoo.__path__, "mfzoo."):
    try:
        importlib.import_module(module.name)
    except mfzoo.errors.MissingExtraError:
        refused.append(module.name)
assert all("openmdao" in name or "onnx" in name for name in refused), refused
"""


def main(source: str = str(ROOT)) -> None:
    os.environ.pop("PYTHONPATH", None)
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        run(*PIP, "wheel", "--no-deps", "--no-build-isolation", "--wheel-dir", folder, source)
        (wheel,) = folder.glob("*.whl")
        check_files(wheel)
        programs = install(wheel, folder / "environment")
        run(programs / "python", "-c", IMPORT_ALL, cwd=folder)
        use(programs / "mfzoo", folder)
        print(f"{wheel.name} installs, fits, predicts and reports.")


def check_files(wheel: Path) -> None:
    shipped = zipfile.ZipFile(wheel).namelist()
    files = [path for path in ROOT.glob("mfzoo/**/*") if path.is_file() and "__pycache__" not in path.parts]
    wanted = {path.relative_to(ROOT).as_posix() for path in files if not path.name.startswith(".")}
    missing = (wanted | {"mfzoo/py.typed"}) - set(shipped)
    expect(not missing, f"The wheel lacks {', '.join(sorted(missing))}.")
    expect(any(name.endswith("licenses/LICENSE") for name in shipped), "The wheel lacks its licence.")


def install(wheel: Path, prefix: Path) -> Path:
    """Make an environment of the wheel and what it requires, and return the folder of its programs."""
    venv.create(prefix, symlinks=True)
    site = Path(sysconfig.get_path("purelib", "venv", {"base": prefix}))
    (metadata,) = (path for path in zipfile.Path(wheel).iterdir() if path.name.endswith(".dist-info"))
    for package in required(PathDistribution(metadata)):
        for top in {file.parts[0] for file in package.files} - {"..", "__pycache__"}:
            if not (site / top).exists():  # packages may share a folder
                (site / top).symlink_to(package.locate_file(top))
    run(*PIP, "--python", prefix / "bin" / "python", "install", "--no-index", wheel)
    return prefix / "bin"


def required(root: Distribution) -> list[Distribution]:
    """Return the installed packages that `root` needs without its extras, directly or not."""
    found, queue = {}, [(root, "")]
    while queue:
        package, extra = queue.pop()
        for need in map(Requirement, package.requires or []):
            if need.marker is None or need.marker.evaluate({"extra": extra}):
                for key in {(need.name, each) for each in ("", *need.extras)} - found.keys():
                    found[key] = distribution(need.name)
                    queue.append((found[key], key[1]))
    return list(found.values())


def use(mfzoo: Path, folder: Path) -> None:
    def command(line: str, status: int = 0) -> str:
        return run(mfzoo, *shlex.split(line), cwd=folder, status=status)

    runs = pd.read_csv(ROOT / "configs" / "cooling-fin.csv")
    runs.to_excel(folder / "runs.xlsx", index=False)
    runs.to_parquet(folder / "runs.parquet")
    runs.to_csv(folder / "runs.csv", index=False)

    command("fit runs.xlsx --outputs heat_w --out fin.mfzoo")
    command("predict fin.mfzoo runs.csv --out predicted.csv")
    top = pd.read_csv(folder / "predicted.csv").query("fidelity == 'high'")
    expect((top.heat_w_mean - top.heat_w).abs().max() < 0.2 * top.heat_w.std(), f"Poor predictions:\n{top}")
    command("report fin.mfzoo --out report.html")
    expect(
        "diameter_mm" in (folder / "report.html").read_text(encoding="utf-8"), "The report names no input."
    )
    refusal = command("fit runs.parquet --outputs heat_w", status=2)
    expect("mfzoo[parquet]" in refusal, f"The missing extra is not named: {refusal}")
    refusal = command("export fin.mfzoo --out fin.onnx", status=2)
    expect("mfzoo[onnx]" in refusal, f"The missing extra is not named: {refusal}")


def run(*command: str | Path, cwd: Path | None = None, status: int = 0) -> str:
    done = subprocess.run(command, cwd=cwd, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True)
    shown = shlex.join(map(str, command))
    expect(done.returncode == status, f"{done.stdout}\n{shown} ended with status {done.returncode}.")
    return done.stdout


def expect(holds: bool, complaint: str) -> None:
    if not holds:
        sys.exit(complaint)


if __name__ == "__main__":
    main(*sys.argv[1:])
