"""Tests that need TeX or the reference folder skip without them, but never in CI."""

import os
import shutil
from pathlib import Path

import pytest

# The tests run in parallel processes, whose BLAS threads would only fight for the cores.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")


def _need(present, reason):
    if not present:
        (pytest.fail if os.environ.get("CI") else pytest.skip)(reason)


@pytest.fixture
def shared():
    folder = Path(__file__).resolve().parent.parent / "shared"
    _need(folder.is_dir(), "needs the reference folder 'shared' beside the repository")
    return folder


@pytest.fixture
def tex():
    _need(shutil.which("pdflatex"), "needs pdflatex")
