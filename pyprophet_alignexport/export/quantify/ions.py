"""The ions that a matrix is rolled up from: precursors or fragments, by run or summed over a sample's fractions.

A table of ions has analyte_id, ion (a number, in the order of the precursors' ids), run (the number of the
matrix's column), intensity, and whether it was recovered and corrected.
"""

import logging

from ...core.engine import Table
from ...core.sql import ordered
from .quantities import Quantities

logger = logging.getLogger(__name__)


def precursor_ions(quantities: Quantities) -> Table:
    """Return an ion for each precursor that has an intensity."""
    selection = quantities.selection
    ions = selection.engine.view(
        "ions",
        f"""SELECT analyte_id, ion, run, intensity, recovered, corrected
            FROM {quantities.peaks} JOIN {_numbered(quantities)} USING (analyte_id)
            JOIN {selection.runs} USING (run_id) WHERE intensity IS NOT NULL""",
    )
    return _merged(quantities, ions)


def fragment_ions(quantities: Quantities) -> Table | None:
    """Return an ion for each fragment that has an area; None, with a warning, if the file has no fragments."""
    selection = quantities.selection
    engine = quantities.selection.engine
    if quantities.fragments is None:
        logger.warning("%s: has no fragment areas, so the precursors are rolled up.", selection.layout.path)
        return None

    facts = "run, recovered, corrected"
    measured = engine.store(
        "measured_fragments",
        f"""SELECT analyte_id, transition_id, area AS intensity, {facts}
            FROM {quantities.fragments} JOIN {selection.runs} USING (run_id) WHERE area > 0""",
    )
    if selection.config.method == "weighted" and (whole := _without_fragments(quantities, measured)):
        measured = engine.view(
            "measured_ions",
            f"""FROM {measured} ANTI JOIN {whole} USING (analyte_id) UNION ALL
                SELECT analyte_id, 0, intensity, {facts} FROM {quantities.peaks} JOIN {selection.runs} USING (run_id)
                SEMI JOIN {whole} USING (analyte_id) WHERE intensity > 0""",
        )
    numbers = engine.store(
        "ion_numbers",
        f"""SELECT analyte_id, transition_id, row_number() OVER (ORDER BY numbered.ion, transition_id) AS ion
            FROM (SELECT DISTINCT analyte_id, transition_id FROM {measured})
            JOIN {_numbered(quantities)} numbered USING (analyte_id)""",
    )
    ions = engine.view(
        "ions",
        f"SELECT * EXCLUDE (transition_id) FROM {measured} JOIN {numbers} USING (analyte_id, transition_id)",
    )
    return _merged(quantities, ions)


def _numbered(quantities: Quantities) -> str:
    return f"(SELECT analyte_id, row_number() OVER (ORDER BY transition_group_id) AS ion FROM {quantities.analytes})"


def _without_fragments(quantities: Quantities, measured: Table) -> Table | None:
    """Return the analytes that lack fragments in some run. Each counts as one ion, so that no value is lost."""
    engine = quantities.selection.engine
    analytes = engine.store(
        "without_fragments",
        f"""SELECT DISTINCT analyte_id FROM {quantities.peaks} JOIN {quantities.selection.runs} USING (run_id)
            ANTI JOIN {measured} USING (analyte_id, run) WHERE intensity > 0""",
    )
    if not (count := engine.count(analytes)):
        return None
    logger.info(
        "%s precursor(s) lack fragment areas in some run, and are rolled up by their Intensity.", f"{count:,}"
    )
    return analytes


def _merged(quantities: Quantities, ions: Table) -> Table:
    """Sum each ion over a sample's fractions, since what spills into one fraction is missing from another.

    A sample that has no run of a precursor's main fraction gets no value for it: it has only the spill.
    """
    plan = quantities.plan
    engine = quantities.selection.engine
    if (merged_into := plan.merged_into) is None:
        return ions
    runs = engine.store_values(
        "merged_runs",
        {"run": "INTEGER", "sample": "INTEGER", "fraction": "VARCHAR"},
        [(run, column, plan.fractions[run]) for run, column in enumerate(merged_into)],
    )
    main_fractions = engine.store(
        "main_fractions",
        f"""SELECT analyte_id, fraction FROM {ions} JOIN {runs} USING (run) GROUP BY analyte_id, fraction
            QUALIFY row_number() OVER (
                PARTITION BY analyte_id ORDER BY sum(try_cast(intensity AS DECIMAL(38, 6))) DESC, fraction) = 1""",
    )
    parts = engine.store(
        "parts",
        f"""FROM {ions} JOIN {runs} USING (run) SEMI JOIN (
                SELECT analyte_id, sample FROM {main_fractions} JOIN {runs} USING (fraction)
            ) USING (analyte_id, sample)""",
    )

    def query(batch: str) -> str:
        return f"""
            SELECT analyte_id, ion, sample AS run, list_sum({ordered("intensity")}) AS intensity,
                bool_or(recovered) AS recovered, bool_or(corrected) AS corrected
            FROM {parts} WHERE {batch} GROUP BY analyte_id, ion, sample"""

    merged = engine.store_in_batches("merged_ions", query, "analyte_id", engine.count(parts))
    engine.drop(parts)
    return merged
