"""Tables for MSstats and Triqler, made from the best peak group of each run and precursor."""

import logging

from ..core.errors import InputError
from ..core.runs import distinct_names
from ..core.sql import literal
from ..output.tabular import Sheet
from ..tables.design import Sample
from .fragments import read_fragments
from .selection import Selection

logger = logging.getLogger(__name__)

DECOY_PREFIX = "DECOY_"
_FEW_DECOYS = 100


def msstats_sheet(selection: Selection, samples: dict[int, Sample]) -> Sheet:
    """MSstats' long format: a row for each fragment and run."""
    source, fragments = _peaks_by_sample(selection, samples), read_fragments(selection)
    if not selection.engine.count(fragments) and selection.engine.count(selection.peaks):
        raise InputError(
            f"{selection.layout.path}: has no transitions for these features, which MSstats needs"
        )
    ions = f"""(
        SELECT feature_id, transition_id, area, charge AS product_charge, annotation AS ion FROM {fragments})"""
    columns = [
        ("ProteinName", "protein"),
        ("PeptideSequence", "modified_sequence"),
        ("PrecursorCharge", "charge"),
        ("FragmentIon", "ion"),
        ("ProductCharge", "product_charge"),
        ("IsotopeLabelType", "'L'"),
        ("Condition", "condition"),
        ("BioReplicate", "replicate"),
        ("Run", "label"),
        ("Intensity", "area"),
    ]
    order = "protein, modified_sequence, charge, analyte_id, transition_id, run"
    return Sheet(f"{source} JOIN {ions} USING (feature_id)", columns, order)


def triqler_sheet(selection: Selection, samples: dict[int, Sample]) -> Sheet:
    """Triqler's input. It tells decoys by their proteins' prefix, and takes logarithms of the intensities."""
    engine, usable = selection.engine, "intensity > 0 AND d_score IS NOT NULL"
    source = _peaks_by_sample(selection, samples, usable)
    decoys, unusable = engine.rows(
        f"SELECT count(*) FILTER (decoy = 1 AND {usable}), count(*) - count(*) FILTER ({usable}) "
        f"FROM {selection.peaks}"
    )[0]
    if unusable:
        logger.warning("%s peak group(s) have no score or no intensity, and are left out.", f"{unusable:,}")
    if decoys < _FEW_DECOYS:
        logger.warning(
            "Only %s decoy(s) passed the filters, and Triqler estimates its error rates from them. "
            "For more, raise --max_rs_peakgroup_qvalue and add --no-peptide --no-protein.",
            decoys,
        )
    logger.info("Run Triqler with --decoy_pattern %s.", DECOY_PREFIX)
    prefix = literal(DECOY_PREFIX)
    proteins = f"""list_transform(string_split(protein, ';'),
        lambda name: if(analytes.decoy = 1 AND NOT starts_with(name, {prefix}), {prefix} || name, name))"""
    columns = [
        ("run", "label"),
        ("condition", "condition"),
        ("charge", "charge"),
        ("searchScore", "d_score"),
        ("intensity", "intensity"),
        ("peptide", "modified_sequence"),
        ("proteins", proteins),
    ]
    return Sheet(source, columns, "modified_sequence, charge, analyte_id, run")


def _peaks_by_sample(selection: Selection, samples: dict[int, Sample], where: str = "true") -> str:
    """Return a join of the peaks that meet `where`, their analytes, and their runs' samples."""
    runs = selection.layout.contents.runs
    names = distinct_names([run for run in runs if not samples[run.id].label])
    rows = []
    for i, run in enumerate(runs):
        sample = samples[run.id]
        rows.append((run.id, i, sample.label or names[run.id], sample.condition, sample.replicate))
    texts = dict.fromkeys(("label", "condition", "replicate"), "VARCHAR")
    design = selection.engine.store_values("samples", {"run_id": "BIGINT", "run": "INTEGER", **texts}, rows)
    return f"""(FROM {selection.peaks} WHERE {where}) JOIN {selection.analytes} analytes USING (analyte_id)
        JOIN {design} USING (run_id)"""
