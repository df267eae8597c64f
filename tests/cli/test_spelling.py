"""Dashes, underscores and case make no difference."""

import click
import pytest

from pyprophet_alignexport.cli.main import cli
from pyprophet_alignexport.cli.spelling import normalised
from tests.tools import OSW, export, refusal, run


def commands(command=cli, words=()):
    yield words, command
    if isinstance(command, click.Group):
        context = click.Context(command)
        for name in command.list_commands(context):
            yield from commands(command.get_command(context, name), (*words, name))


def test_other_spellings_give_the_same_export():
    usual = "matrix --max_alignment_pep 0.5 --no-exclude-decoys --level protein --no-consistent_top"
    other = "Matrix --max-alignment-pep=0.5 --no_exclude_decoys --level Protein --no-consistent-top"
    first, second = (export(*line.split(), "--in", OSW, "--out", "-").stdout for line in (usual, other))
    assert first == second != export("matrix", "--in", OSW, "--out", "-", "--level", "protein").stdout


def test_values_keep_their_spelling(tmp_path):
    out = tmp_path / "My-Table_1.TSV"
    options = [f"--in={OSW}", "--format=Legacy-Merged", f"--out={out}", "--max-alignment-pep=0.3"]
    result = run("--log_level", "warning", "export", *options)
    assert result.stderr == "" and list(tmp_path.iterdir()) == [out]


def test_the_other_commands():
    assert "no such file" in refusal("align", "--in", "missing", "--in-place")
    assert "--query_length" in run("align_ms1", "-h").stdout


@pytest.mark.parametrize(("words", "command"), list(commands()), ids=lambda x: getattr(x, "name", ""))
def test_every_command_has_a_short_help_flag_and_no_two_options_differ_only_in_spelling(words, command):
    assert run(*words, "-h").stdout == run(*words, "--helphelp").stdout != ""
    assert f"{command.name} --help' for help" in run(*words, "--unknown").stderr or isinstance(
        command, click.Group
    )
    flags = [flag for option in command.params for flag in (*option.opts, *option.secondary_opts)]
    assert len(set(map(normalised, flags))) == len(flags)
