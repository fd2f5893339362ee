import subprocess
import sys
from pathlib import Path


def test_the_code_keeps_cudas_rules():
    command = [
        sys.executable,
        "-m",
        "pytest",
        "-q",
        "-p",
        "tests.devices.pretend",
        "tests/devices/on_device.py",
    ]
    done = subprocess.run(command, cwd=Path(__file__).parents[2], capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
