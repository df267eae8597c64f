"""Open an input, or an alignment in a file of its own."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

from ..core import signatures
from ..core.engine import start
from ..core.errors import InputError, OptionError
from ..core.paths import StrPath, StrPaths
from ..core.progress import step
from ..core.resources import Resources
from .alignment import Alignment, UnusableAlignment
from .changes import unchanged
from .consistency import check_one_experiment
from .detection import Input, find_input
from .layout import Layout
from .osw.layout import OSWLayout
from .osw.links import osw_alignment
from .osw.tables import Tables
from .parquet.layout import SplitParquetLayout, WideLayout
from .parquet.links import parquet_alignment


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
