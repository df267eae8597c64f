"""Where test data lives, and what a test needs of the machine."""

import os
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parent.parent
FIXTURES = ROOT / "fixtures"
# Real public files, which the project cannot redistribute. docs/measurements.md lists them.
REAL = Path(os.environ.get("ALIGNEXPORT_DATA", ROOT.parent / "shared" / "data"))

needs_real_data = pytest.mark.skipif(not REAL.is_dir(), reason="the public data files are not here")
needs_unix = pytest.mark.skipif(os.name != "posix", reason="needs the signals, limits or files of Unix")


def allowed_here(name):
    """Return a file's name without the characters that this system forbids in one."""
    return name.translate(dict.fromkeys(map(ord, '"*?<>|:'))) if os.name == "nt" else name
