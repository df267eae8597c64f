"""Each command as a real process: its whole stderr is our log, with nothing from a library or from the exit.

After changing a log line, run ``ALIGNEXPORT_UPDATE=1 pytest tests/cli/test_processes.py`` and review the
changes in ``logs/``.
"""

import os
import re
import subprocess
import sys
from pathlib import Path

import pytest

from benchmarks.cohort import Design, simulate, write
from tests.places import ROOT
from tests.tools import OSW, copy_of

LOGS = Path(__file__).with_name("logs")
COMMANDS = {
    "tsv": "export tsv --in data.osw --summary summary.json",
    "matrix": "export matrix --in data.osw --out proteins.tsv.gz --level protein --report report.html",
    "msstats": "export msstats --in data.osw --design design.tsv --out msstats.parquet",
    "triqler": "export triqler --in data.osw --design design.tsv",
    "inspect": "inspect --in data.osw",
    "align": "align --in cohort.osw --out links.parquet",
}
# What `sbatch --mem=0` sets.
WHOLE_NODE = {"SLURM_MEM_PER_NODE": "0"}


@pytest.mark.parametrize("name", COMMANDS)
def test_stderr_is_our_log_and_nothing_else(name, tmp_path):
    copy_of(OSW, tmp_path, "data.osw")
    (tmp_path / "design.tsv").write_text(
        "Run\tCondition\tBioReplicate\nrun_1\tA\t1\nrun_2\tA\t2\nrun_3\tB\t3\n"
    )
    if name == "align":
        write(simulate(Design(runs=3, precursors=700, seed=11, links=False, contexts=())), "osw", tmp_path)
    done = subprocess.run(
        [sys.executable, "-m", "pyprophet_alignexport", *COMMANDS[name].split()],
        cwd=tmp_path,
        env=os.environ | WHOLE_NODE | {"PYTHONPATH": str(ROOT)},
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stderr
    # Matplotlib says so the first time that it runs on a slow machine.
    log = done.stderr.replace("Matplotlib is building the font cache; this may take a moment.\n", "")
    if name == "align":  # Its estimates can differ in the last digit between machines.
        log = re.sub(r"\d+([.,]\d+)*", "#", log)
    if os.environ.get("ALIGNEXPORT_UPDATE"):
        (LOGS / f"{name}.txt").write_text(log)
    assert log == (LOGS / f"{name}.txt").read_text(), __doc__
    assert bool(done.stdout) == (name == "inspect")
