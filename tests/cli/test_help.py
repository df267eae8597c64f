"""What `--help` says is whole and true."""

import pytest

from tests.tools import run


@pytest.mark.parametrize("group", [[], ["export"]])
def test_no_commands_description_is_cut_off(group):
    listed = run(*group, "--help").stdout.partition("Commands:")[2]
    assert listed.count(".\n") >= 4 and "..." not in listed
