"""Paths as users give them."""

import os
from collections.abc import Sequence
from pathlib import Path

StrPath = str | os.PathLike[str]
StrPaths = StrPath | Sequence[StrPath]


def as_paths(given: StrPaths) -> tuple[Path, ...]:
    """Return one path, or any number of them, as a tuple."""
    return (Path(given),) if isinstance(given, str | os.PathLike) else tuple(map(Path, given))


def last_name(given: StrPath) -> str:
    """Return what follows the last slash, of either kind on Windows. A `Path` would drop a final slash or dot."""
    return os.path.basename(given)  # noqa: PTH119
