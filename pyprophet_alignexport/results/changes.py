"""Notice that another process wrote to an input while it was read."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path

from ..core.errors import InputError


@contextmanager
def unchanged(files: Iterable[Path]) -> Iterator[None]:
    """Raise `InputError` if one of `files` is not the same after the block as before it.

    That takes the place of whatever error the block raised, since half of a new file can cause any.
    """
    before = {file: stamp for file in files if (stamp := _stamp(file))}

    def check() -> None:
        for file, stamp in before.items():
            if _stamp(file) != stamp:
                raise InputError(f"{file}: another process wrote to it while it was read; try again")

    try:
        yield
    except Exception:
        check()
        raise
    check()


def _stamp(file: Path) -> tuple[int, int, int] | None:
    """None for a file that is not there. Whoever reads it reports that."""
    try:
        status = file.stat()
    except OSError:
        return None
    return status.st_ino, status.st_size, status.st_mtime_ns
