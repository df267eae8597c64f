"""Open an input, or an alignment in a file of its own. What each is, its content tells, and not its name."""

import glob
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import NamedTuple

from ..core import signatures
from ..core.engine import start
from ..core.errors import InputError, OptionError
from ..core.options import Resources
from ..core.paths import StrPath, StrPaths, as_paths
from ..core.progress import step
from ..core.sql import literal
from .alignment import Alignment, UnusableAlignment
from .changes import unchanged
from .consistency import check_one_experiment
from .layout import Layout
from .openms import OpenMSLayout
from .openms_files import is_from_openms
from .osw.layout import OSWLayout
from .osw.links import osw_alignment
from .osw.tables import Tables
from .parquet.layout import FEATURES_FILE, ParquetLayout, SplitParquetLayout, WideLayout, run_folders
from .parquet.links import parquet_alignment

_SIGNATURES: dict[bytes, type[Layout]] = {signatures.SQLITE: OSWLayout, signatures.PARQUET: ParquetLayout}


class Input(NamedTuple):
    """The results of one experiment."""

    layout: type[Layout]
    parts: tuple[Path, ...]  # What `layout` reads, in an order that does not depend on how they were given.
    name: StrPath  # What messages call it.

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
    if start.startswith((signatures.ZIP, signatures.GZIP)):
        raise InputError(f"{path}: is compressed; unpack it first")
    raise InputError(f"{path}: is neither an OSW (SQLite) nor a Parquet file")


@contextmanager
def open_layout(
    path: Input | StrPaths, resources: Resources, scheduler: str | None = None
) -> Iterator[Layout]:
    """Open one or more results read-only, in a DuckDB session of their own, which is `layout.engine`.

    Leaving the context checks that nothing wrote to the input meanwhile.
    """
    found = path if isinstance(path, Input) else find_input(path)
    kind = found.layout
    is_several = len(found.parts) > 1
    can_be_shared = kind is SplitParquetLayout or (is_several and issubclass(kind, OSWLayout | WideLayout))
    if scheduler and not can_be_shared:
        raise OptionError(
            f"{found.name}: --scheduler works on split Parquet and on several OSW or Parquet files, and this is "
            + (kind.name if is_several else f"one {kind.name} file")
        )
    step(f"Opening {found.name}")
    with ExitStack() as stack:
        stack.enter_context(unchanged(found.files))
        engine = stack.enter_context(start(resources))
        cluster = None
        if scheduler:
            from ..core.cluster import Cluster

            cluster = stack.enter_context(Cluster(scheduler, engine))
        layout = kind(found.parts, found.name, engine, cluster)
        check_one_experiment(layout)
        yield layout


def open_alignment(path: StrPath, layout: Layout) -> Alignment | UnusableAlignment:
    """Return the alignment in a Parquet or SQLite file of its own, which belongs to the results in `layout`."""
    path = Path(path)
    if not _is_sqlite(path):
        return parquet_alignment([path], layout.engine)
    alignment = osw_alignment(Tables([path], path, layout.engine), len(layout.contents.runs))
    if alignment is None:
        raise InputError(f"{path}: holds no alignment: it has no FEATURE_MS2_ALIGNMENT table")
    return alignment


def _is_sqlite(path: Path) -> bool:
    if not path.is_file():
        return False
    try:
        with path.open("rb") as file:
            return file.read(len(signatures.SQLITE)) == signatures.SQLITE
    except OSError as error:
        raise InputError(f"{path}: cannot be read ({error.strerror})") from error
