import re
from importlib.util import find_spec

import click
import pytest

import pyprophet_alignexport as api
from pyprophet_alignexport.cli.main import cli
from tests.places import ROOT
from tests.tools import OSW, export, run

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def commands(group=cli):
    context = click.Context(group)
    for name in group.list_commands(context):
        command = group.get_command(context, name)
        yield from commands(command) if isinstance(command, click.Group) else [command]


def test_every_option_and_public_name_is_documented_and_every_help_has_an_example():
    words = set(re.findall(r"[\w-]+", " ".join(page.read_text() for page in PAGES)))
    for command in commands():
        assert "Example" in command.help, command.name
        for option in command.params:
            assert option.name == "help" or words & {*option.opts, *option.secondary_opts}, option.opts
    assert set(api.__all__) <= words


def test_documented_command_lines_use_options_that_exist():
    flags = {}
    for command in commands():
        flags[command.name] = {
            flag for option in command.params for flag in (*option.opts, *option.secondary_opts)
        }
    lines = re.findall(
        r"^alignexport (?:export )?([\w-]+) (.*)", "\n".join(p.read_text() for p in PAGES), re.M
    )
    assert len(lines) > 10
    for name, arguments in lines:
        assert set(re.findall(r"--[\w-]+", arguments)) <= flags[name], (name, arguments)


def test_the_benchmarks_that_the_manual_names_exist():
    names = set(re.findall(r"-m (benchmarks\.\w+)", " ".join(page.read_text() for page in PAGES)))
    assert names and [name for name in names if not find_spec(name)] == []


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
        file = page.parent / target if target else page
        assert file.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", file.read_text(), re.M)
            assert anchor in {re.sub(r"[^\w -]", "", text.lower()).replace(" ", "-") for text in headings}


def test_the_python_example_runs(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    run("example", "study")
    exec(re.search(r"```python\n(.*?)```", (ROOT / "docs/python.md").read_text(), re.S)[1], {})
    assert re.fullmatch(r"[1-9]\d+ recovered\n", capsys.readouterr().out)


def test_the_funnel_is_current():
    funnel = re.search(r"```\n( +504.*?)```", (ROOT / "docs/export.md").read_text(), re.S)[1]
    assert funnel in export("tsv", "--in", OSW, "--out", "-").stderr
