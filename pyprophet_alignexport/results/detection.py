"""Tell from its content what an input is: its layout, and the files or folders that it stands for."""

import glob
from pathlib import Path
from typing import NamedTuple

from ..core import signatures
from ..core.errors import InputError, OptionError
from ..core.paths import StrPath, StrPaths, as_paths
from ..core.sql import literal
from .layout import Layout
from .openms import OpenMSLayout
from .openms_files import is_from_openms
from .osw.layout import OSWLayout
from .parquet.layout import FEATURES_FILE, ParquetLayout, SplitParquetLayout, run_folders

_SIGNATURES: dict[bytes, type[Layout]] = {signatures.SQLITE: OSWLayout, signatures.PARQUET: ParquetLayout}


class Input(NamedTuple):
    """The results of one experiment.

    Attributes
    ----------
    parts
        The files or folders that `layout` reads, in an order that does not depend on how they were given.
    name
        What messages call it.
    """

    layout: type[Layout]
    parts: tuple[Path, ...]
    name: StrPath

    @property
    def files(self) -> list[Path]:
        """All its files, including where its alignment is or would be."""
        return [file for part in self.parts for file in self.layout.files(part)]


def find_input(paths: StrPaths) -> Input:
    """Return the input that `paths` make up; raise `InputError` if they are not results of one layout."""
    given = sorted(as_paths(paths))
    if not given:
        raise OptionError("no input is given")
    found = sorted((part for path in given for part in _parts(path)), key=lambda part: part[0].absolute())
    first, layout = found[0]
    for path, other in found:
        if other is not layout:
            raise InputError(f"{first} is {layout.name} but {path} is {other.name}; give files of one layout")
    name = given[0] if len(given) == 1 else f"{given[0]} and {len(given) - 1:,} more"
    return Input(layout, tuple(path for path, _ in found), name)


def _parts(path: Path) -> list[tuple[Path, type[Layout]]]:
    """Return the results at `path`, whatever their names, each with its layout."""
    literal(path.absolute())  # Refuses a name that DuckDB cannot take.
    try:
        if path.is_dir():
            return _in_folder(path)
        # No shell has expanded a pattern that was quoted, or typed on Windows.
        if not path.exists() and (matches := glob.glob(str(path))) and str(path) not in matches:  # noqa: PTH207
            return [part for match in matches for part in _parts(Path(match))]
        return [(path, _detect_file(path))]
    except FileNotFoundError as error:
        raise InputError(f"{path}: there is no such file or folder") from error
    except OSError as error:
        raise InputError(f"{path}: cannot be read ({error.strerror})") from error


def _in_folder(path: Path) -> list[tuple[Path, type[Layout]]]:
    if (path / FEATURES_FILE).exists():
        return [(path, SplitParquetLayout)]
    if is_from_openms(path):
        return [(path, OpenMSLayout)]
    folders = run_folders(path)
    if any((folder / FEATURES_FILE).exists() or not is_from_openms(folder) for folder in folders):
        return [(path, SplitParquetLayout)]
    children = [child for child in sorted(path.iterdir()) if not child.name.startswith(".")]
    results = [child for child in children if child.suffix.lower() in (".osw", ".oswpq")]
    if not results:
        raise InputError(f"{path}: holds neither {FEATURES_FILE} nor any *.oswpq folder or *.osw file")
    return [part for child in results for part in _parts(child)]


def _detect_file(path: Path) -> type[Layout]:
    if path.exists() and not path.is_file():
        raise InputError(f"{path}: is a pipe or a device; the input must be a file or a folder")
    with path.open("rb") as file:
        start = file.read(16)
    for signature, layout in _SIGNATURES.items():
        if start.startswith(signature):
            return layout
    if not start:
        raise InputError(f"{path}: is empty")
    if start.startswith(signatures.ZIP) and is_from_openms(path):
        return OpenMSLayout
    if start.startswith(signatures.ZIP) and path.suffix.lower() == ".oswpq":
        raise InputError(
            f"{path}: is a truncated zip archive, or not OpenMS's; if it is whole, unpack it first"
        )
    if start.startswith((signatures.ZIP, b"\x1f\x8b")):
        raise InputError(f"{path}: is compressed; unpack it first")
    raise InputError(f"{path}: is neither an OSW (SQLite) nor a Parquet file")
