"""What `--help` says is whole and true."""

import re

import pytest

from tests.tools import run


@pytest.mark.parametrize("group", [[], ["export"]])
def test_no_commands_description_is_cut_off(group):
    listed = run(*group, "--help").stdout.partition("Commands:")[2]
    assert listed.count(".\n") >= 4 and "..." not in listed


def test_inspect_names_no_option_that_it_lacks():
    text = run("inspect", "--help").stdout
    listed = re.findall(r"^  (?:-h, )?(--\S+)|/ (--\S+)", text, re.MULTILINE)
    assert set(re.findall(r"--[\w-]+", text)) == {first or second for first, second in listed}
