"""Tables for MSstats and Triqler, made from the best peak group of each run and precursor."""

import logging

from ..core.errors import InputError
from ..core.runs import distinct_names
from ..core.sql import literal
from ..output.tabular import Sheet
from ..tables.design import Sample
from .fragments import load_fragments
from .selection import Selection

logger = logging.getLogger(__name__)

DECOY_PREFIX = "DECOY_"
_FEW_DECOYS = 100
_SOURCE = "peaks JOIN analytes USING (analyte_id) JOIN samples USING (run_id)"


def msstats_sheet(selection: Selection, samples: dict[int, Sample]) -> Sheet:
    """MSstats' long format: a row for each fragment and run."""
    _load_samples(selection, samples)
    if not load_fragments(selection) and selection.engine.count("peaks"):
        raise InputError(
            f"{selection.layout.path}: has no transitions for these features, which MSstats needs"
        )
    fragments = """(
        SELECT feature_id, transition_id, area, charge AS product_charge, annotation AS ion FROM fragments)"""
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
    return Sheet(f"{_SOURCE} JOIN {fragments} USING (feature_id)", columns, order)


def triqler_sheet(selection: Selection, samples: dict[int, Sample]) -> Sheet:
    """Triqler's input. It tells decoys by their proteins' prefix, and takes logarithms of the intensities."""
    _load_samples(selection, samples)
    engine = selection.engine
    usable = "intensity > 0 AND d_score IS NOT NULL"
    decoys, unusable = engine.rows(
        f"SELECT count(*) FILTER (decoy = 1 AND {usable}), count(*) - count(*) FILTER ({usable}) FROM peaks"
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
    source = f"(FROM peaks WHERE {usable}) {_SOURCE}"
    return Sheet(source, columns, "modified_sequence, charge, analyte_id, run")


def _load_samples(selection: Selection, samples: dict[int, Sample]) -> None:
    runs = selection.layout.contents.runs
    names = distinct_names([run for run in runs if not samples[run.id].label])
    rows = []
    for i, run in enumerate(runs):
        sample = samples[run.id]
        values = (run.id, i, sample.label or names[run.id], sample.condition, sample.replicate)
        rows.append(f"({', '.join(map(literal, values))})")
    selection.engine.run(f"""
        CREATE TABLE samples (run_id BIGINT, run INTEGER, label VARCHAR, condition VARCHAR, replicate VARCHAR);
        INSERT INTO samples VALUES {", ".join(rows)}""")
