"""The tutorial's steps work in an empty folder, and each shows all that it prints.

After a change to a default or a log line, ``ALIGNEXPORT_UPDATE=1 pytest tests/test_tutorial.py`` writes the
new output into the page. Then read whether the text around it still holds.
"""

import os
import re
import shlex

import pytest

from tests.places import ROOT
from tests.tools import run

PAGE = ROOT / "docs/tutorial.md"
STEP = re.compile(r"```(?P<language>sh|python)\n(?P<code>[^`]*)```\n\n```text\n(?P<shown>.*?)```", re.S)
DECIMAL = re.compile(r"\d+\.\d+")


def output_of(step, capsys):
    if step["language"] == "python":
        exec(step["code"], {})
        return re.sub(r" +\n", "\n", capsys.readouterr().out)
    program, *arguments = shlex.split(step["code"])
    assert program == "alignexport"
    result = run(*arguments)
    assert result.exit_code == 0, result.output
    return result.output.replace(os.sep, "/")


def assert_alike(shown, printed):
    """Words and counts must be the same. A decimal may round the other way on another machine."""
    assert DECIMAL.sub("#", shown) == DECIMAL.sub("#", printed), __doc__
    for ours, theirs in zip(DECIMAL.findall(shown), DECIMAL.findall(printed), strict=True):
        last_digit = 10 ** -len(ours.partition(".")[2])
        assert float(ours) == pytest.approx(float(theirs), abs=1.5 * last_digit), __doc__


def test_the_tutorial(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    page = PAGE.read_text(encoding="utf-8")
    steps = list(STEP.finditer(page))
    assert 2 * len(steps) == page.count("```") // 2, "each block of code is followed by its output"

    for step in steps:
        printed = output_of(step, capsys)
        assert "Warning" not in printed
        if os.environ.get("ALIGNEXPORT_UPDATE"):
            page = page.replace(step[0], f"```{step['language']}\n{step['code']}```\n\n```text\n{printed}```")
            PAGE.write_text(page, encoding="utf-8")
        else:
            assert_alike(step["shown"], printed)

    named = set(re.findall(r"`((?:study|results)/[\w.]+)`", page))
    assert named and all((tmp_path / name).is_file() for name in named)
