"""The Python API of the exports."""

from pathlib import Path
from typing import TYPE_CHECKING, ClassVar

from .core.errors import InputError
from .core.options import ExportConfig
from .core.paths import StrPath, StrPaths, as_paths
from .export.select.alignment import find_alignment
from .jobs import export as jobs
from .jobs.session import Job
from .results.alignment import Alignment
from .results.layout import Layout
from .results.opening import find_input, open_layout
from .results.osw.layout import OSWLayout
from .results.parquet.layout import ParquetLayout, SplitParquetLayout

if TYPE_CHECKING:
    import pandas
    import pyarrow

_NEVER_MISSING = ("transition_group_id", "decoy", "run_id", "id", "from_alignment")


class Reader:
    """Results, and the options to export them with. `open_reader` picks the subclass.

    It holds nothing open: each call reads the input afresh. Outputs appear whole or not at all.

    Parameters
    ----------
    path
        A result file or folder, or a list of them that together hold one experiment.
    config
        The options. By default, those of the command line.

    Raises
    ------
    AlignExportError
        For input, options or outputs that cannot work.
    """

    _layout: ClassVar[type[Layout] | None] = None

    def __init__(self, path: StrPaths, config: ExportConfig | None = None) -> None:
        paths = as_paths(path)
        found = find_input(paths)
        if self._layout and found.layout is not self._layout:
            raise InputError(
                f"{found.name}: is {found.layout.name}, not {self._layout.name}; use open_reader"
            )
        self._job = Job(paths, config or ExportConfig())

    def __repr__(self) -> str:
        names = [str(path) for path in self._job.paths]
        return f"{type(self).__name__}({names[0] if len(names) == 1 else names!r})"

    @property
    def path(self) -> Path:
        """The input, or the first of several."""
        return self._job.paths[0]

    @property
    def config(self) -> ExportConfig:
        """The options."""
        return self._job.config

    @property
    def has_alignment(self) -> bool:
        """Whether there are scored links to recover with, whatever `use_alignment` says."""
        with open_layout(self._job.paths, self.config) as layout:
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
        """Write the feature table.

        Parameters
        ----------
        out
            The file. Its suffix picks the format: ``.parquet``, a compression such as ``.gz``, or else text.
        split
            Write a table for each run, into the folder `out`.
        summary
            A JSON file of counts and options to write too.
        report
            An HTML page to write too.
        """
        job = self._job._replace(summary=summary, report=report)
        (jobs.write_split_tables if split else jobs.write_table)(job, out)

    def write_matrix(
        self,
        out: StrPath,
        *,
        recovered_out: StrPath | None = None,
        summary: StrPath | None = None,
        report: StrPath | None = None,
    ) -> None:
        """Write the matrix.

        Parameters
        ----------
        out
            The file, as for `write_table`.
        recovered_out
            A second matrix to write, with the share of each value's features that were recovered.
        summary
            A JSON file of counts and options to write too.
        report
            An HTML page to write too.
        """
        jobs.write_matrix(self._job._replace(summary=summary, report=report), out, recovered_out)

    def write_msstats(
        self, out: StrPath, *, design: StrPath, summary: StrPath | None = None, report: StrPath | None = None
    ) -> None:
        """Write MSstats' long format.

        Parameters
        ----------
        out
            The file, as for `write_table`.
        design
            A table or SDRF file with the condition and replicate of each run.
        summary
            A JSON file of counts and options to write too.
        report
            An HTML page to write too.
        """
        jobs.write_downstream(self._job._replace(summary=summary, report=report), "msstats", design, out)

    def write_triqler(
        self, out: StrPath, *, design: StrPath, summary: StrPath | None = None, report: StrPath | None = None
    ) -> None:
        """Write Triqler's input, which always keeps the decoys.

        Parameters
        ----------
        out
            The file, as for `write_table`.
        design
            A table or SDRF file with the condition of each run.
        summary
            A JSON file of counts and options to write too.
        report
            An HTML page to write too.
        """
        jobs.write_downstream(self._job._replace(summary=summary, report=report), "triqler", design, out)


class OSWReader(Reader):
    """OpenSWATH's SQLite file, or several of them. The parameters are those of `Reader`."""

    _layout = OSWLayout


class ParquetReader(Reader):
    """PyProphet's single Parquet file. The parameters are those of `Reader`."""

    _layout = ParquetLayout


class SplitParquetReader(Reader):
    """PyProphet's split Parquet folder, or a folder of those. The parameters are those of `Reader`."""

    _layout = SplitParquetLayout


def open_reader(path: StrPaths, config: ExportConfig | None = None) -> Reader:
    """Return the reader for some results. Their content decides the layout, and not their name.

    Parameters
    ----------
    path
        A result file or folder, a folder of OSW files, or a list of files that together hold one experiment.
    config
        The options. By default, those of the command line.
    """
    path = as_paths(path)
    layout = find_input(path).layout
    readers = (OSWReader, ParquetReader, SplitParquetReader)
    return next((reader for reader in readers if reader._layout is layout), Reader)(path, config)


def _to_pandas(table: "pyarrow.Table") -> "pandas.DataFrame":
    import pandas
    import pyarrow

    frame = table.to_pandas(types_mapper={pyarrow.int64(): pandas.Int64Dtype()}.get)
    return frame.astype({name: "int64" for name in _NEVER_MISSING if frame.dtypes.get(name) == "Int64"})
