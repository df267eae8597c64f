"""Stage a job's outputs under temporary names, and publish them together when it succeeds."""

import errno
import logging
import os
import stat
import sys
import tempfile
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from types import TracebackType

from ..core.errors import FULL_DISK, OptionError, OutputError, ResourceError
from ..core.paths import StrPath, last_name
from ..core.signals import folder_until_exit, stops_postponed
from .compression import compress
from .destinations import STDOUT, File, Stream, descriptor_named
from .formats import Format, refuse_if_results, warn_if_misnamed

__all__ = ["STDOUT", "Outputs"]

logger = logging.getLogger(__name__)

_READ_ONLY = (errno.EACCES, errno.EPERM, errno.EROFS)


class Outputs:
    """A context in which `stage` hands out temporary paths, whose files are published on a clean exit.

    Call `stage` for every output before the work starts: it refuses those that cannot be written.
    After an error or an interrupt nothing is left behind, and earlier files are as they were.
    An output whose name asks for it is compressed.

    Parameters
    ----------
    inputs
        The files that the job reads, which no output may replace.
    temp_dir
        Where an output waits if it cannot wait in its own folder: one for a stream (``-``, a pipe, a
        device), or for an existing file in a read-only folder.
    """

    def __init__(self, inputs: Iterable[StrPath] = (), temp_dir: StrPath | None = None) -> None:
        self._inputs = {_identity(Path(path).stat()) for path in inputs if os.access(path, os.F_OK)}
        self._temp_dir = temp_dir
        self._cleanup = ExitStack()
        self._folders: dict[Path | None, Path] = {}
        self._files: list[File] = []
        self._streams: list[Stream] = []
        self._staged: set[Path] = set()
        self._taken: set[object] = set()
        self._withdrawn: list[Path] = []

    def __enter__(self) -> "Outputs":
        return self

    def stage(self, out: StrPath, holds: Format | None = None) -> Path:
        """Return the path to write in place of `out`. It ends in the same file name.

        Parameters
        ----------
        out
            The output as the user named it.
        holds
            What will be written. A name that promises something else gets a warning.
        """
        name = os.path.expanduser(out)  # noqa: PTH111 (A Path would drop a trailing slash.)
        if not name:
            raise OptionError("the name of an output is empty")
        with _writing(name):
            staged = self._stage(name, holds)
        if holds:
            warn_if_misnamed(name, holds)
        return staged

    def temporary(self, name: str) -> Path:
        """Return a path for a file that is not published, and lasts as long as this context."""
        with _writing(name):
            return self._temporary(None, name)

    def withdraw(self, out: StrPath) -> None:
        """On success, remove the regular file `out`, which an earlier job wrote, unless this one reads or writes it."""
        path = Path(out).expanduser()
        if path.is_file() and not path.is_symlink():
            if not os.access(path.parent, os.W_OK):
                raise OutputError(
                    f"{path}: is out of date, and cannot be removed, as its folder is read-only"
                )
            self._withdrawn.append(path)

    def __exit__(
        self, kind: type[BaseException] | None, error: BaseException | None, trace: TracebackType | None
    ) -> None:
        with self._cleanup:
            if error is None:
                self._publish()
            elif isinstance(error, OSError) and error.errno in FULL_DISK:
                names = ", ".join(output.name for output in self._outputs[:3])
                raise ResourceError(f"{names}: the disk is full ({error.strerror})") from error

    @property
    def _outputs(self) -> list[Stream | File]:
        return [*self._streams, *self._files]

    def _stage(self, name: str, holds: Format | None) -> Path:
        if (
            os.path.normcase(name) == os.devnull
        ):  # Any number of outputs may go there. On Windows it has no folder.
            return self._stage_stream(name, None)
        path = Path(name)
        descriptor = descriptor_named(name)
        if descriptor is not None:
            if name == STDOUT and sys.stdout is None:
                raise OutputError("stdout is closed; name an output file")
            if name != STDOUT:
                os.write(descriptor, b"")  # Fails unless it is open for writing.
            self._take(name, descriptor, None if name == STDOUT else os.fstat(descriptor))
            return self._stage_stream(name, descriptor)
        if path.is_dir() or not last_name(name):
            raise OptionError(f"{name}: is a folder; name an output file")
        target = Path(os.path.realpath(path))
        if not target.parent.is_dir():
            raise OptionError(f"{name}: its folder does not exist")
        status = path.stat() if os.path.lexists(target) else None
        self._take(name, _identity(status) if status else target, status)
        if status and not stat.S_ISREG(status.st_mode):
            return self._stage_stream(name, None)
        if status:
            refuse_if_results(target, name, holds)
            os.close(os.open(target, os.O_WRONLY))  # A rename would take no notice of write protection.
        return self._stage_file(name, target, exists=status is not None)

    def _take(self, name: str, place: object, status: os.stat_result | None) -> None:
        if status and _identity(status) in self._inputs:
            raise OptionError(f"{name}: is an input; choose another output name")
        if place in self._taken:
            raise OptionError(f"{name}: is named for two outputs")
        self._taken.add(place)

    def _stage_stream(self, name: str, descriptor: int | None) -> Path:
        self._streams.append(Stream(name, self._temporary(None, name), descriptor))
        return self._streams[-1].staged

    def _stage_file(self, name: str, target: Path, *, exists: bool) -> Path:
        try:
            file = File(name, self._temporary(target.parent, name), target, in_place=False)
        except OSError as error:
            if not exists or error.errno not in _READ_ONLY:
                raise
            file = File(name, self._temporary(None, name), target, in_place=True)
        self._files.append(file)
        return file.staged

    def _temporary(self, folder: Path | None, name: str) -> Path:
        if folder not in self._folders:
            scratch = folder_until_exit(".alignexport-", folder or self._temp_dir)
            self._folders[folder] = self._cleanup.enter_context(scratch)
        path = self._folders[folder] / Path(name).name
        if path in self._staged:
            path = Path(tempfile.mkdtemp(dir=path.parent)) / path.name
        self._staged.add(path)
        return path

    def _publish(self) -> None:
        for output in self._outputs:
            with _writing(output.name):
                compress(output.staged)
        for file in self._files:
            with _writing(file.name):
                file.prepare()
        for stream in self._streams:
            with _writing(stream.name):
                stream.send()
        with stops_postponed(), ExitStack() as reservations:
            for file in self._files:
                reservations.callback(file.release)
                with _writing(file.name):
                    file.reserve()
            self._remove_withdrawn()
            for file in self._files:
                with _writing(file.name):
                    file.commit()

    def _remove_withdrawn(self) -> None:
        for path in self._withdrawn:
            with _writing(str(path)):
                if path.exists() and _identity(path.stat()) not in self._inputs | self._taken:
                    path.unlink()
                    logger.info("Removed %s, which was left from an earlier export.", path)


@contextmanager
def _writing(name: str) -> Iterator[None]:
    try:
        yield
    except BrokenPipeError:
        raise
    except OSError as error:
        shown = "stdout" if name == STDOUT else name
        if error.errno in FULL_DISK:
            raise ResourceError(f"{shown}: the disk is full ({error.strerror})") from error
        raise OutputError(f"{shown}: cannot be written ({error.strerror})") from error


def _identity(status: os.stat_result) -> tuple[int, int]:
    return status.st_dev, status.st_ino
