"""The files of an ``.oswpq`` that OpenMS wrote, which is a folder or a zip archive."""

import json
import os
import re
import shutil
import tempfile
import zipfile
import zlib
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

from ..core.engine import Engine
from ..core.errors import FULL_DISK, InputError, ResourceError
from .parquet.files import ParquetFiles

RUNS = "runs/runs.parquet"
PRECURSORS = "library/precursors.parquet"
TRANSITIONS = "library/transitions.parquet"
_METADATA = "metadata.json"
_SCHEMA_VERSION = 1
# Someone who zips the folder by hand gets its name in front.
_ARCHIVED_RUNS = re.compile(r"([^/]+/)?runs/(?:runs\.parquet|run_id=.*)")


def is_from_openms(path: Path) -> bool:
    """Tell whether the folder or file `path` is laid out as OpenMS does it. It may still be incomplete."""
    if path.is_dir():
        return (path / RUNS).exists() or any(path.glob("runs/run_id=*"))
    try:
        with zipfile.ZipFile(path) as archive:
            return any(map(_ARCHIVED_RUNS.fullmatch, archive.namelist()))
    except zipfile.BadZipFile:
        return False


def files_in(folder: Path) -> list[Path]:
    """Return the files of an unzipped ``.oswpq``."""
    return [folder / _METADATA, *sorted(folder.glob("library/*")), *sorted(folder.glob("runs/**/*.parquet"))]


class Bundle:
    """One ``.oswpq``. DuckDB cannot read inside a zip, so a member is unpacked into `scratch` when first needed.

    Attributes
    ----------
    promised_features
        How many features the writer says that it wrote, if it says so.
    """

    def __init__(self, path: Path, scratch: Path) -> None:
        self.path = path
        self._archived: dict[str, str] = {}  # A member's name -> its name in the archive.
        with self._reading():
            if path.is_dir():
                self.folder = path
                self._members = {
                    file.relative_to(path).as_posix() for file in files_in(path) if file.exists()
                }
            else:
                self.folder = Path(tempfile.mkdtemp(dir=scratch))
                with zipfile.ZipFile(path) as archive:
                    names = archive.namelist()
                top = next(filter(None, map(_ARCHIVED_RUNS.fullmatch, names)))[1] or ""
                self._archived = {name.removeprefix(top): name for name in names if name.startswith(top)}
                self._members = set(self._archived)
            self.promised_features = self._read_metadata()

    def of_each_run(self, name: str) -> list[str]:
        """Return the members that are a run's file `name`."""
        pattern = re.compile(rf"runs/run_id=-?\d+/{re.escape(name)}")
        return sorted(filter(pattern.fullmatch, self._members))

    def files(self, members: Sequence[str]) -> list[Path]:
        """Return where `members` can be read."""
        for member in members:
            if member not in self._members:
                raise InputError(f"{self.path}: is incomplete: it has no {member}")
        if packed := [member for member in members if not (self.folder / member).exists()]:
            with self._reading(), zipfile.ZipFile(self.path) as archive:
                for member in packed:
                    (self.folder / member).parent.mkdir(parents=True, exist_ok=True)
                    with (
                        archive.open(self._archived[member]) as source,
                        (self.folder / member).open("wb") as sink,
                    ):
                        shutil.copyfileobj(source, sink, 1 << 20)
        return [self.folder / member for member in members]

    def _read_metadata(self) -> int | None:
        text = self.files([_METADATA])[0].read_bytes()
        try:
            metadata = json.loads(text)["openms"]
            version = metadata["schema_version"]
            features = metadata.get("counts", {}).get("features")
        except (ValueError, KeyError, TypeError, AttributeError) as error:
            raise InputError(f"{self.path}: its {_METADATA} states no schema version") from error
        if version != _SCHEMA_VERSION:
            raise InputError(
                f"{self.path}: has OpenMS's schema version {version!r}, and only {_SCHEMA_VERSION} can be read; "
                "upgrade pyprophet-alignexport, or have OpenSWATH write OSW"
            )
        return features if isinstance(features, int) else None

    @contextmanager
    def _reading(self) -> Iterator[None]:
        try:
            yield
        except (zipfile.BadZipFile, zlib.error, EOFError) as error:
            raise InputError(f"{self.path}: is damaged or truncated ({error})") from error
        except RuntimeError as error:  # A password, or a method that Python lacks.
            raise InputError(f"{self.path}: cannot be unpacked ({error}); unzip it first") from error
        except OSError as error:
            if error.errno in FULL_DISK:
                raise ResourceError(
                    f"{self.path}: there is no room to unpack it; move --temp_dir, or unzip it and give the folder"
                ) from error
            raise InputError(f"{self.path}: cannot be read ({error.strerror or error})") from error


def parquet_files(
    members: Sequence[tuple[Bundle, Sequence[str]]], required: Sequence[str], engine: Engine
) -> ParquetFiles:
    """Return some members of each bundle, which must have the `required` columns, as one relation."""
    try:
        files = ParquetFiles([file for bundle, names in members for file in bundle.files(names)], engine)
        files.require(*required)
    except InputError as error:
        message = str(error)
        for bundle, _ in members:  # Name the user's file, and not the unpacked one.
            message = message.replace(f"{bundle.folder}{os.sep}", f"{bundle.path}{os.sep}")
        raise InputError(message) from error
    return files
