"""The isotope labels of a file's precursors, and the choice among them that `--label` makes."""

import logging
from collections.abc import Sequence

from ...core.engine import Engine, Table
from ...core.errors import InputError
from ...core.sql import literal
from ...quant.labels import LIGHT_LABEL, by_weight, label_pattern, labels_of
from ...results.layout import Layout
from ...results.relations import PRECURSORS, Request

logger = logging.getLogger(__name__)

Labels = dict[str, tuple[str, str]]  # The label and the light sequence of each labelled sequence.


def may_be_labelled() -> str:
    """Return a condition that every labelled modified_sequence meets, and few others."""
    return f"regexp_matches(modified_sequence, {literal(label_pattern())})"


def read_labels(layout: Layout, precursors: Table) -> Labels:
    """Label `precursors` by the whole file, so that a label does not depend on which of its partners passed."""
    engine = layout.engine
    with engine.workspace():
        [library] = layout.read(Request(PRECURSORS, ("modified_sequence",), unique=False))
        forms = engine.rows(f"""
            FROM (SELECT modified_sequence FROM {library} UNION SELECT modified_sequence FROM {precursors})
            WHERE {may_be_labelled()}""")
    return labels_of(sequence for (sequence,) in forms)


def join_labels(engine: Engine, precursors: Table, labels: Labels) -> Table:
    """Return `precursors` with two more columns, isotope_label and light_sequence."""
    import pyarrow

    columns = {
        "modified_sequence": list(labels),
        "isotope_label": [label for label, _ in labels.values()],
        "light_sequence": [light for _, light in labels.values()],
    }
    schema = pyarrow.schema(dict.fromkeys(columns, pyarrow.string()))
    with engine.registered(pyarrow.table(columns, schema)) as known:
        return engine.store(
            "labelled",
            f"""SELECT own.*, coalesce(isotope_label, {literal(LIGHT_LABEL)}) AS isotope_label,
                    coalesce(light_sequence, modified_sequence) AS light_sequence
                FROM {precursors} own LEFT JOIN {known} USING (modified_sequence)""",
        )


def precursors_with_label(layout: Layout, precursors: Table, wanted: Sequence[str]) -> Table:
    """Return the precursor_id of the `precursors` that have a `wanted` label. The file must have each of those."""
    labels = read_labels(layout, precursors)
    present = by_weight({LIGHT_LABEL, *(label for label, _ in labels.values())})
    for label in wanted:
        if label not in present:
            known = f"its labels are {', '.join(present)}" if labels else "no sequence names an isotope label"
            raise InputError(f"{layout.path}: has nothing for --label {label}; {known}")
    if not labels:
        logger.warning(
            "%s: --label changes nothing, because no sequence names an isotope label.", layout.path
        )
    labelled = join_labels(layout.engine, precursors, labels)
    return layout.engine.store(
        "wanted_labels",
        f"SELECT precursor_id FROM {labelled} WHERE isotope_label IN ({', '.join(map(literal, wanted))})",
    )
