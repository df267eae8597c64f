"""The CPUs, memory and disk that a user lets a job have."""

import os
import re
from dataclasses import dataclass
from numbers import Integral
from pathlib import Path

from .errors import OptionError
from .paths import StrPath

_SIZE = re.compile(r"\s*(\d+\.?\d*|\.\d+)\s*([KMGT])(I?)B?\s*", re.IGNORECASE)


def size_in_bytes(text: str) -> int:
    """Read a size such as ``500MB``, ``4 GB`` or ``2GiB``."""
    match = _SIZE.fullmatch(str(text))
    if not match or float(match[1]) == 0:
        raise OptionError(f"--memory_limit must be a size such as 500MB or 4GB, not {text!r}")
    return int(float(match[1]) * (1024 if match[3] else 1000) ** ("KMGT".index(match[2].upper()) + 1))


@dataclass(frozen=True, kw_only=True)
class Resources:
    """What a job may use. None means what the machine, container or scheduler allows.

    Attributes
    ----------
    threads
        How many threads to work with.
    memory_limit
        The memory for the data, such as ``4GB``. Beyond it they spill to disk.
    temp_dir
        The folder to spill to.
    """

    threads: int | None = None
    memory_limit: str | None = None
    temp_dir: StrPath | None = None

    def __post_init__(self) -> None:
        if self.threads is not None:
            check_count("threads", self.threads)
        if self.memory_limit is not None:
            size_in_bytes(self.memory_limit)
        if self.temp_dir is not None and not Path(self.temp_dir).is_dir():
            raise OptionError(f"--temp_dir must be a folder that exists, not {os.fspath(self.temp_dir)!r}")


def check_count(name: str, value: object) -> None:
    if not isinstance(value, Integral) or int(value) < 1:
        raise OptionError(f"--{name} must be a whole number, 1 or more, not {value!r}")
