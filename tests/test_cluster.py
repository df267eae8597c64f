"""A real scheduler and two worker processes, on loopback."""

import json
import logging
import os
import subprocess
import sys
import time

import pytest

from benchmarks.cohort import Design, simulate, write
from benchmarks.inputs import file_per_run
from pyprophet_alignexport import AlignConfig, align_runs
from pyprophet_alignexport.core import cluster
from tests.tools import copy_of, edit_osw, edit_parquet, export, refusal, run

distributed = pytest.importorskip("distributed")

DESIGN = Design(runs=9, precursors=80, peak_groups=3)
DASK = [sys.executable, "-m", "dask"]
LOOPBACK = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
NO_PROFILERS = dict.fromkeys(
    ["DASK_DISTRIBUTED__WORKER__PROFILE__ENABLED", "DASK_DISTRIBUTED__ADMIN__SYSTEM_MONITOR__GIL__ENABLED"],
    "False",
)


@pytest.fixture(scope="module")
def cohort(tmp_path_factory):
    return write(simulate(DESIGN), "oswpqd", tmp_path_factory.mktemp("runs"))


@pytest.fixture
def dask(tmp_path):
    """The scheduler's address, and the workers' processes."""
    file = tmp_path / "scheduler.json"
    commands = [
        ["scheduler", "--port", "0"],
        *[["worker", "--no-nanny", "--nthreads", "1", "--local-directory", tmp_path]] * 2,
    ]
    options = [*LOOPBACK, "--scheduler-file", file]
    processes = [
        subprocess.Popen(
            [*DASK, *command, *options], stderr=subprocess.DEVNULL, env=os.environ | NO_PROFILERS
        )
        for command in commands
    ]
    try:
        with distributed.Client(scheduler_file=file, timeout=60, set_as_default=False) as client:
            client.wait_for_workers(2, timeout=60)
        yield json.loads(file.read_text())["address"], processes
    finally:
        for process in processes:
            process.kill()
            process.wait()


class After(logging.Handler):
    """Acts once, when a share of the step `table` has arrived and others are still out."""

    def __init__(self, table, action):
        super().__init__()
        self.table, self.action = table, action

    def emit(self, record):
        if self.action and record.getMessage().startswith(f"Step {self.table} "):
            self.action()
            self.action = None

    def __enter__(self):
        logging.getLogger("pyprophet_alignexport").addHandler(self)
        return self

    def __exit__(self, *_):
        logging.getLogger("pyprophet_alignexport").removeHandler(self)


def test_the_same_bytes_also_when_a_worker_dies(cohort, dask, tmp_path, capfd, monkeypatch):
    address, (scheduler, first, _) = dask
    jobs = [["tsv"], ["matrix", "--level", "protein"]]
    local = [export(*job, "--in", cohort, "--out", "-").stdout_bytes for job in jobs]
    remote = ["--out", "-", "--scheduler", address]
    assert [export(*job, "--in", cohort, *remote).stdout_bytes for job in jobs] == local
    assert capfd.readouterr().err == ""  # Where Arrow would write, past our log.

    monkeypatch.setattr(cluster, "_TASKS_PER_WORKER", 1)  # Each task takes a tenth of a second to start.
    for name, cluster_options in (("here", []), ("there", ["--scheduler", address])):
        export("quant", "--in", cohort, "--out", tmp_path / name, *cluster_options)
    assert (tmp_path / "there/proteins.tsv").read_bytes() == (tmp_path / "here/proteins.tsv").read_bytes()

    links = [align_runs(cohort, AlignConfig(scheduler=scheduler)) for scheduler in (None, address)]
    assert len(links[0]) > 100 and links[0].equals(links[1], check_metadata=True)

    parts = file_per_run(write(simulate(DESIGN), "osw", tmp_path))
    assert (
        export("tsv", "--in", parts, *remote).stdout_bytes
        == export("tsv", "--in", tmp_path / "cohort.osw", "--out", "-").stdout_bytes
    )
    edit_osw(parts / "run_3.osw", "UPDATE FEATURE SET EXP_RT = 'x'")
    assert "run_3.osw: its column EXP_RT holds a value" in refusal("export", "tsv", "--in", parts, *remote)

    broken = copy_of(cohort, tmp_path)
    edit_parquet(max(broken.rglob("precursors_features.parquet")), "SELECT * REPLACE ('x' AS EXP_RT) FROM t")
    assert f"{broken}: cannot be read" in refusal("export", "tsv", "--in", broken, *remote)

    monkeypatch.undo()
    with After("wide_rows", first.kill):
        result = run("--log-level", "debug", "export", "tsv", "--in", cohort, *remote)
    assert first.wait(5) != 0
    assert result.stdout_bytes == local[0]

    with After("wide_rows", lambda: (scheduler.kill(), time.sleep(0.2))):
        assert address in refusal("--log-level", "debug", "export", "tsv", "--in", cohort, *remote)


def test_no_scheduler(cohort, monkeypatch):
    import socket

    monkeypatch.setattr(cluster, "CONNECT_SECONDS", 0.3)
    with socket.socket() as silent:
        silent.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{silent.getsockname()[1]}"
        assert "no scheduler answers" in refusal("export", "tsv", "--in", cohort, "--scheduler", address)
