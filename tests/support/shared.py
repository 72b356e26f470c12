"""Things that a test may need and a machine may lack. Their absence skips it, except in CI."""

import os
import shutil
from importlib.util import find_spec
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]


def absent(reason):
    if os.environ.get("CI"):
        pytest.fail(reason)
    pytest.skip(reason)


def real_data(name):
    """A file or folder of real market data, which is kept beside the repository."""
    path = ROOT.parent / "shared" / "data" / name
    if not path.exists():
        absent(f"needs real market data in ../shared/data/{name}")
    return path


def program(name):
    return shutil.which(name) or absent(f"needs {name} on PATH")


def package(name):
    return find_spec(name) or absent(f"needs the Python package {name}")
