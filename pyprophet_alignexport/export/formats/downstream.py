"""Tables for MSstats and Triqler, made from the best peak group of each run and precursor.

`msstats_runs` and `triqler_runs` name the runs before any work, and say what the tool cannot make of a design.
"""

import logging
from collections import Counter
from collections.abc import Sequence

from ...core.engine import Table
from ...core.errors import InputError
from ...core.options import ExportConfig
from ...core.runs import Run, distinct_names
from ...core.sql import literal
from ...output.tabular import Sheet
from ...quant.labels import HEAVY_LABEL, LIGHT_LABEL, SATELLITE, by_weight
from ...tables.design import Design
from ...tables.design_rows import some
from ..quantify.protein_groups import grouped_analytes, quantifying_analytes
from ..quantify.quantities import Quantities
from ..select.selection import Selection

logger = logging.getLogger(__name__)

_MSSTATS_MIN_RUNS = 3
DECOY_PREFIX = "DECOY_"
_FEW_DECOYS = 100
_SAMPLE_COLUMNS = ("label", "condition", "replicate", "fraction")


def msstats_runs(design: Design, runs: Sequence[Run]) -> dict[int, str]:
    """Return each run's name, by id. MSstats merges the fractions of a condition and individual itself."""
    names = _own_names(design, runs)
    entries = design.entries.values()
    per_fraction = max(Counter(entry.fraction for entry in entries).values())
    if per_fraction < _MSSTATS_MIN_RUNS:
        logger.warning(
            "MSstats needs at least %s runs, and there are %s%s: it drops a fragment that is in fewer.",
            _MSSTATS_MIN_RUNS,
            len(entries),
            f", but only {per_fraction} of a fraction" if design.is_fractionated else "",
        )
    if design.is_fractionated:
        injections = Counter((entry.condition, entry.individual, entry.fraction) for entry in entries)
        repeated = {f"{name} in {condition}": None for (condition, name, _), n in injections.items() if n > 1}
        if repeated:
            logger.warning(
                "MSstats fails on fractions with repeat injections, and these BioReplicates have them: %s. "
                "Keep the rows of one Run for each BioReplicate, Condition and Fraction.",
                some(list(repeated)),
            )
        else:
            design.warn_of_missing_fractions({i: entry.sample for i, entry in design.entries.items()})
    return names


def triqler_runs(design: Design, runs: Sequence[Run]) -> dict[int, str]:
    """Return each run's name, by id. The fractions of one injection share theirs."""
    if repeated := design.repeated_samples():
        logger.warning(
            "Triqler takes repeat injections for biological replicates, which overstates its confidence. "
            "These samples have them: %s.",
            some(repeated),
        )
    if design.is_fractionated and design.has_samples:
        return design.merged_names()
    if design.is_fractionated:
        logger.warning(
            "%s: Triqler will take each fraction for a sample. To join them, give every run a 'Sample', "
            "or a 'BioReplicate'.",
            design.path,
        )
    return _own_names(design, runs)


def _own_names(design: Design, runs: Sequence[Run]) -> dict[int, str]:
    """Return the design's own names for the runs, or else their file names."""
    if design.fractions:
        design.values("Fraction")  # Refuses a run without one.
    if not any(entry.label for entry in design.entries.values()):
        return distinct_names(runs)
    labels = design.values("Run")
    [(label, count)] = Counter(labels.values()).most_common(1)
    if count > 1:
        raise InputError(f"{design.path}: two files have the Run '{label}'; each needs its own")
    return labels


def msstats_sheet(quantities: Quantities, design: Design, names: dict[int, str]) -> Sheet:
    """MSstats' long format: a row for each fragment and run. `names` are those of `msstats_runs`."""
    selection = quantities.selection
    fragments = quantities.fragments
    if fragments is None:
        raise InputError(
            f"{selection.layout.path}: has no transitions for these features, which MSstats needs"
        )
    analytes = quantifying_analytes(selection, grouped_analytes(selection, quantities.analytes))
    peaks = _peaks_by_sample(quantities, analytes, design, names)
    source = f"""{peaks} JOIN (
        SELECT analyte_id, feature_id, transition_id, area, charge AS product_charge, annotation FROM {fragments}
    ) USING (analyte_id, feature_id)"""
    peptide = "modified_sequence"
    ion = "annotation"
    isotope_label = literal(LIGHT_LABEL)
    if quantities.labelled:
        source += f" JOIN {_paired_ions(selection, analytes, source)} USING (analyte_id, transition_id)"
        peptide = "light_sequence"
        ion = "paired_ion"
        isotope_label = _light_or_heavy(selection, analytes)
        _warn_of_scarce_standards(selection, source, isotope_label, names)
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


