"""The kinds of export. The API and the commands both call these."""

import logging
import os
import re
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Literal

from ..core.errors import InputError, OptionError
from ..core.paths import StrPath, last_name
from ..export.formats.split import file_stems, sheets_by_run
from ..export.formats.table import Headers, table_sheet
from ..export.select.admitted import Needs
from ..export.select.selection import Selection
from ..output.atomic import STDOUT
from ..output.compression import split_compression
from ..output.tabular import is_parquet, to_arrow
from .session import Job, Session, exporting

if TYPE_CHECKING:
    import pyarrow

    from ..export.formats.matrix import Matrix

logger = logging.getLogger(__name__)


def output_name(job: Job, out: StrPath | None, infix: str = "") -> StrPath:
    """Return `out`, or without it the input's name with its suffix replaced."""
    if out is not None:
        return out
    [path, *others] = job.paths
    if others or (not path.exists() and re.search(r"[*?\[]", str(path))):
        raise OptionError("several inputs have no one name for the output to take; give --out")
    if path.name in ("", ".."):
        path = path.resolve()
    return path.with_name(f"{path.stem}{infix}{_text_suffix(job)}")


def read_table(job: Job) -> "pyarrow.Table":
    with exporting(job, "tsv") as session:
        selection = _select_for_table(session, job)
        return to_arrow(selection.engine.con, table_sheet(selection))


def write_table(job: Job, out: StrPath) -> None:
    with exporting(job, "tsv", [out]) as session:
        selection = _select_for_table(session, job)
        session.write(table_sheet(selection), out)


def write_split_tables(job: Job, out: StrPath | None, *, as_2x: bool = False) -> None:
    """Write a table for each run into the folder that `out` is, or is in. Its suffix picks the format."""
    folder = Path()
    suffix = _text_suffix(job)
    if out is not None:
        if os.fspath(out) == STDOUT:
            raise OptionError("--format legacy_split writes several files, so --out cannot be -")
        is_folder = Path(out).is_dir() or not last_name(out)
        folder = Path(out) if is_folder else Path(out).parent
        if not is_folder:
            suffix = ".parquet" if is_parquet(Path(out)) else suffix + split_compression(Path(out).name)[1]
        if not folder.is_dir():
            raise OptionError(f"{out}: its folder does not exist")
    with exporting(job, "tsv") as session:
        runs = session.layout.contents.runs
        files = {run: folder / f"{stem}{suffix}" for run, stem in file_stems(runs, keep_suffix=as_2x).items()}
        for file in files.values():
            session.stage(file)
        selection = _select_for_table(session, job)
        for run, sheet in sheets_by_run(selection.engine, table_sheet(selection), runs, whole_filename=as_2x):
            session.write(sheet, files[run.id])


def read_matrix(job: Job) -> "pyarrow.Table":
    with exporting(job, "matrix") as session:
        return to_arrow(session.layout.engine.con, _matrix(session, job).values)


def write_matrix(
    job: Job, out: StrPath, recovered_out: StrPath | None = None, keys: Headers | None = None
) -> None:
    with exporting(job, "matrix", [out, recovered_out]) as session:
        matrix = _matrix(session, job, keys, shares=recovered_out is not None)
        session.write(matrix.values, out)
        if recovered_out is not None:
            session.write(matrix.recovered, recovered_out)


def write_downstream(job: Job, tool: Literal["msstats", "triqler"], design: StrPath, out: StrPath) -> None:
    from ..export.formats.downstream import msstats_runs, msstats_sheet, triqler_runs, triqler_sheet
    from ..tables.design import DesignFile

    config = replace(job.config, exclude_decoys=False) if tool == "triqler" else job.config
    if config.normalization not in ("none", "local"):
        logger.warning(
            "The normalization %s is for matrices, and is ignored: %s has its own.",
            config.normalization,
            tool,
        )
        config = replace(config, normalization="none", normalize_on=None)
    config = replace(config, merge_fractions=False)
    if config.align_within is not None and config.design is None:
        config = replace(config, design=design)
    required, name_runs, make_sheet = {
        "msstats": (["Condition", "BioReplicate"], msstats_runs, msstats_sheet),
        "triqler": (["Condition"], triqler_runs, triqler_sheet),
    }[tool]
    if config.align_within is not None and config.design == design:
        required.append(config.align_within)
    with exporting(job, tool, [out], [design], DesignFile(Path(design), required)) as session:
        if session.layout.contents.compounds:
            raise InputError(
                f"{session.layout.path}: holds small molecules, and {tool} needs peptides and proteins"
            )
        assert session.design is not None
        names = name_runs(session.design, session.layout.contents.runs)
        quantities = session.quantify(
            config, Needs(best_only=True), fragments="named" if tool == "msstats" else "none", labels=True
        )
        session.write(make_sheet(quantities, session.design, names), out)


def _select_for_table(session: Session, job: Job) -> Selection:
    config = job.config
    if session.design and config.align_within is None and job.report is None:
        logger.warning("--design changes nothing in a table, except with --align_within.")
    return session.select(config, Needs(all_columns=True, best_only=config.best_peak_only))


def _matrix(session: Session, job: Job, keys: Headers | None = None, *, shares: bool = False) -> "Matrix":
    from ..export.formats.matrix import Matrices, config_for_matrix

    config = config_for_matrix(session.layout, job.config)
    needs = Needs(genes=config.level == "gene", best_only=True)
    quantities = session.quantify(
        config,
        needs,
        fragments="areas" if config.ions == "fragment" else "none",
        labels=config.level in ("protein", "gene"),
        may_be_empty=False,
    )
    session.matrices.append(Matrices(quantities).build(config.level, keys, shares=shares))
    return session.matrices[0]


def _text_suffix(job: Job) -> str:
    return ".csv" if job.config.csv else ".tsv"
