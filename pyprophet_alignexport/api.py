"""The Python API of the exports."""

from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, ClassVar

from .core.errors import InputError
from .core.options import ExportConfig
from .core.paths import StrPath
from .export.alignment import find_alignment
from .jobs import export as jobs
from .jobs.session import Job
from .results.alignment import Alignment
from .results.layout import Layout
from .results.osw.layout import OSWLayout
from .results.parquet.single import ParquetLayout
from .results.parquet.split import SplitParquetLayout
from .results.registry import detect, open_layout

if TYPE_CHECKING:
    import pandas
    import pyarrow

_NEVER_MISSING = ("transition_group_id", "decoy", "run_id", "id", "from_alignment")


class Reader:
    """A result file and the options to export it with. `open_reader` picks the subclass.

    It holds nothing open: each call reads the input afresh. Outputs appear whole or not at all. Their
    suffix picks the format: ``.parquet``, ``.gz``, or else text. `summary` names a JSON file of counts
    and options to write too, and `report` an HTML page.

    Raises
    ------
    AlignExportError
        For input, options or outputs that cannot work.
    """

    _layout: ClassVar[type[Layout] | None] = None

    def __init__(self, path: StrPath, config: ExportConfig | None = None) -> None:
        found = detect(path)
        if self._layout and found is not self._layout:
            raise InputError(f"{path}: is {found.name}, not {self._layout.name}; use open_reader")
        self._job = Job(Path(path), config or ExportConfig())

    def __repr__(self) -> str:
        return f"{type(self).__name__}({str(self.path)!r})"

    @property
    def path(self) -> Path:
        return self._job.path

    @property
    def config(self) -> ExportConfig:
        return self._job.config

    @property
    def has_alignment(self) -> bool:
        """Whether there are scored links to recover with, whatever `use_alignment` says."""
        with open_layout(self.path, self.config) as layout:
            alignment = find_alignment(layout, self.config)
        return isinstance(alignment, Alignment)

    def read(self) -> "pandas.DataFrame":
        """Return the feature table. An integer column that can have gaps is ``Int64``, so ids stay exact."""
        return _to_pandas(self.read_arrow())

    def read_arrow(self) -> "pyarrow.Table":
        """Return the feature table."""
        return jobs.read_table(self._job)

    def read_matrix(self) -> "pandas.DataFrame":
        """Return the matrix: its key columns, then a column for each run."""
        return _to_pandas(jobs.read_matrix(self._job))

    def write_table(
        self,
        out: StrPath,
        *,
        split: bool = False,
        summary: StrPath | None = None,
        report: StrPath | None = None,
    ) -> None:
        """Write the feature table. With `split`, write one for each run, into the folder `out`."""
        job = replace(self._job, summary=summary, report=report)
        (jobs.write_split_tables if split else jobs.write_table)(job, out)

    def write_matrix(
        self,
        out: StrPath,
        *,
        recovered_out: StrPath | None = None,
        summary: StrPath | None = None,
        report: StrPath | None = None,
    ) -> None:
        """Write the matrix, and to `recovered_out` the share of each value's features that were recovered."""
        jobs.write_matrix(replace(self._job, summary=summary, report=report), out, recovered_out)

    def write_msstats(self, out: StrPath, *, design: StrPath, summary: StrPath | None = None) -> None:
        """Write MSstats' long format."""
        jobs.write_downstream(replace(self._job, summary=summary), "msstats", design, out)

    def write_triqler(self, out: StrPath, *, design: StrPath, summary: StrPath | None = None) -> None:
        """Write Triqler's input, which always keeps the decoys."""
        jobs.write_downstream(replace(self._job, summary=summary), "triqler", design, out)


class OSWReader(Reader):
    """OpenSWATH's SQLite file."""

    _layout = OSWLayout


class ParquetReader(Reader):
    """PyProphet's single Parquet file."""

    _layout = ParquetLayout


class SplitParquetReader(Reader):
    """PyProphet's split Parquet folder, or a folder with one of those for each run."""

    _layout = SplitParquetLayout


def open_reader(path: StrPath, config: ExportConfig | None = None) -> Reader:
    """Return the reader for `path`. Its content decides the layout, and not its name."""
    layout = detect(path)
    readers = (OSWReader, ParquetReader, SplitParquetReader)
    return next((reader for reader in readers if reader._layout is layout), Reader)(path, config)


def _to_pandas(table: "pyarrow.Table") -> "pandas.DataFrame":
    import pandas
    import pyarrow

    frame = table.to_pandas(types_mapper={pyarrow.int64(): pandas.Int64Dtype()}.get)
    return frame.astype({name: "int64" for name in _NEVER_MISSING if frame.dtypes.get(name) == "Int64"})
