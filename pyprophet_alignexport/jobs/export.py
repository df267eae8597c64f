"""The kinds of export. The API and the commands both call these."""

import os
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Literal

from ..core.errors import InputError, OptionError
from ..core.paths import StrPath
from ..export.matrix import Matrix, build_matrix, config_for_matrix
from ..export.selection import Selection
from ..export.split import file_stems, sheets_by_run
from ..export.table import Columns, table_sheet
from ..output.atomic import STDOUT
from ..output.tabular import to_arrow
from .session import Request, Session, exporting

if TYPE_CHECKING:
    import pyarrow


def output_name(request: Request, out: StrPath | None, infix: str = "") -> StrPath:
    """Return `out`, or without it the input's name with its suffix replaced."""
    if out is not None:
        return out
    path = request.path if request.path.name not in ("", "..") else request.path.resolve()
    return path.with_name(f"{path.stem}{infix}{_text_suffix(request)}")


def read_table(request: Request) -> "pyarrow.Table":
    with exporting(request, "tsv") as session:
        selection = _select_for_table(session, request)
        return to_arrow(selection.engine.con, table_sheet(selection))


def write_table(request: Request, out: StrPath) -> None:
    with exporting(request, "tsv", [out]) as session:
        selection = _select_for_table(session, request)
        session.write(table_sheet(selection), out)


def write_split_tables(request: Request, out: StrPath | None, *, as_2x: bool = False) -> None:
    """Write a table for each run into the folder that `out` is, or is in. Its suffix picks the format."""
    folder, suffix = Path(), _text_suffix(request)
    if out is not None:
        if os.fspath(out) == STDOUT:
            raise OptionError("--format legacy_split writes several files, so --out cannot be -")
        is_folder = Path(out).is_dir() or os.fspath(out).endswith(os.sep)
        folder = Path(out) if is_folder else Path(out).parent
        if not is_folder:
            suffix = {".parquet": ".parquet", ".gz": f"{suffix}.gz"}.get(Path(out).suffix.lower(), suffix)
        if not folder.is_dir():
            raise OptionError(f"{out}: its folder does not exist")
    with exporting(request, "tsv") as session:
        runs = session.layout.contents.runs
        files = {run: folder / f"{stem}{suffix}" for run, stem in file_stems(runs, keep_suffix=as_2x).items()}
        for file in files.values():
            session.stage(file)
        selection = _select_for_table(session, request)
        for run, sheet in sheets_by_run(selection.engine, table_sheet(selection), runs, whole_filename=as_2x):
            session.write(sheet, files[run.id])


def read_matrix(request: Request) -> "pyarrow.Table":
    with exporting(request, "matrix") as session:
        return to_arrow(session.layout.engine.con, _matrix(session, request).values)


def write_matrix(
    request: Request, out: StrPath, recovered_out: StrPath | None = None, keys: Columns | None = None
) -> None:
    with exporting(request, "matrix", [out, recovered_out]) as session:
        matrix = _matrix(session, request, keys, shares=recovered_out is not None)
        session.write(matrix.values, out)
        if recovered_out is not None:
            session.write(matrix.recovered, recovered_out)


def write_downstream(
    request: Request, tool: Literal["msstats", "triqler"], design: StrPath, out: StrPath
) -> None:
    from ..export.downstream import msstats_sheet, triqler_sheet
    from ..tables.design import Design

    config = replace(request.config, exclude_decoys=False) if tool == "triqler" else request.config
    plan = Design(Path(design), replicates=tool == "msstats")
    with exporting(request, tool, [out], [design]) as session:
        if session.layout.contents.compounds:
            raise InputError(f"{request.path}: holds small molecules, and {tool} needs peptides and proteins")
        samples = plan.samples(session.layout.contents.runs)
        selection = session.select(config, best_only=True, brief=True, transitions=tool == "msstats")
        session.write((msstats_sheet if tool == "msstats" else triqler_sheet)(selection, samples), out)


def _select_for_table(session: Session, request: Request) -> Selection:
    config = request.config
    return session.select(
        config, best_only=config.best_peak_only, transitions=config.transition_quantification
    )


def _matrix(
    session: Session, request: Request, keys: Columns | None = None, *, shares: bool = False
) -> Matrix:
    config = config_for_matrix(session.layout, request.config)
    by_fragments = config.method == "maxlfq" and config.ions == "fragment"
    selection = session.select(config, best_only=True, brief=True, for_matrix=True, transitions=by_fragments)
    return build_matrix(selection, keys, shares=shares)


def _text_suffix(request: Request) -> str:
    return ".csv" if request.config.csv else ".tsv"