def _light_or_heavy(selection: Selection, analytes: Table) -> str:
    """Return SQL for IsotopeLabelType. MSstats knows L and H, and takes the first of any two for H."""
    wanted = selection.config.label
    exported = [label for (label,) in selection.engine.rows(f"SELECT DISTINCT isotope_label FROM {analytes}")]
    labels = by_weight(wanted or exported)
    if set(labels) <= {LIGHT_LABEL, HEAVY_LABEL}:
        return "isotope_label"
    if wanted or (len(labels) == 2 and not any(SATELLITE in label for label in labels)):
        logger.info("For MSstats, the label %s is written as L, and %s as H.", *labels)
        return f"if(isotope_label = {literal(labels[1])}, {literal(HEAVY_LABEL)}, {literal(LIGHT_LABEL)})"
    logger.warning(
        "MSstats takes two isotope labels at most, a light and a heavy one, and these are %s. "
        "Choose with --label, as in --label L,H. Do not drop rows by hand: MSstats would read L and M upside down.",
        ", ".join(labels),
    )
    return "isotope_label"


def _warn_of_scarce_standards(selection: Selection, source: str, label: str, names: dict[int, str]) -> None:
    """MSstats normalises by the H rows alone, however few they are."""
    is_heavy = f"{label} = {literal(HEAVY_LABEL)}"
    n_peptides, n_heavy, with_heavy = selection.engine.rows(f"""
        SELECT count(DISTINCT light_sequence), count(DISTINCT light_sequence) FILTER ({is_heavy}),
            list(DISTINCT run_id) FILTER ({is_heavy})
        FROM {source} WHERE area > 0""")[0]
    if not n_heavy:
        return
    without = sorted(names[run_id] for run_id in names.keys() - set(with_heavy))
    message = (
        f"MSstats will normalise by the heavy forms alone, which {n_heavy:,} of {n_peptides:,} peptides have"
    )
    if without:
        message += f", and will drop the {len(without):,} run(s) without any: {some(without)}"
    level = logging.WARNING if without or 2 * n_heavy < n_peptides else logging.INFO
    logger.log(level, "%s. To analyse the light peptides by themselves, add --label L.", message)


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
    return ions


def triqler_sheet(quantities: Quantities, design: Design, names: dict[int, str]) -> Sheet:
    """Triqler's input. It tells decoys by their proteins' prefix, and takes logarithms of the intensities.

    `names` are those of `triqler_runs`.
    """
    engine = quantities.selection.engine
    usable = "intensity > 0 AND d_score IS NOT NULL"
    source = _peaks_by_sample(quantities, quantities.analytes, design, names, usable)
    if quantities.labelled:
        logger.warning(
            "Triqler knows no isotope labels, and will mix light and heavy forms in one protein. "
            "Keep one, as with --label L."
        )
    if len(set(names.values())) < len(names):
        source = _summed_fractions(source)
    decoys, unusable = engine.rows(
        f"SELECT count(*) FILTER (decoy = 1 AND {usable}), count(*) - count(*) FILTER ({usable}) "
        f"FROM {quantities.peaks}"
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
        lambda name: if(is_decoy AND NOT starts_with(name, {prefix}), {prefix} || name, name))"""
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


def _summed_fractions(source: str) -> str:
    """Return one row for each sample and analyte, with its best score and the sum of its fractions.

    Of several rows Triqler would take the best scored, which may be the small part that spilt into the next
    fraction. A peak group that only relaxed thresholds let in is more likely noise, and is not added to another.
    """
    is_best = "row_number() OVER (PARTITION BY label, analyte_id ORDER BY d_score DESC, run) = 1"
    is_trusted = f"recovered OR m_score < {literal(ExportConfig.max_rs_peakgroup_qvalue)}"
    return f"""(
        SELECT label, condition, analyte_id, modified_sequence, charge, protein, is_decoy,
            min(run) AS run, max(d_score) AS d_score, sum(intensity ORDER BY run) AS intensity
        FROM (FROM {source} QUALIFY {is_best} OR {is_trusted}) GROUP BY ALL)"""


def _peaks_by_sample(
    quantities: Quantities, analytes: Table, design: Design, names: dict[int, str], where: str = "true"
) -> str:
    """Return a join of the peaks that meet `where`, their `analytes`, and their runs' samples."""
    selection = quantities.selection
    rows = []
    for i, run in enumerate(selection.layout.contents.runs):
        entry = design.entries[run.id]
        rows.append((run.id, i, names[run.id], entry.condition, entry.individual, entry.fraction))
    texts = dict.fromkeys(_SAMPLE_COLUMNS, "VARCHAR")
    samples = selection.engine.store_values("samples", {"run_id": "BIGINT", "run": "INTEGER", **texts}, rows)
    return f"""(FROM {quantities.peaks} WHERE {where})
        JOIN (SELECT * EXCLUDE (decoy), decoy = 1 AS is_decoy FROM {analytes}) USING (analyte_id)
        JOIN {samples} USING (run_id)"""
