"""Find an input's layout from its content, and open it."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

from ..core.engine import start
from ..core.errors import InputError, OptionError
from ..core.paths import StrPath
from ..core.resources import Resources
from ..core.sql import literal
from .alignment import Alignment, UnusableAlignment
from .changes import unchanged
from .layout import Layout
from .openms import OpenMSLayout
from .openms_files import is_from_openms
from .osw.layout import OSWLayout
from .parquet.links import parquet_alignment
from .parquet.single import ParquetLayout
from .parquet.split import FEATURES_FILE, SplitParquetLayout, run_folders

_SIGNATURES: dict[bytes, type[Layout]] = {b"SQLite format 3\0": OSWLayout, b"PAR1": ParquetLayout}


def detect(path: StrPath) -> type[Layout]:
    """Return the layout of `path`, whatever its name; raise `InputError` if it has none."""
    path = Path(path)
    literal(path.absolute())  # Refuses a name that DuckDB cannot take.
    try:
        return _detect_folder(path) if path.is_dir() else _detect_file(path)
    except FileNotFoundError as error:
        raise InputError(f"{path}: there is no such file or folder") from error
    except OSError as error:
        raise InputError(f"{path}: cannot be read ({error.strerror})") from error


def input_files(path: StrPath) -> list[Path]:
    """Return the files of the input `path`, including where its alignment is or would be."""
    return detect(path).files(Path(path))


@contextmanager
def open_layout(path: StrPath, resources: Resources, scheduler: str | None = None) -> Iterator[Layout]:
    """Open `path` read-only in a DuckDB session of its own, which is `layout.engine`.

    Leaving the context checks that nothing wrote to the input meanwhile.
    """
    path, kind = Path(path), detect(path)
    if scheduler and kind is not SplitParquetLayout:
        raise OptionError(f"{path}: --scheduler works on split Parquet, and this is {kind.name}")
    with ExitStack() as stack:
        stack.enter_context(unchanged(kind.files(path)))
        engine, cluster = stack.enter_context(start(resources)), None
        if scheduler:
            from ..core.cluster import Cluster

            cluster = stack.enter_context(Cluster(scheduler, engine))
        yield kind([path], path, engine, cluster)


def open_alignment(path: StrPath, layout: Layout) -> Alignment | UnusableAlignment:
    """Return the alignment in a file of its own, which belongs to the results in `layout`."""
    return parquet_alignment([Path(path)], layout.path, layout.engine)


def _detect_folder(path: Path) -> type[Layout]:
    if not (path / FEATURES_FILE).exists() and is_from_openms(path):
        return OpenMSLayout
    folders = run_folders(path)
    if any(not (folder / FEATURES_FILE).exists() and is_from_openms(folder) for folder in folders):
        raise InputError(f"{path}: holds .oswpq folders that OpenMS wrote; give those to --in")
    if not folders:
        raise InputError(f"{path}: holds neither {FEATURES_FILE} nor any *.oswpq folder")
    return SplitParquetLayout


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
    if start.startswith(b"PK") and is_from_openms(path):
        return OpenMSLayout
    if start.startswith(b"PK") and path.suffix.lower() == ".oswpq":
        raise InputError(
            f"{path}: is a truncated zip archive, or not OpenMS's; if it is whole, unpack it first"
        )
    if start.startswith((b"PK", b"\x1f\x8b")):
        raise InputError(f"{path}: is compressed; unpack it first")
    raise InputError(f"{path}: is neither an OSW (SQLite) nor a Parquet file")
