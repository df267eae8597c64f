"""From a result file to an alignment: one to store, by `align_runs`, or one for an export's `--align`."""

import logging
import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING

from ..align.config import AlignConfig, files_read
from ..core.errors import OptionError, OutputError, TooSmallToAlign
from ..core.options import USUAL_ALIGNMENT_QVALUE, ExportConfig
from ..core.paths import StrPath, StrPaths
from ..core.progress import step
from ..output.atomic import Outputs
from ..output.compression import split_compression
from ..output.formats import Format
from ..results.alignment import Alignment, no_links
from ..results.layout import Layout
from ..results.opening import find_input, open_layout

if TYPE_CHECKING:
    import pyarrow

    from ..align.pipeline import Linked
    from ..tables.design import Design, DesignFile

logger = logging.getLogger(__name__)

_OTHER_FORMATS = (".osw", ".oswpq", ".oswpqd", ".tsv", ".csv", ".txt")


def align_runs(
    path: StrPaths,
    config: AlignConfig | None = None,
    *,
    out: StrPath | None = None,
    in_place: bool = False,
    force: bool = False,
    report: StrPath | None = None,
) -> "pyarrow.Table":
    """Link the peak groups of a scored result file across its runs, and return the links.

    Parameters
    ----------
    path
        A result file or folder, or a list of them that together hold one experiment.
    config
        The options; by default ``AlignConfig()``.
    out
        An alignment Parquet file to write, for ``ExportConfig(alignment=out)``.
    in_place
        Store the alignment where an export of `path` finds it. With neither, nothing is stored.
    force
        Replace the alignment that `path` already has.
    report
        An HTML page to write.

    Raises
    ------
    InputError
        If the file is unscored, has one run, or gives too few links to estimate an error rate.
    """
    import pyarrow.parquet

    with aligning(path, config or AlignConfig(), out, in_place, force, report) as links:
        return pyarrow.parquet.read_table(pyarrow.BufferReader(links.read_bytes()))


@contextmanager
def aligning(
    path: StrPaths,
    config: AlignConfig,
    out: StrPath | None,
    in_place: bool,
    force: bool,
    report: StrPath | None,
) -> Iterator[Path]:
    """Do what `align_runs` does, but give the links as a temporary Parquet file, and never hold them all."""
    if in_place and out is not None:
        raise OptionError("give either --out or --in_place, not both")
    if out is not None and (Path(out).suffix.lower() in _OTHER_FORMATS or split_compression(str(out))[1]):
        raise OptionError(f"{out}: --out writes Parquet, so end it in .parquet; --in_place adds to the input")
    found = find_input(path)
    path, *others = found.parts
    if in_place and others:
        raise OptionError("--in_place needs one input, since links span the files; use --out")
    own = found.layout.alignment_path(path)
    if in_place:
        out = own
    into_osw = in_place and own is None
    if into_osw and not (os.access(path, os.W_OK) and os.access(path.resolve().parent, os.W_OK)):
        raise OutputError(f"{path}: it or its folder is read-only; --out writes the alignment elsewhere")
    replaces_own = own is not None and out is not None and Path(out).resolve() == own.resolve()
    if replaces_own and own and own.exists() and not force:
        raise _exists(own)

    inputs = [file for file in found.files if not (replaces_own and file == own)]
    with Outputs([*inputs, *files_read(config)], config.temp_dir) as outputs:
        links = outputs.temporary("links.parquet") if out is None else outputs.stage(out, Format.ALIGNMENT)
        staged_report = None if report is None else outputs.stage(report, Format.HTML)
        design = _read_design(config)
        with open_layout(found, config, config.scheduler) as layout:
            if into_osw and not force and layout.find_alignment():
                raise _exists(path)
            from ..align import pipeline, store

            linked = pipeline.link(layout, config, design.match(layout.contents.runs) if design else None)
            step("Writing the links.")
            store.write_parquet(linked, links)
            if staged_report:
                from ..align.report.page import write_report

                write_report(staged_report, Path(found.name).name, linked)
            _log_result(linked)
        if into_osw:
            store.write_osw(links, path, replace=force)
        yield links
    if into_osw or out is not None:
        logger.info("Wrote the alignment to %s.", path if into_osw else out)


def _read_design(config: AlignConfig) -> "DesignFile | None":
    if config.design is None or config.align_within is None:
        return None
    from ..tables.design import DesignFile

    return DesignFile(Path(config.design), [config.align_within])


def _exists(path: Path) -> OptionError:
    return OptionError(f"{path}: already holds an alignment; --force replaces it, and another --out keeps it")


def _log_result(linked: "Linked") -> None:
    from ..align.pipeline import NO_CUT, Cut

    cuts = {
        f"--max_alignment_qvalue {USUAL_ALIGNMENT_QVALUE}": Cut(qvalue=USUAL_ALIGNMENT_QVALUE),
        f"Without it, the export's default of PEP < {Cut().pep}": Cut(),
    }
    (weak, _), *passing = linked.passing(NO_CUT, *cuts.values())
    n_aligned = sum(not fit.left_out for fit in linked.run_fits)
    logger.info("Linked %s weak peak groups in %s runs.", f"{weak:,}", f"{n_aligned:,}")
    for cut, (count, false) in zip(cuts, passing, strict=True):
        logger.info("%s accepts %s, of which about %s are false.", cut, f"{count:,}", f"{false:,.0f}")


def compute_alignment(
    layout: Layout, config: ExportConfig, design: "Design | None"
) -> tuple[Alignment | None, "Linked | None"]:
    """Return the links, and how they came about. An input that is too small gets an alignment without any."""
    from ..align.pipeline import link

    if layout.contents.unscored:
        logger.warning("%s: --align cannot apply, because its peak groups have no scores.", layout.path)
        return None, None
    options = AlignConfig(
        max_rs_peakgroup_qvalue=config.max_rs_peakgroup_qvalue,
        design=None if config.align_within is None else config.design,
        align_within=config.align_within,
    )
    try:
        linked = link(layout, options, design)
    except TooSmallToAlign as error:
        logger.warning("%s. So --align recovers nothing.", error)
        return no_links(layout), None
    layout.engine.budget.leave_room_after_aligning(layout.contents.features)
    return linked.alignment, linked
