"""The `pyprophet` program, with us installed from a wheel or a git URL outside the checkout."""

import os
import shutil
import subprocess
import sys
import sysconfig
import venv
from pathlib import Path

import pytest

from pyprophet_alignexport.plugin import is_ours
from tests.places import ROOT
from tests.tools import OSW, assert_same, copy_of, read_text, table

NOTICE = "is serving this export"
# Stock PyProphet asks a server for its latest version.
OFFLINE = """
import socket
def refuse(*_, **__):
    raise OSError("tests are offline")
socket.socket.connect = socket.getaddrinfo = refuse
"""


def call(*command, folder, **environment):
    inherited = {name: value for name, value in os.environ.items() if name != "PYTHONPATH"}
    done = subprocess.run(
        list(map(str, command)), cwd=folder, env=inherited | environment, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    return done


class Environment:
    """A new virtual environment that borrows this one's libraries, but none of its start-up hooks."""

    def __init__(self, folder):
        self.folder = folder
        venv.create(folder / "env", symlinks=True)
        self.python = folder / "env" / "bin" / "python"
        (self.site,) = (folder / "env" / "lib").glob("*/site-packages")
        (self.site / "borrowed.pth").write_text(sysconfig.get_path("purelib"))
        (self.site / "offline.py").write_text(OFFLINE)
        (self.site / "offline.pth").write_text("import offline")

    def pip(self, *arguments):
        return call(self.python, "-m", "pip", "--disable-pip-version-check", *arguments, folder=self.folder)

    def install(self, what):
        self.pip("install", "--no-index", "--no-deps", "--no-build-isolation", "--ignore-installed", what)

    def pyprophet(self, *arguments, **environment):
        script = Path(sysconfig.get_path("scripts"), "pyprophet")
        return call(self.python, script, *arguments, folder=self.folder, **environment)


@pytest.fixture
def source(tmp_path):
    folder = tmp_path / "source"
    shutil.copytree(ROOT / "pyprophet_alignexport", folder / "pyprophet_alignexport")
    for name in ("pyproject.toml", "README.md", "LICENSE", "pyprophet_alignexport.pth", ".gitignore"):
        shutil.copy(ROOT / name, folder)
    copy_of(OSW, tmp_path, "data.osw")
    return folder


def test_from_a_wheel(source, tmp_path, clean):
    call(sys.executable, "-m", "hatchling", "build", "-t", "wheel", folder=source)
    environment = Environment(tmp_path)
    environment.install(next((source / "dist").glob("*.whl")))
    shutil.rmtree(source)
    assert not (environment.site / "pyprophet").exists() and not (tmp_path / "env/bin/pyprophet").exists()
    templates = [path.relative_to(ROOT) for path in ROOT.glob("pyprophet_alignexport/**/templates/*")]
    assert templates and all((environment.site / path).is_file() for path in templates)

    assert environment.pyprophet("export", "tsv", "--in", "data.osw").stderr.count(NOTICE) == 1
    assert_same(read_text(tmp_path / "data.tsv"), clean)
    for flags, options in (
        ("--max_alignment_pep=0.5", {"max_alignment_pep": 0.5}),
        ("--no-use_alignment", {"use_alignment": False}),
    ):
        done = environment.pyprophet(
            "--log-level", "INFO", "export", "tsv", "--in", "data.osw", "--out", "-", flags
        )
        assert_same(read_text(done), table(OSW, **options))

    listed = environment.pyprophet("export", "-h").stdout
    assert "msstats" in listed and "score-plots" in listed
    assert (
        "--report" not in environment.pyprophet("export", "tsv", "--help", PYPROPHET_ALIGNEXPORT="0").stdout
    )
    environment.pip("uninstall", "--yes", "pyprophet-alignexport")
    assert "msstats" not in environment.pyprophet("export", "--help").stdout


@pytest.mark.skipif(not shutil.which("git"), reason="needs git")
def test_from_a_git_url(source, tmp_path):
    identity = ["-c", "user.name=test", "-c", "user.email=test@example.org", "-c", "commit.gpgsign=false"]
    for arguments in (["init"], ["add", "."], [*identity, "commit", "-m", "Add the source"]):
        call("git", *arguments, folder=source)
    environment = Environment(tmp_path)
    environment.install(f"git+{source.as_uri()}")
    shutil.rmtree(source)
    done = environment.pyprophet("export", "--in=./data.osw", "--format=legacy_merged", "--out=-")
    assert NOTICE in done.stderr
    assert_same(read_text(done), table(OSW, exclude_decoys=False))
    assert "inspect" in call(tmp_path / "env/bin/alignexport", "--help", folder=tmp_path).stdout


@pytest.mark.parametrize(
    ("line", "ours"),
    [
        ("export tsv --in a", True),
        ("--log-level DEBUG --no-log-colorize export matrix", True),
        ("export --in=a", True),
        ("--log_level=info --no_log_colorize export TSV -h", True),
        ("export -h", False),
        ("export parquet --in tsv", False),
        ("export --help", False),
        ("export", False),
        ("score --in export tsv", False),
        ("--version", False),
        ("", False),
    ],
)
def test_which_command_lines_we_serve(line, ours):
    assert is_ours(line.split()) is ours
