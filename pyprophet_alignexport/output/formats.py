"""What an output holds, what its name promises, and what it must never replace."""

import logging
from enum import Enum
from pathlib import Path

from ..core import signatures
from ..core.errors import OptionError
from ..core.paths import StrPath
from .compression import split_compression

logger = logging.getLogger(__name__)


class Format(Enum):
    """What an output holds, as messages name it."""

    TSV = "tab-separated text"
    CSV = "comma-separated text"
    PARQUET = "a Parquet table"
    ALIGNMENT = "an alignment in Parquet"
    JSON = "JSON"
    HTML = "an HTML page"


# The suffixes of each format, the usual one first.
_OWN_SUFFIXES = {
    Format.TSV: (".tsv", ".tab"),
    Format.CSV: (".csv",),
    Format.PARQUET: (".parquet",),
    Format.ALIGNMENT: (".parquet", ".pq"),
    Format.JSON: (".json",),
    Format.HTML: (".html", ".htm"),
}
_TELLING_SUFFIXES = {
    *(suffix for suffixes in _OWN_SUFFIXES.values() for suffix in suffixes),
    *(".xlsx", ".xls", ".xlsm", ".ods", ".docx", ".pdf", ".png", ".svg", ".jpg", ".xml", ".yaml", ".yml"),
    *(".feather", ".arrow", ".h5", ".hdf5", ".h5ad", ".rds", ".rdata", ".pkl", ".mztab"),
    *(".osw", ".oswpq", ".oswpqd", ".pqp", ".sqlite", ".db", ".7z", ".rar", ".lz4", ".tgz"),
}


def table_format(out: StrPath, *, csv: bool) -> Format:
    """Return the format in which a table is written to `out`. `csv` asks for commas in text."""
    if Path(out).suffix.lower() == ".parquet":
        return Format.PARQUET
    return Format.CSV if csv else Format.TSV


def is_named_csv(out: StrPath) -> bool:
    """Tell whether `out` ends in ``.csv``, compressed or not."""
    return _format_suffix(out) == ".csv"


def warn_if_misnamed(name: str, holds: Format) -> None:
    """Warn if the suffix of the output `name` belongs to another format than the one it `holds`."""
    suffix = _format_suffix(name)
    if suffix not in _TELLING_SUFFIXES or suffix in _OWN_SUFFIXES[holds]:
        return
    advice = f"{_OWN_SUFFIXES[holds][0]} is the suffix for that"
    if holds is Format.TSV and suffix == ".csv":
        advice = "name it .tsv, or for commas add --csv"
    elif holds in (Format.TSV, Format.CSV) and suffix in _OWN_SUFFIXES[Format.ALIGNMENT]:
        advice = "for Parquet, end the name in .parquet"
    logger.warning("%s: will hold %s, although it is named %s; %s.", name, holds.value, suffix, advice)


def refuse_if_results(path: Path, name: str, holds: Format | None) -> None:
    """Raise `OptionError` if the existing file `path`, given as `name`, is another program's result.

    Such a file took hours to make, and a slip of the shell's completion names it. Only an alignment may
    replace an alignment.
    """
    found = _kind_of_results(path)
    if found and not (holds is Format.ALIGNMENT and found == holds.value):
        raise OptionError(f"{name}: is {found}, which this output would destroy; choose another name")


def _format_suffix(out: StrPath) -> str:
    return Path(split_compression(Path(out).name)[0]).suffix.lower()


def _kind_of_results(path: Path) -> str | None:
    try:
        with path.open("rb") as file:
            start = file.read(16)
    except PermissionError:
        return None  # A file that may only be written is there to be written.
    if start == signatures.SQLITE:
        return "an SQLite file, such as OpenSWATH's results"
    if start.startswith(signatures.PARQUET):
        return _kind_of_parquet(path)
    if start.startswith(signatures.ZIP) and "runs/runs.parquet" in _members(path):
        return "an archive of OpenMS's results"
    return None


def _kind_of_parquet(path: Path) -> str | None:
    """Our own tables have none of these sets of columns, so an export may replace an earlier one."""
    import pyarrow
    import pyarrow.parquet

    try:
        with path.open("rb") as file:
            columns = {name.upper() for name in pyarrow.parquet.read_schema(file).names}
    except (pyarrow.ArrowException, OSError):
        return None  # What a killed job leaves. No program can read it.
    if {"FEATURE_ID", "DECOY"} <= columns:
        return Format.ALIGNMENT.value
    is_library = {"PRECURSOR_ID", "TRAML_ID"} <= columns
    if "FEATURE_ID" in columns or is_library or columns == {"RUN_ID", "FILENAME"}:
        return "a Parquet file of PyProphet's or OpenMS's results"
    return None


def _members(path: Path) -> list[str]:
    import zipfile

    try:
        with zipfile.ZipFile(path) as archive:
            return archive.namelist()
    except zipfile.BadZipFile:
        return []
