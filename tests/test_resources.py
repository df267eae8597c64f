import os
import re
import shutil
import struct
import subprocess
import sys

import psutil
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from pyprophet_alignexport.cli.bar import Bar
from pyprophet_alignexport.core import machine, progress
from pyprophet_alignexport.core.engine import start
from pyprophet_alignexport.core.options import Resources
from tests.places import needs_unix
from tests.tools import OSW, fixture, read_text

EXPORT = [sys.executable, "-m", "pyprophet_alignexport", "export"]


@pytest.fixture(autouse=True)
def all_cores(monkeypatch):
    monkeypatch.delenv("NSLOTS")


@pytest.mark.parametrize(
    ("variables", "mebibytes"),
    [
        ({"SLURM_CPUS_PER_TASK": "1", "SLURM_MEM_PER_CPU": "1000"}, 1000),
        ({"GALAXY_SLOTS": "1", "GALAXY_MEMORY_MB": "500"}, 500),
    ],
)
def test_the_defaults_keep_to_a_schedulers_limits(variables, mebibytes, monkeypatch):
    for name, value in variables.items():
        monkeypatch.setenv(name, value)
    with start(Resources()) as engine:
        assert engine.value("SELECT current_setting('threads')") == 1
        assert engine.budget.limit == int(0.6 * mebibytes * 2**20)


@pytest.mark.parametrize("variable", ["SLURM_MEM_PER_NODE", "SLURM_MEM_PER_CPU", "SLURM_CPUS_ON_NODE"])
@pytest.mark.parametrize("value", ["0", "99999999", "", "unlimited"])
def test_a_schedulers_zero_is_no_limit_and_it_cannot_give_more_than_there_is(variable, value, monkeypatch):
    monkeypatch.delenv(variable, raising=False)
    with start(Resources()) as engine:
        usual = engine.rows("SELECT current_setting('threads'), current_setting('memory_limit')")
        assert engine.budget.limit < psutil.virtual_memory().total
    monkeypatch.setenv(variable, value)
    with start(Resources()) as engine:
        assert engine.rows("SELECT current_setting('threads'), current_setting('memory_limit')") == usual


@pytest.mark.parametrize(
    ("own", "files"),
    [
        (
            "0::/job/step",
            {"job/memory.max": "300000000", "job/step/memory.max": "max", "job/cpu.max": "50000 100000"},
        ),
        (
            "4:memory:/docker/hidden\n2:cpu,cpuacct:/docker/hidden",
            {
                "memory/memory.limit_in_bytes": "300000000",
                "cpu/cpu.cfs_quota_us": "100000",
                "cpu/cpu.cfs_period_us": "100000",
            },
        ),
    ],
    ids=["a job under cgroup 2", "a container under cgroup 1"],
)
def test_the_least_limit_holds(own, files, tmp_path, monkeypatch):
    for name, text in {"own": own, **files}.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text + "\n")
    monkeypatch.setattr(machine, "_OWN_GROUPS", tmp_path / "own")
    monkeypatch.setattr(machine, "_GROUPS", tmp_path)
    monkeypatch.setenv("SLURM_MEM_PER_NODE", "4G")
    assert (machine.allowed_cpus(), machine.allowed_memory()) == (1, 300_000_000)
    monkeypatch.setenv("SLURM_MEM_PER_NODE", "200")
    assert machine.allowed_memory() == 200 * 2**20


@needs_unix
def test_more_runs_than_open_files(tmp_path):
    import resource

    runs, source = 60, fixture("oswpqd") / "run_1.oswpq"
    for name in ("precursors_features.parquet", "transition_features.parquet"):
        rows = pq.read_table(source / name)
        for run in range(runs):
            ids = pa.array(
                [None if i is None else i // 100 * 100 + run for i in rows["FEATURE_ID"].to_pylist()]
            )
            changed = {
                "FEATURE_ID": ids,
                "RUN_ID": pa.repeat(run, len(ids)),
                "FILENAME": pa.repeat(f"r{run}", len(ids)),
            }
            folder = tmp_path / "cohort" / f"{run}.oswpq"
            folder.mkdir(parents=True, exist_ok=True)
            pq.write_table(pa.table({c: changed.get(c, rows[c]) for c in rows.column_names}), folder / name)

    def limited(*arguments):
        command = [*EXPORT, *arguments, "--in", tmp_path / "cohort", "--out", "-", "--threads", "2"]
        limit = lambda: resource.setrlimit(resource.RLIMIT_NOFILE, (32, 32))  # noqa: E731
        return read_text(
            subprocess.run(command, preexec_fn=limit, capture_output=True, text=True, check=True)
        )

    assert limited("tsv")["run_id"].nunique() == runs
    assert limited("matrix").iloc[:, 2:].nunique(axis="columns").eq(1).all()
    shutil.rmtree(tmp_path / "cohort")


@needs_unix
def test_a_bar_on_a_terminal_and_lines_elsewhere(tmp_path):
    import fcntl
    import pty
    import termios

    command = [*EXPORT, "tsv", "--in", OSW, "--out", tmp_path / "a.tsv"]
    plain = subprocess.run(command, capture_output=True, check=True).stderr
    assert b"Reading transitions\n" in plain and b"\r" not in plain and b"\x1b" not in plain
    screen, terminal = pty.openpty()
    shown = b""
    fcntl.ioctl(terminal, termios.TIOCSWINSZ, struct.pack("4H", 24, 100, 0, 0))
    with subprocess.Popen(command, stderr=terminal, env=os.environ | {"TERM": "xterm"}):
        while b"Wrote" not in shown:
            shown += os.read(screen, 4096)
    os.close(screen)
    os.close(terminal)
    assert b"\rReading transitions 00:00" in shown and b"exported" in shown


def test_the_bar_follows_the_work_that_is_done(capsys):
    with Bar(str) as bar, progress.shown_on(bar):
        progress.step("Counting")
        for _ in progress.counted(range(4)):
            bar.draw()
        with progress.measured_by(lambda: 0.9, "last_part"):
            bar.draw()
    shown = capsys.readouterr().err
    assert list(dict.fromkeys(re.findall(r"Counting +(\d+)%", shown))) == ["0", "25", "50", "75", "90"]
    assert ", last part" in shown


def test_what_is_set_aside_comes_back_but_for_the_room_after_aligning():
    def settings():
        return engine.rows("SELECT current_setting('threads'), current_setting('memory_limit')")[0]

    with start(Resources(threads=4, memory_limit="1000MiB")) as engine:
        budget = engine.budget
        with pytest.raises(KeyError), budget.room_for_arrays(), budget.duckdb_has_threads(3):
            with budget.duckdb_has_threads(9):
                assert settings() == (3, "449.9 MiB")
            raise KeyError
        assert settings() == (4, "1000.0 MiB")
        budget.leave_room_after_aligning(features=1000)
        assert settings() == (4, "713.8 MiB") and budget.limit == 1000 * 2**20


@needs_unix
def test_under_a_limit_of_addresses_arrow_reserves_none():
    script = """
import resource
resource.setrlimit(resource.RLIMIT_AS, (2**33, 2**33))
from pyprophet_alignexport.cli.main import cli
cli(["export", "--help"], standalone_mode=False)
import pyarrow
print(pyarrow.default_memory_pool().backend_name)"""
    clean = {name: value for name, value in os.environ.items() if not name.startswith("ARROW")}
    done = subprocess.run(
        [sys.executable, "-c", script], env=clean, capture_output=True, text=True, check=True
    )
    assert done.stdout.split()[-1] == "system"
