"""`align_runs`: from a result file to a stored alignment."""

import logging
import math
import os
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ..align.config import AlignConfig
from ..calibration.settings import changed_settings
from ..core.errors import OptionError, OutputError, ResourceError
from ..core.options import ExportConfig
from ..core.paths import StrPath, StrPaths
from ..core.version import __version__
from ..output.atomic import Outputs
from ..output.compression import split_compression
from ..output.formats import Format
from ..results.detection import find_input
from ..results.layout import Layout
from ..results.registry import open_layout

if TYPE_CHECKING:
    import pyarrow

    from ..align.linking import Linked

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
    config = config or AlignConfig()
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
    with Outputs([*inputs, *(entry[2] for entry in config.rt_map)], config.temp_dir) as outputs:
        staged_links = None if out is None else outputs.stage(out, Format.ALIGNMENT)
        staged_report = None if report is None else outputs.stage(report, Format.HTML)
        with open_layout(found, config) as layout:
            if into_osw and not force and layout.find_alignment():
                raise _exists(path)
            linked = _link(layout, config)

        from ..align import store

        settings = _settings(config, linked)
        table = store.links_table(linked.links, linked.runs, settings)
        if staged_links:
            store.write_parquet(table, staged_links)
        if staged_report:
            from ..align.report import write_report

            write_report(staged_report, Path(found.name).name, linked, settings)
        if into_osw:
            store.write_osw(table, path, replace=force)
    _log_result(linked, path if into_osw else out)
    return table


def _exists(path: Path) -> OptionError:
    return OptionError(f"{path}: already holds an alignment; --force replaces it, and another --out keeps it")


def _link(layout: Layout, config: AlignConfig) -> "Linked":
    from ..align.linking import link

    try:
        return link(layout, config)
    except MemoryError as error:
        raise ResourceError(f"{layout.path}: its links do not fit in this machine's memory") from error


def _settings(config: AlignConfig, linked: "Linked") -> dict[str, Any]:
    """What decided the links. Threads, memory and folders did not."""
    return {
        "version": __version__,
        "max_rs_peakgroup_qvalue": config.max_rs_peakgroup_qvalue,
        "target_rt_tolerance": config.target_rt_tolerance,
        "target_mobility_tolerance": config.target_mobility_tolerance,
        "rt_map": [[query, reference, Path(file).name] for query, reference, file in config.rt_map],
        **changed_settings(config),
        "rt_tolerance": linked.window.rt,
        "mobility_tolerance": linked.window.im if math.isfinite(linked.window.im) else None,
        "runs_left_out": [r.filename for i, r in enumerate(linked.runs) if i not in linked.drift.rt.curves],
    }


def _log_result(linked: "Linked", place: StrPath | None) -> None:
    peps, qvalues = (linked.links[name][linked.links["counted"]] for name in ("pep", "qvalue"))
    default = peps < ExportConfig.max_alignment_pep
    logger.info("Linked %s weak peak groups in %s runs.", f"{len(peps):,}", f"{len(linked.drift.placed):,}")
    logger.info(
        "The export's default, PEP < %s, accepts %s, of which about %s are false; "
        "--max_alignment_qvalue 0.05 accepts %s.",
        ExportConfig.max_alignment_pep,
        *(f"{count:,.0f}" for count in (default.sum(), peps[default].sum(), (qvalues[default] < 0.05).sum())),
    )
    if place is not None:
        logger.info("Wrote the alignment to %s.", place)
