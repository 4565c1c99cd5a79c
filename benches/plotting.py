"""Makes Matplotlib importable, from a virtual environment under the target directory."""

import os
import subprocess
import sys
import sysconfig
from pathlib import Path

# Another version may draw the same figures differently.
MATPLOTLIB = "matplotlib==3.11.2"
TARGET = Path(__file__).resolve().parent.parent / os.environ.get("CARGO_TARGET_DIR", "target")


def install() -> None:
    """Call it before importing `linechart`. Only the first call needs the network."""
    home = TARGET / f"python-charts-{sys.implementation.cache_tag}"
    if not (home / "bin/pip").exists() and subprocess.call([sys.executable, "-m", "venv", home]):
        sys.exit("error: charts need Python's venv, which Debian has in python3-venv")
    pip = [str(home / "bin/python"), "-m", "pip", "--quiet", "--disable-pip-version-check"]
    if subprocess.call([*pip, "install", MATPLOTLIB]):
        sys.exit(f"error: cannot install {MATPLOTLIB}")
    sys.path.insert(0, sysconfig.get_path("purelib", "venv", {"base": str(home)}))
