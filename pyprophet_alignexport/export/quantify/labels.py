"""Tell the light and the heavy forms of the exported peptides apart."""

import logging

from ...core.engine import Table
from ...core.sql import literal
from ...quant.labels import LABEL_PATTERN, LIGHT_LABEL, labels_of
from ...results.relations import PRECURSORS, Request
from ..select.selection import Selection

logger = logging.getLogger(__name__)

_IS_LABELLED = f"regexp_matches(modified_sequence, {literal(LABEL_PATTERN)})"


def with_labels(selection: Selection, analytes: Table) -> Table | None:
    """Return `analytes` with their isotope_label and light_sequence, or None if there is nothing to tell apart.

    That is judged by the whole file, so that a label does not depend on which of its partners passed.
    """
    engine = selection.engine
    if not engine.count(f"{analytes} WHERE {_IS_LABELLED}"):
        return None
    request = Request(PRECURSORS, ("sequence", "modified_sequence"), unique=False)
    [library] = selection.layout.read(request)
    forms = engine.rows(f"""
        WITH forms AS (FROM {library} UNION SELECT sequence, modified_sequence FROM {analytes})
        SELECT DISTINCT modified_sequence FROM forms WHERE modified_sequence IS NOT NULL
        QUALIFY bool_or({_IS_LABELLED}) OVER (PARTITION BY sequence)""")
    engine.drop(library)
    labels = labels_of(sequence for (sequence,) in forms)
    if not labels:
        return None

    import pyarrow

    names, light = zip(*labels.values(), strict=True)
    columns = {"modified_sequence": list(labels), "isotope_label": names, "light_sequence": light}
    with engine.registered(pyarrow.table(columns)) as known:
        labelled = engine.store(
            "analytes",
            f"""SELECT analyte.*, coalesce(isotope_label, {literal(LIGHT_LABEL)}) AS isotope_label,
                    coalesce(light_sequence, modified_sequence) AS light_sequence
                FROM {analytes} analyte LEFT JOIN {known} USING (modified_sequence)""",
        )
    counts = engine.rows(f"SELECT isotope_label, count(*) FROM {labelled} GROUP BY ALL ORDER BY ALL")
    logger.info("Precursors by isotope label: %s.", ", ".join(f"{n:,} {label}" for label, n in counts))
    return labelled
