"""Write an Arrow table in the order of its rows, with the number formats and escaping of every output."""

from pathlib import Path

import numpy as np
import pyarrow as pa

from ..core import engine
from ..core.failures import NO_RESOURCE_OPTIONS
from ..core.options import Resources
from .tabular import Sheet, write_sheet


def write_arrow(table: pa.Table, path: Path, *, csv: bool = False, escape: bool = True) -> int:
    """Write `table` as `write_sheet` would, and return the number of cells that were escaped."""
    names = [f"c{i}" for i in range(table.num_columns)]  # Headers may repeat, or differ only in case.
    numbered = table.rename_columns(names).append_column("place", pa.array(np.arange(len(table))))
    with engine.start(Resources(), NO_RESOURCE_OPTIONS) as session, session.registered(numbered) as rows:
        sheet = Sheet(str(rows), list(zip(table.column_names, names, strict=True)), "place")
        return write_sheet(session, sheet, path, csv=csv, escape=escape)[1]
