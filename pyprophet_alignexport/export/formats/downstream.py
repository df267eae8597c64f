"""Tables for MSstats and Triqler, made from the best peak group of each run and precursor."""

import logging
from collections import Counter

from ...core.engine import Table
from ...core.errors import InputError
from ...core.runs import distinct_names
from ...core.sql import literal
from ...output.tabular import Sheet
from ...quant.labels import LIGHT_LABEL
from ...tables.design import Design
from ..quantify.fragments import quantifying_fragments
from ..quantify.labels import with_labels
from ..quantify.protein_groups import grouped_analytes
from ..select.selection import Selection

logger = logging.getLogger(__name__)

DECOY_PREFIX = "DECOY_"
_FEW_DECOYS = 100
_MSSTATS_MIN_RUNS = 3
_SAMPLE_COLUMNS = ("label", "condition", "replicate", "fraction")


def check_design(design: Design) -> None:
    """Refuse a design whose runs the tools could not tell apart."""
    if design.fractions:
        design.values("Fraction")
    if any(entry.label for entry in design.entries.values()):
        [(label, count)] = Counter(design.values("Run").values()).most_common(1)
        if count > 1:
            raise InputError(f"{design.path}: two files have the Run '{label}'; each needs its own")


def msstats_sheet(selection: Selection, design: Design) -> Sheet:
    """MSstats' long format: a row for each fragment and run."""
    engine, fragments = selection.engine, quantifying_fragments(selection)
    if not engine.count(fragments) and engine.count(selection.peaks):
        raise InputError(
            f"{selection.layout.path}: has no transitions for these features, which MSstats needs"
        )
    if len(design.entries) < _MSSTATS_MIN_RUNS:
        logger.warning(
            "MSstats needs at least %s runs, and there are %s: it drops a fragment that is in fewer.",
            _MSSTATS_MIN_RUNS,
            len(design.entries),
        )
    analytes = grouped_analytes(selection)
    labelled = with_labels(selection, analytes)
    source = f"""{_peaks_by_sample(selection, labelled or analytes, design, _run_names(selection, design))} JOIN (
        SELECT feature_id, transition_id, area, charge AS product_charge, annotation FROM {fragments}
    ) USING (feature_id)"""
    peptide, ion, isotope_label = "modified_sequence", "annotation", literal(LIGHT_LABEL)
    if labelled:
        source += f" JOIN {_paired_ions(selection, labelled, source)} USING (analyte_id, transition_id)"
        peptide, ion, isotope_label = "light_sequence", "paired_ion", "isotope_label"
    columns = [
        ("ProteinName", "protein"),
        ("PeptideSequence", peptide),
        ("PrecursorCharge", "charge"),
        ("FragmentIon", ion),
        ("ProductCharge", "product_charge"),
        ("IsotopeLabelType", isotope_label),
        ("Condition", "condition"),
        ("BioReplicate", "replicate"),
        ("Run", "label"),
        *([("Fraction", "fraction")] if design.fractions else []),
        ("Intensity", "area"),
    ]
    order = f"protein, {peptide}, charge, analyte_id, transition_id, run"
    return Sheet(source, columns, order, labels=_SAMPLE_COLUMNS)


def _paired_ions(selection: Selection, analytes: Table, source: str) -> Table:
    """Return analyte_id, transition_id and paired_ion: a name that a fragment's light and heavy forms share.

    That is its annotation without the transition's id, unless the id is all that tells it from another.
    """
    engine = selection.engine
    ions = engine.store(
        "paired_ions",
        f"""SELECT analyte_id, transition_id, if(pairs, ion, annotation) AS paired_ion, pairs FROM (
                SELECT *, regexp_replace(annotation, '^-?[0-9]+_?', '') AS ion, regexp_matches(ion, '^[^0-9]+[0-9]')
                    AND count(*) OVER (PARTITION BY protein, light_sequence, charge, isotope_label, ion) = 1 AS pairs
                FROM (
                    SELECT DISTINCT analyte_id, transition_id, annotation, protein, light_sequence, charge,
                        isotope_label
                    FROM {source}))""",
    )
    if unpaired := engine.count(f"{ions} WHERE NOT pairs"):
        logger.warning(
            "%s transition(s) have no ion type and number of their own, so MSstats cannot pair their light "
            "and heavy forms.",
            f"{unpaired:,}",
        )
    if engine.value(f"SELECT count(DISTINCT isotope_label) FROM {analytes}") > 2:
        logger.warning(
            "MSstats takes two isotope labels at most: keep the rows of two IsotopeLabelType values."
        )
    return ions


def triqler_sheet(selection: Selection, design: Design) -> Sheet:
    """Triqler's input. It tells decoys by their proteins' prefix, and takes logarithms of the intensities."""
    engine, usable = selection.engine, "intensity > 0 AND d_score IS NOT NULL"
    source = _peaks_by_sample(selection, selection.analytes, design, _run_names(selection, design), usable)
    if with_labels(selection, selection.analytes):
        logger.warning("Triqler knows no isotope labels, and will mix light and heavy forms in one protein.")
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
    return Sheet(source, columns, "modified_sequence, charge, analyte_id, run", labels=_SAMPLE_COLUMNS)


def _run_names(selection: Selection, design: Design) -> dict[int, str]:
    """Return the design's own names for the runs, or else their file names."""
    labels = {run_id: entry.label for run_id, entry in design.entries.items()}
    return labels if all(labels.values()) else distinct_names(selection.layout.contents.runs)


def _peaks_by_sample(
    selection: Selection, analytes: Table, design: Design, names: dict[int, str], where: str = "true"
) -> str:
    """Return a join of the peaks that meet `where`, their `analytes`, and their runs' samples."""
    rows = []
    for i, run in enumerate(selection.layout.contents.runs):
        entry = design.entries[run.id]
        rows.append((run.id, i, names[run.id], entry.condition, entry.individual, entry.fraction))
    texts = dict.fromkeys(_SAMPLE_COLUMNS, "VARCHAR")
    samples = selection.engine.store_values("samples", {"run_id": "BIGINT", "run": "INTEGER", **texts}, rows)
    return f"""(FROM {selection.peaks} WHERE {where}) JOIN {analytes} analytes USING (analyte_id)
        JOIN {samples} USING (run_id)"""
