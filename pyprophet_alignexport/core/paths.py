"""Paths as users give them."""

import os
from collections.abc import Sequence
from pathlib import Path

StrPath = str | os.PathLike[str]
StrPaths = StrPath | Sequence[StrPath]


def as_paths(given: StrPaths) -> tuple[Path, ...]:
    """Return one path, or any number of them, as a tuple."""
    return (Path(given),) if isinstance(given, str | os.PathLike) else tuple(map(Path, given))
