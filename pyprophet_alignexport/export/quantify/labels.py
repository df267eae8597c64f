"""Tell the light and the heavy forms of the exported peptides apart, and warn where that cannot be done."""

import logging

from ...core.engine import Engine, Table
from ...core.sql import literal
from ...quant.labels import LIGHT_LABEL, form_of, unlike_heavy_forms
from ...results.relations import PRECURSORS, PROTEINS, Request
from ..select.labels import Labels, join_labels, may_be_labelled, read_labels
from ..select.selection import Selection

logger = logging.getLogger(__name__)

_LEAST_LABEL_MASS = 0.9  # In daltons: one neutron, less what rounding in a library can take off.


def with_labels(selection: Selection, analytes: Table) -> Table | None:
    """Return `analytes` with their isotope_label and light_sequence, or None if there is nothing to tell apart.

    That is judged by the whole file, so that a label does not depend on which of its partners passed.
    """
    engine = selection.engine
    wanted = selection.config.label
    if len(wanted) == 1 or not any(form_of(sequence).sites for sequence in _candidates(engine, analytes)):
        return None
    labels = read_labels(selection.layout, analytes)
    if not wanted and not _has_mixed_labels(selection, analytes, labels):
        return None
    labelled = join_labels(engine, analytes, labels)
    counts = engine.rows(f"SELECT isotope_label, count(*) FROM {labelled} GROUP BY ALL ORDER BY ALL")
    logger.info("Precursors by isotope label: %s.", ", ".join(f"{n:,} {label}" for label, n in counts))
    return labelled


def warn_of_doubtful_labels(selection: Selection) -> None:
    """Name an example of each kind of exported peptide whose label is not certain."""
    engine = selection.engine
    targets = f"(FROM {selection.analytes} WHERE decoy IS DISTINCT FROM 1)"
    _warn_of_unnamed_forms(selection, targets)
    forms = {sequence: form_of(sequence) for sequence in _candidates(engine, targets)}
    if doubtful := [sequence for sequence, form in forms.items() if form.is_doubtful]:
        logger.warning(
            "%s peptide(s), such as %s, have what looks like an isotope label, but none that is known. It does "
            "not set them apart from light peptides; name labels in the library as in K(UniMod:259).",
            f"{len(doubtful):,}",
            doubtful[0],
        )
    if any(form.sites for form in forms.values()):
        labels = read_labels(selection.layout, selection.analytes)
        if unlike := unlike_heavy_forms({name: labels[name] for name in forms if name in labels}):
            logger.warning(
                "%s and %s both count as the label H, because no peptide has both of their labels. "
                "If one of them is a medium label, quantify peptides and not proteins.",
                *unlike,
            )


def _candidates(engine: Engine, analytes: Table | str) -> list[str]:
    """Return the sequences that may have a label, in order."""
    rows = engine.rows(
        f"SELECT DISTINCT modified_sequence FROM {analytes} WHERE {may_be_labelled()} ORDER BY ALL"
    )
    return [sequence for (sequence,) in rows]


def _warn_of_unnamed_forms(selection: Selection, targets: str) -> None:
    twins = selection.engine.rows(f"""
        SELECT modified_sequence, charge, min(mz), max(mz), count(*) OVER () FROM {targets}
        WHERE modified_sequence IS NOT NULL AND mz > 0
        GROUP BY modified_sequence, charge HAVING (max(mz) - min(mz)) * abs(charge) > {_LEAST_LABEL_MASS}
        ORDER BY modified_sequence, charge LIMIT 1""")
    for sequence, charge, low, high, count in twins:
        logger.warning(
            "%s peptide(s) have several m/z at one charge, as %s/%s has %.3f and %.3f. So their sequences omit "
            "a label, such as 15N, or a modification, and their forms count as one. "
            "`export matrix --level precursor` keeps them apart.",
            f"{count:,}",
            sequence,
            charge,
            low,
            high,
        )


def _has_mixed_labels(selection: Selection, analytes: Table, labels: Labels) -> bool:
    """Tell whether any peptide, or else any protein, of the file has two labels.

    A file in which all is heavy has nothing to tell apart. It may still have light standards, which are proteins
    of their own, and peptides that lack the residues to carry a label.
    """
    engine = selection.engine
    layout = selection.layout
    with engine.workspace():
        library, proteins = layout.read(
            Request(PRECURSORS, ("precursor_id", "sequence", "modified_sequence"), unique=False),
            Request(PROTEINS, unique=False),
        )
        precursors = engine.view(
            "precursors",
            f"""SELECT precursor_id, sequence, modified_sequence FROM {library}
                UNION SELECT precursor_id, sequence, modified_sequence FROM {analytes}""",
        )
        labelled = join_labels(engine, precursors, labels)
        two_labels = "HAVING count(DISTINCT isotope_label) > 1"
        if engine.has_rows(f"{labelled} GROUP BY light_sequence {two_labels}"):
            return True
        residues = {"K", "R", *(site.residue for sequence in labels for site in form_of(sequence).sites)}
        carrier = "." if "n" in residues else f"[{''.join(sorted(residues))}]"
        return engine.has_rows(f"""{labelled} JOIN {proteins} USING (precursor_id)
            WHERE isotope_label <> {literal(LIGHT_LABEL)} OR regexp_matches(sequence, {literal(carrier)})
            GROUP BY name {two_labels}""")
