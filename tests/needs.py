"""What tests need from outside: real data, programs and optional packages."""

import importlib.util
import os
import shutil
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]


def missing(reason):
    """Skip the test; under CI=true, where everything is installed, fail it."""
    if os.environ.get("CI") == "true":
        pytest.fail(reason)
    pytest.skip(reason, allow_module_level=True)


def data_folder():
    folder = Path(os.environ.get("PVSCOUT_DATA", ROOT.parent / "shared" / "data"))
    if not folder.is_dir():
        missing(f"no real data at {folder}; set PVSCOUT_DATA")
    return folder


def program(name):
    path = shutil.which(name, path=os.environ["PATH"] + os.pathsep + "/usr/sbin")
    if path is None:
        missing(f"{name} is not installed")
    return path


def package(name):
    if importlib.util.find_spec(name) is None:
        missing(f"the Python package {name} is not installed")
