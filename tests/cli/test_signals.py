"""A job that is told to stop cleans up first."""

import os
import signal
import subprocess
import sys

import pytest

from pyprophet_alignexport.core.signals import stops_as_interrupts
from pyprophet_alignexport.export.diagnostics import summary
from tests.tools import OSW, run

if sys.platform == "win32":
    pytest.skip("needs the signals of Unix", allow_module_level=True)

STOPS = [signal.SIGTERM, signal.SIGHUP, signal.SIGUSR1, signal.SIGUSR2, signal.SIGXCPU, signal.SIGALRM]


@pytest.fixture(autouse=True)
def default_handlers():
    earlier = {stop: signal.signal(stop, signal.SIG_DFL) for stop in STOPS}
    yield
    for stop, handler in earlier.items():
        signal.signal(stop, handler)


def export_into(folder):
    outputs = ["--out", folder / "a.tsv", "--summary", folder / "a.json", "--temp_dir", folder]
    return ["export", "matrix", "--in", OSW, *outputs]


@pytest.mark.parametrize("stop", STOPS, ids=lambda stop: stop.name)
def test_every_stop_becomes_an_interrupt(stop):
    with pytest.raises(KeyboardInterrupt), stops_as_interrupts():
        assert signal.getsignal(stop) != signal.SIG_DFL  # Or it would end the tests.
        signal.raise_signal(stop)


@pytest.mark.parametrize("stop", [signal.SIGHUP, signal.SIGXCPU], ids=lambda stop: stop.name)
def test_nothing_is_left_and_the_signal_is_named(stop, tmp_path, monkeypatch):
    def stopped(*_, **__):
        assert signal.getsignal(stop) != signal.SIG_DFL  # Or it would end the tests.
        signal.raise_signal(stop)

    monkeypatch.setattr(summary, "write_summary", stopped)
    result = run(*export_into(tmp_path))
    assert result.exit_code == 1 and result.stderr.endswith(f"Error: stopped by {stop.name}\n")
    assert not list(tmp_path.iterdir()) and signal.getsignal(stop) == signal.SIG_DFL


@pytest.mark.parametrize("prefix", ["alignexport-", ".alignexport-"], ids=["scratch", "outputs"])
@pytest.mark.parametrize("call", ["mkdir", "rmdir"])
def test_a_stop_as_a_folder_is_made_or_removed_leaves_no_folder(call, prefix, tmp_path, monkeypatch):
    real = getattr(os, call)

    def stopped(path, *arguments, **options):
        is_meant = os.fspath(path).startswith(str(tmp_path / prefix)) and os.sep not in os.path.relpath(
            path, tmp_path
        )
        if is_meant and call == "rmdir":
            signal.raise_signal(signal.SIGTERM)
        real(path, *arguments, **options)
        if is_meant and call == "mkdir":
            signal.raise_signal(signal.SIGTERM)

    monkeypatch.setattr(os, call, stopped)
    result = run(*export_into(tmp_path))
    assert result.exit_code == 1 and result.stderr.endswith("Error: stopped by SIGTERM\n")
    assert not [path for path in tmp_path.iterdir() if path.is_dir()]


def test_a_second_signal_does_not_cut_the_cleaning_short():
    cleaned = False
    with pytest.raises(KeyboardInterrupt), stops_as_interrupts() as arrived:
        try:
            signal.raise_signal(signal.SIGHUP)
        finally:
            signal.raise_signal(signal.SIGTERM)
            cleaned = True
    assert cleaned and arrived == [signal.SIGHUP, signal.SIGTERM]


def test_under_nohup_a_hangup_is_ignored(tmp_path):
    signal.signal(signal.SIGHUP, signal.SIG_IGN)
    command = [sys.executable, "-m", "pyprophet_alignexport", *export_into(tmp_path)]
    with subprocess.Popen(command, stderr=subprocess.PIPE) as job:
        job.stderr.readline()
        job.send_signal(signal.SIGHUP)
        job.stderr.read()
    assert job.returncode == 0 and sorted(path.name for path in tmp_path.iterdir()) == ["a.json", "a.tsv"]


def test_a_stop_inside_generated_code_has_the_usual_exit_code(tmp_path):
    """Importing a dataclass runs such code. Python ends by SIGINT if a plain KeyboardInterrupt has left any."""
    (tmp_path / "stopped.py").write_text(
        "import signal\n"
        "from pyprophet_alignexport.cli.main import cli\n"
        "from pyprophet_alignexport.export.diagnostics import summary\n"
        "summary.write_summary = lambda *_: exec('signal.raise_signal(signal.SIGTERM)')\n"
        "cli()\n"
    )
    command = [sys.executable, "-m", "stopped", *export_into(tmp_path)]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    assert done.returncode == 1 and done.stderr.endswith("Error: stopped by SIGTERM\n")
