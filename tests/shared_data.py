"""Finds data that may not be redistributed, and components that may not be installed."""

import os
import shutil
from pathlib import Path

import pytest

SHARED = Path(os.environ.get("RSBANDIT_SHARED", Path(__file__).resolve().parents[2] / "shared"))


def shared_file(name):
    """Return a file of the data folder beside the checkout, or skip the test."""
    if not (SHARED / name).exists():
        pytest.skip(
            f"{name} is not distributed with the project; set RSBANDIT_SHARED to its folder"
        )
    return SHARED / name


def component(name):
    """Return the path of an installed program. Without it the test skips, or fails in CI."""
    path = shutil.which(name)
    if path is None:
        (pytest.fail if os.environ.get("CI") else pytest.skip)(f"{name} is not installed")
    return path
