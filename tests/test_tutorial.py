"""The tutorial's commands work, and print what it shows."""

import re
import shlex
import subprocess
import sys

from tests.places import ROOT
from tests.tools import run

STEPS = re.findall(
    r"```sh\n(.*?)\n```(?:\n\n```text\n(.*?)\n```)?", (ROOT / "docs/tutorial.md").read_text(), re.S
)


def words_and_numbers(line):
    number = r"\d[\d,]*(?:\.\d+)?"
    return re.sub(number, "#", line).split(), [float(n.replace(",", "")) for n in re.findall(number, line)]


def is_like(shown, printed):
    """Numbers may differ a little with the versions of the numerical libraries."""
    (words, numbers), (other_words, others) = map(words_and_numbers, (shown, printed))
    return words == other_words and all(abs(a - b) <= 0.25 * a for a, b in zip(numbers, others, strict=True))


def test_the_tutorial(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("PYTHONPATH", str(ROOT))
    assert len(STEPS) == 4
    for command, shown in STEPS:
        program, *arguments = shlex.split(command)
        if program == "python":
            subprocess.run([sys.executable, *arguments], check=True, capture_output=True)
            continue
        result = run(*arguments)
        assert result.exit_code == 0 and "Warning" not in result.stderr
        for line in shown.splitlines():
            assert any(is_like(line, printed) for printed in result.output.splitlines()), line
    assert "Should I trust the recovery?" in (tmp_path / "tutorial/report.html").read_text()
