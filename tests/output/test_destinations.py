"""An output behaves as that of other Unix programs does, and is still whole or absent."""

import errno
import os
import signal
import subprocess
import sys
import threading
from pathlib import Path

import pytest

from pyprophet_alignexport import OptionError, OutputError, ResourceError
from pyprophet_alignexport.output import destinations
from pyprophet_alignexport.output.atomic import Outputs
from tests.permissions import bound_by_permissions
from tests.places import needs_unix
from tests.tools import OSW, export


def write(*outs, text="new text", temp_dir=None):
    with Outputs(temp_dir=temp_dir) as outputs:
        for out in outs:
            outputs.stage(out).write_text(text)


@pytest.fixture
def old(tmp_path):
    """An earlier output, which is alone in its folder afterwards too."""
    path = tmp_path / "folder" / "out.tsv"
    path.parent.mkdir()
    path.write_text("old")
    yield path
    path.parent.chmod(0o755)
    assert list(path.parent.iterdir()) == [path]


def test_a_write_protected_file_is_kept(old):
    old.chmod(0o444)
    with bound_by_permissions(), pytest.raises(OutputError, match=r"out.tsv: cannot be written \(Permission"):
        write(old)
    assert old.read_text() == "old"


@pytest.mark.parametrize("text", ["longer than before", "", "x"])
def test_a_writable_file_in_a_read_only_folder_is_written(text, old, tmp_path):
    old.parent.chmod(0o555)
    with bound_by_permissions():
        write(old, text=text, temp_dir=tmp_path)
        with pytest.raises(OutputError, match="Permission denied"):
            write(old.with_name("new.tsv"))
    assert old.read_text() == text and list(tmp_path.iterdir()) == [old.parent]


@needs_unix
def test_a_replaced_file_keeps_its_group_and_mode_and_a_reader_its_old_content(old):
    groups = {4321} if os.geteuid() == 0 else set(os.getgroups()) - {old.stat().st_gid}
    group = min(groups, default=old.stat().st_gid)
    os.chown(old, -1, group)
    old.chmod(0o640)
    with old.open() as reader:
        write(old)
        assert reader.read() == "old"
    assert (old.stat().st_gid, old.stat().st_mode & 0o777, old.read_text()) == (group, 0o640, "new text")


@pytest.mark.skipif(os.name != "posix" or os.geteuid() != 0, reason="only root can give a file away")
def test_a_colleagues_file_stays_theirs(old):
    os.chown(old, 4321, 4322)
    old.chmod(0o666)
    with bound_by_permissions():
        write(old)
    assert (old.stat().st_uid, old.stat().st_gid, old.read_text()) == (4321, 4322, "new text")


@needs_unix
def test_extended_attributes_are_kept(old):
    try:
        os.setxattr(old, "user.study", b"plasma")
    except (AttributeError, OSError):
        pytest.skip("this file system has no extended attributes")
    write(old)
    assert os.getxattr(old, "user.study") == b"plasma" and old.read_text() == "new text"


@pytest.mark.parametrize("link", [os.link, pytest.param(os.symlink, marks=needs_unix)])
def test_every_name_of_a_file_gets_the_new_content(link, old, tmp_path):
    link(old, tmp_path / "link")
    write(tmp_path / "link")
    assert old.read_text() == "new text" and old.samefile(tmp_path / "link")
    with pytest.raises(OptionError, match="two outputs"):
        write(old, tmp_path / "link")


def test_a_mounted_file_is_written_in_place(old, monkeypatch):
    def busy(*_):
        raise OSError(errno.EBUSY, "Device or resource busy")

    monkeypatch.setattr(Path, "replace", busy)
    write(old)
    assert old.read_text() == "new text"


@needs_unix
def test_a_full_disk_leaves_a_file_that_is_written_in_place_and_the_others_as_they_were(old, tmp_path):
    import resource

    os.link(old, tmp_path / "link")
    os.utime(old, (1000, 1000))
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    try:
        with pytest.raises(ResourceError, match=r"out.tsv: the disk is full"), Outputs() as outputs:
            outputs.stage(old.with_name("summary.json")).write_text("{}")
            outputs.stage(old).write_text("x" * 2_000_000)
            resource.setrlimit(resource.RLIMIT_FSIZE, (1_000_000, limits[1]))
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert old.read_text() == "old" and old.stat().st_mtime == 1000


def test_an_interrupt_waits_until_all_files_are_in_place(tmp_path, monkeypatch):
    commit = destinations.File.commit

    def interrupted(file):
        commit(file)
        signal.raise_signal(signal.SIGINT)

    monkeypatch.setattr(destinations.File, "commit", interrupted)
    earlier = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt):
            write(tmp_path / "a", tmp_path / "b")
    finally:
        signal.signal(signal.SIGINT, earlier)
    assert {path.name: path.read_text() for path in tmp_path.iterdir()} == {"a": "new text", "b": "new text"}


@needs_unix
def test_appending_to_a_log_keeps_the_log(old):
    command = [sys.executable, "-m", "pyprophet_alignexport", "export", "matrix", "--in", OSW]
    with old.open("ab") as log:
        subprocess.run([*command, "--out", "/dev/fd/1"], stdout=log, check=True)
    assert old.read_text() == "old" + export("matrix", "--in", OSW, "--out", "-").stdout


@needs_unix
def test_an_open_file_is_written_where_the_shell_has_got_to(old, tmp_path):
    with old.open("wb", buffering=0) as file:
        (tmp_path / "link").symlink_to(f"/dev/fd/{file.fileno()}")
        file.write(b"before, ")
        write(tmp_path / "link")
        file.write(b", after")
    assert old.read_text() == "before, new text, after"
    with old.open() as file, pytest.raises(OutputError, match="cannot be written"):
        Outputs().stage(f"/dev/fd/{file.fileno()}")


@needs_unix
def test_pipes_and_devices(tmp_path):
    os.mkfifo(pipe := tmp_path / "pipe")
    received = []
    reader = threading.Thread(target=lambda: received.append(pipe.read_text()), daemon=True)
    reader.start()
    write(pipe, os.devnull, os.devnull)
    reader.join()
    assert received == ["new text"] and pipe.is_fifo()
    with pytest.raises(OptionError, match="two outputs"):
        write("-", "/dev/stdout")


def test_a_tilde_that_the_shell_left_is_the_home_folder(old, monkeypatch):
    monkeypatch.setenv("USERPROFILE" if os.name == "nt" else "HOME", str(old.parent))
    write("~/out.tsv")
    assert old.read_text() == "new text"


@needs_unix
def test_a_loop_of_links_is_refused(tmp_path):
    (tmp_path / "loop").symlink_to("loop")
    with pytest.raises(OutputError, match="symbolic links"):
        write(tmp_path / "loop")
