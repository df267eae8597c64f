"""Errors that a user can act on. Any other exception is a fault of ours."""

import errno
from collections.abc import Iterator
from contextlib import contextmanager

FULL_DISK = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)


class AlignExportError(Exception):
    """The root of our errors. The message is one line that names the cause."""


class InputError(AlignExportError):
    """An input file is missing, damaged, or lacks what the job needs."""


class TooSmallToAlign(InputError):
    """The input is sound, so an export can go on; but it has too few runs, times or links for an error rate."""


class OptionError(AlignExportError, ValueError):
    """An option has a value that cannot work."""


class OutputError(AlignExportError):
    """An output cannot be written."""


class ResourceError(AlignExportError):
    """The job ran out of memory or disk, or lost its cluster."""


@contextmanager
def held_in_memory(what: str, advice: str) -> Iterator[None]:
    """Turn a `MemoryError` of Python, NumPy or Arrow into a `ResourceError` about `what`."""
    try:
        yield
    except MemoryError as error:
        raise ResourceError(f"there is not enough memory for {what}; {advice}") from error
