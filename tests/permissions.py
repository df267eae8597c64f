"""Let file permissions bind a test, also when root runs it."""

import ctypes
import os
import sys
from contextlib import contextmanager

import pytest

_CAPABILITIES_VERSION = 0x20080522
_OVER_FILES = 0b1111  # CAP_CHOWN, CAP_DAC_OVERRIDE, CAP_DAC_READ_SEARCH and CAP_FOWNER.


@contextmanager
def bound_by_permissions():
    """Put aside root's powers over files, in this thread and in those that it starts."""
    if os.name != "posix":
        pytest.skip("needs the permissions of Unix")
    if os.geteuid() != 0:
        yield
        return
    if sys.platform != "linux":
        pytest.skip("root ignores permissions")
    libc = ctypes.CDLL(None)
    header, sets = (ctypes.c_uint32 * 2)(_CAPABILITIES_VERSION, 0), (ctypes.c_uint32 * 6)()
    assert libc.capget(header, sets) == 0
    effective = sets[0]
    sets[0] = effective & ~_OVER_FILES
    assert libc.capset(header, sets) == 0
    try:
        yield
    finally:
        sets[0] = effective
        assert libc.capset(header, sets) == 0
