"""Outputs appear whole or not at all, and users' text stays text."""

import json
import os
import signal
import subprocess
import sys
import time
from importlib.metadata import version

import pyarrow.parquet as pq
import pytest

from pyprophet_alignexport.export.diagnostics import summary
from pyprophet_alignexport.output.atomic import Outputs
from tests.places import needs_unix
from tests.tools import OSW, bent, copy_of, export, fixture, links_file, read_text, refusal, run, table

COMMAND = [sys.executable, "-m", "pyprophet_alignexport", "export", "tsv", "--in", str(OSW)]


@pytest.fixture
def folders(tmp_path):
    """An earlier output, and arguments that write over it with scratch space beside it."""
    (tmp_path / "scratch").mkdir()
    (tmp_path / "out.tsv").write_text("earlier")
    yield ["--out", str(tmp_path / "out.tsv"), "--temp_dir", str(tmp_path / "scratch")]
    assert sorted(path.name for path in tmp_path.rglob("*")) == ["out.tsv", "scratch"]
    assert (tmp_path / "out.tsv").read_text() == "earlier"


def test_an_interrupt_after_the_table_is_written_publishes_nothing(folders, tmp_path, monkeypatch):
    def interrupt(*_):
        raise KeyboardInterrupt

    monkeypatch.setattr(summary, "write_summary", interrupt)
    assert run("export", "tsv", "--in", OSW, *folders, "--summary", tmp_path / "s.json").exit_code == 1


@needs_unix
def test_a_schedulers_sigterm_leaves_nothing(folders, tmp_path):
    with subprocess.Popen(
        [*COMMAND, *folders, "--report", tmp_path / "r.html"], stderr=subprocess.PIPE
    ) as job:
        while not any((tmp_path / "scratch").iterdir()) and job.poll() is None:
            time.sleep(0.002)
        job.stderr.readline()
        job.send_signal(signal.SIGTERM)
        assert b"Traceback" not in job.stderr.read()
    assert job.returncode == 1


@needs_unix
def test_a_full_disk(folders):
    import resource

    def limit_files():
        signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
        resource.setrlimit(resource.RLIMIT_FSIZE, (5000, 5000))

    environment = os.environ | {"PYTHONDONTWRITEBYTECODE": "1"}
    done = subprocess.run(
        [*COMMAND, *folders], preexec_fn=limit_files, env=environment, capture_output=True, text=True
    )
    assert done.returncode == 1
    assert done.stderr.splitlines()[-1].startswith("Error: the disk is full")


def test_too_little_memory(folders):
    assert "raise --memory_limit" in refusal("export", "tsv", "--in", OSW, *folders, "--memory_limit", "1MB")


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--top_n", 0], "--top_n must be"),
        (["--max_alignment_pep", -0.1], "--max_alignment_pep must be"),
        (["--max_rs_peakgroup_qvalue", "nan"], "--max_rs_peakgroup_qvalue must be"),
        (["--threads", 0], "--threads must be"),
        (["--memory_limit", "lots"], "--memory_limit must be"),
        (["--min_run_fraction", 50], "from 0 to 1"),
        (["--method", "maxlfq", "--level", "precursor"], "needs --level"),
        (["--out", "missing/a.tsv"], "its folder does not exist"),
        (["--out", "."], "is a folder"),
        (["--out", ""], "is empty"),
        (["--out", "a.tsv", "--recovered_out", "./a.tsv"], "two outputs"),
        (["--temp_dir", "missing"], "--temp_dir must be"),
        (["--scheduler", "tcp://127.0.0.1:1"], "works on split Parquet"),
    ],
)
def test_refused_before_any_work(arguments, message, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    result = run("export", "matrix", "--in", OSW, "--out", "-", *arguments)
    assert result.exit_code == 1 and message in result.stderr
    assert result.stderr.count("\n") == 1 and not list(tmp_path.iterdir())


def test_no_output_replaces_an_input(tmp_path):
    path = copy_of(fixture("parquet"), tmp_path)
    (os.symlink if os.name == "posix" else os.link)(path, tmp_path / "link")
    for out in (path, tmp_path / "link", links_file(path)):
        assert "is an input" in refusal("export", "tsv", "--in", path, "--out", out)
    assert path.read_bytes() == fixture("parquet").read_bytes()


def test_formulas_get_an_apostrophe_in_text_only(tmp_path):
    path = bent(
        "osw",
        tmp_path,
        osw="UPDATE PEPTIDE SET UNMODIFIED_SEQUENCE = '=1+1'; UPDATE RUN SET FILENAME = '@' || FILENAME",
    )
    result = export("matrix", "--in", path, "--out", "-")
    escaped = read_text(result)
    assert set(escaped["Sequence"]) == {"'=1+1"} and escaped.columns[2] == "'@data/run_1.mzML"
    assert f"{len(escaped) + 3} text cell(s)" in result.stderr
    assert set(
        read_text(export("matrix", "--in", path, "--out", "-", "--no-escape_formulas"))["Sequence"]
    ) == {"=1+1"}
    export("matrix", "--in", path, "--out", tmp_path / "m.parquet")
    assert (
        set(pq.read_table(tmp_path / "m.parquet")["Sequence"].to_pylist())
        == set(table(path)["Sequence"])
        == {"=1+1"}
    )
    assert read_text(export("tsv", "--in", path, "--out", "-"))["run_id"].min() < 0


@pytest.mark.parametrize(("flag", "separator"), [("--no-csv", "\t"), ("--csv", ",")])
def test_tabs_quotes_and_newlines_survive(flag, separator, tmp_path):
    name = 'a\tb,"c"\né'
    script = (
        f"UPDATE PEPTIDE SET UNMODIFIED_SEQUENCE = '{name}'; UPDATE RUN SET FILENAME = '{name}' || FILENAME"
    )
    result = read_text(
        export("matrix", "--in", bent("osw", tmp_path, osw=script), "--out", "-", flag), separator
    )
    assert set(result["Sequence"]) == {name} and result.columns[2] == f"{name}data/run_1.mzML"


def test_a_withdrawn_file_goes_only_on_success_and_never_if_it_is_read_or_written(tmp_path):
    paths = stale, read, written = [tmp_path / name for name in ("stale", "read", "written")]
    for path in paths:
        path.write_text("old")
    with pytest.raises(KeyError), Outputs() as outputs:
        outputs.withdraw(stale)
        raise KeyError
    assert stale.exists()
    with Outputs([read]) as outputs:
        for path in [*paths, tmp_path / "absent", tmp_path]:
            outputs.withdraw(path)
        outputs.stage(written).write_text("new")
    assert {path.name: path.read_text() for path in tmp_path.iterdir()} == {"read": "old", "written": "new"}


def test_a_summary_without_pyprophet(tmp_path, monkeypatch):
    monkeypatch.setattr(summary, "version", lambda name: version(name.replace("pyprophet", "not-installed")))
    export("tsv", "--in", OSW, "--out", os.devnull, "--summary", tmp_path / "summary.json")
    versions = json.loads((tmp_path / "summary.json").read_text())["versions"]
    assert versions["pyprophet"] is None and versions["duckdb"] == version("duckdb")
