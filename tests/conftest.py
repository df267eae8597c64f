import pytest

pytest.register_assert_rewrite("tests.tools")

from tests import tools  # noqa: E402


@pytest.fixture(scope="session")
def clean():
    """The fixture experiment's default table. Do not change it."""
    return tools.table(tools.OSW)
