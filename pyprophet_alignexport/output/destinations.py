"""Where a finished output goes: into a stream, or over a file that stays the same file to its users."""

import errno
import os
import shutil
import stat
import sys
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

STDOUT = "-"

_MAX_LINKS = 40
_CHUNK = 1 << 20
# Why a file that may be written may not be renamed over: it is mounted, or its folder forbids it.
_CANNOT_RENAME = (errno.EBUSY, errno.EXDEV, errno.EPERM, errno.EACCES)


@dataclass
class Stream:
    """Stdout, another open `descriptor`, or the pipe or device `name`. It is only added to."""

    name: str
    staged: Path
    descriptor: int | None

    def send(self) -> None:
        with self.staged.open("rb") as source:
            if self.name == STDOUT:
                sys.stdout.flush()
                shutil.copyfileobj(source, sys.stdout.buffer, _CHUNK)
                sys.stdout.buffer.flush()
                return
            # Opening /dev/fd/N again would lose the place that the shell has reached in its file.
            opened = os.open(self.name, os.O_WRONLY) if self.descriptor is None else os.dup(self.descriptor)
            with os.fdopen(opened, "wb") as sink:
                shutil.copyfileobj(source, sink, _CHUNK)


@dataclass
class File:
    """The regular file `target`, which need not exist. Call `prepare`, `reserve` and then `commit`.

    A rename is all or nothing, so it is used wherever nobody could tell it from writing into the file.
    Otherwise the content is copied `in_place`, after the room for it has been claimed.
    """

    name: str
    staged: Path
    target: Path
    in_place: bool
    _earlier: os.stat_result | None = None

    def prepare(self) -> None:
        """Choose between the two ways. Nothing changes at the target yet."""
        with self.staged.open("rb+") as file:
            os.fsync(file.fileno())
        if not self.in_place and self.target.exists():
            self.in_place = self.target.stat().st_nlink > 1 or not _take_attributes(self.target, self.staged)

    def reserve(self) -> None:
        """Write what lies beyond the target's end, so that a full disk shows before anything is lost."""
        if self.in_place:
            self._earlier = self.target.stat()
            self._copy(start=self._earlier.st_size)

    def release(self) -> None:
        """Undo `reserve`, unless `commit` has begun to overwrite. The date too, which workflows go by."""
        if earlier := self._earlier:
            os.truncate(self.target, earlier.st_size)
            with suppress(PermissionError):  # Only its owner may set a file's date.
                os.utime(self.target, ns=(earlier.st_atime_ns, earlier.st_mtime_ns))

    def commit(self) -> None:
        if not self.in_place:
            try:
                self.staged.replace(self.target)
                return
            except OSError as error:
                if error.errno not in _CANNOT_RENAME or not self.target.is_file():
                    raise
            self.in_place = True
            self.reserve()
        self._earlier = None
        self._copy(start=0)
        os.truncate(self.target, self.staged.stat().st_size)

    def _copy(self, start: int) -> None:
        with self.staged.open("rb") as source, os.fdopen(os.open(self.target, os.O_WRONLY), "wb") as sink:
            source.seek(start)
            sink.seek(start)
            shutil.copyfileobj(source, sink, _CHUNK)
            sink.flush()
            os.fsync(sink.fileno())


def descriptor_named(name: str) -> int | None:
    """Return the open file that `name` stands for, as ``-``, ``/dev/stdout`` and ``/dev/fd/3`` do."""
    if name == STDOUT:
        return 1
    path = Path(name).absolute()
    descriptors = {Path("/dev/fd"), Path(f"/proc/{os.getpid()}/fd")}
    for _ in range(_MAX_LINKS):
        folder = Path(os.path.realpath(path.parent))
        if folder in descriptors and path.name.isdecimal():
            return int(path.name)
        if not path.is_symlink():
            break
        path = folder / path.readlink()
    return None


def _take_attributes(source: Path, target: Path) -> bool:
    """Give `target` the owner, group, permissions and access lists of `source`; tell whether that worked."""
    old = source.stat()
    new = target.stat()
    try:
        wanted = _extended_attributes(source)
        present = _extended_attributes(target)
        for key in present.keys() - wanted.keys():
            os.removexattr(target, key)
        for key, value in wanted.items() - present.items():
            os.setxattr(target, key, value)
        if (old.st_uid, old.st_gid) != (new.st_uid, new.st_gid):
            os.chown(target, old.st_uid, old.st_gid)
        if old.st_mode != target.stat().st_mode:
            target.chmod(stat.S_IMODE(old.st_mode))
    except OSError:
        return False
    return True


def _extended_attributes(path: Path) -> dict[str, bytes]:
    if not hasattr(os, "listxattr"):
        return {}
    try:
        return {key: os.getxattr(path, key) for key in os.listxattr(path)}
    except OSError as error:
        if error.errno != errno.ENOTSUP:
            raise
        return {}
