import os

import pytest

# Tests run side by side, so each is told, as by a scheduler, that it has one core. Threads that wait for a busy
# core would nearly double the suite's time. The tests of several threads ask for them by name.
os.environ |= {"NSLOTS": "1", "OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}

pytest.register_assert_rewrite("tests.tools")

from tests import tools  # noqa: E402


@pytest.fixture(scope="session")
def clean():
    """The fixture experiment's default table. Do not change it."""
    return tools.table(tools.OSW)
