"""Stage a job's outputs under temporary names, and publish them together when it succeeds."""

import errno
import os
import shutil
import sys
import tempfile
from collections.abc import Iterable
from contextlib import ExitStack
from pathlib import Path
from types import TracebackType

from ..core.errors import OptionError, OutputError, ResourceError
from ..core.paths import StrPath

STDOUT = "-"


class Outputs:
    """A context in which `stage` hands out temporary paths, renamed into place on a clean exit.

    Call `stage` for every output before the work starts: it refuses those that cannot be written.
    After an error or an interrupt nothing is left behind, and earlier files are as they were.

    Parameters
    ----------
    inputs
        The files that the job reads, which no output may replace.
    temp_dir
        Where output bound for a stream (``-``, a pipe, a device) waits until it is complete.
    """

    def __init__(self, inputs: Iterable[StrPath] = (), temp_dir: StrPath | None = None) -> None:
        self._inputs = {_identity(Path(path)) for path in inputs} - {None}
        self._temp_dir = temp_dir
        self._cleanup = ExitStack()
        self._folders: dict[Path | None, Path] = {}
        self._files: dict[Path, Path] = {}
        self._streams: dict[str, Path] = {}
        self._staged: set[Path] = set()

    def __enter__(self) -> "Outputs":
        return self

    def stage(self, out: StrPath) -> Path:
        """Return the path to write in place of `out`. It ends in the same file name."""
        name, path = os.fspath(out), Path(out)
        if not name:
            raise OptionError("the name of an output is empty")
        try:
            if name != STDOUT and (path.is_dir() or name.endswith(os.sep)):
                raise OptionError(f"{name}: is a folder; name an output file")
            is_stream = name == STDOUT or name.startswith("/dev/std") or _is_special(path)
            target = path if is_stream else path.resolve()
            if name in self._streams or target in self._files:
                raise OptionError(f"{name}: is named for two outputs")
            if is_stream:
                return self._streams.setdefault(name, self._temporary(None, path.name))
            if _identity(target) in self._inputs:
                raise OptionError(f"{name}: is an input; choose another output name")
            if not target.parent.is_dir():
                raise OptionError(f"{name}: its folder does not exist")
            return self._files.setdefault(target, self._temporary(target.parent, path.name))
        except OSError as error:
            raise OutputError(f"{name}: cannot be written ({error.strerror})") from error

    def __exit__(
        self, kind: type[BaseException] | None, error: BaseException | None, trace: TracebackType | None
    ) -> None:
        with self._cleanup:
            if error is None:
                self._publish()
            elif isinstance(error, OSError) and error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG):
                names = ", ".join(map(str, [*self._streams, *self._files][:3]))
                raise ResourceError(f"{names}: the disk is full ({error.strerror})") from error

    def _temporary(self, folder: Path | None, name: str) -> Path:
        if folder not in self._folders:
            scratch = tempfile.TemporaryDirectory(prefix=".alignexport-", dir=folder or self._temp_dir)
            self._folders[folder] = Path(self._cleanup.enter_context(scratch)).absolute()
        path = self._folders[folder] / name
        if path in self._staged:
            path = Path(tempfile.mkdtemp(dir=path.parent)) / name
        self._staged.add(path)
        return path

    def _publish(self) -> None:
        current: StrPath = ""
        try:
            for current, staged in self._streams.items():
                _pour(staged, current)
            for current, staged in self._files.items():
                with staged.open("rb+") as file:
                    os.fsync(file.fileno())
                if current.exists():
                    shutil.copymode(current, staged)
            for current, staged in self._files.items():
                staged.replace(current)
        except BrokenPipeError:
            raise
        except OSError as error:
            raise OutputError(f"{current}: cannot be written ({error.strerror})") from error


def _identity(path: Path) -> tuple[int, int] | None:
    if not path.exists():
        return None
    status = path.stat()
    return status.st_dev, status.st_ino


def _is_special(path: Path) -> bool:
    return path.exists() and not path.is_file()


def _pour(staged: Path, name: str) -> None:
    with staged.open("rb") as source, ExitStack() as stack:
        sink = sys.stdout.buffer if name == STDOUT else stack.enter_context(Path(name).open("ab"))
        shutil.copyfileobj(source, sink)
        sink.flush()
