"""Give each exported peptide its protein group."""

import logging

from ...core.engine import Table
from ...core.sql import joined
from ...quant.parsimony import parsimony
from ..select.selection import Selection

logger = logging.getLogger(__name__)


def grouped_analytes(selection: Selection, column: str = "protein") -> Table:
    """Return the analytes, with their `column`, protein or gene, grouped as `protein_groups` says.

    The evidence for a group is the distinct sequences that are exported in any run.
    """
    engine, analytes = selection.engine, selection.analytes
    if selection.config.protein_groups == "library" or not engine.count(analytes):
        return analytes
    if selection.config.proteotypic:
        logger.warning("--proteotypic leaves no shared peptide for --protein_groups parsimony to assign.")

    import pyarrow

    # A library can give the forms of one sequence different proteins.
    peptides = engine.store(
        "peptides",
        f"""SELECT decoy, coalesce(sequence, modified_sequence) AS peptide,
                {joined(f"list_sort(list(DISTINCT {column}))", ";")} AS names
            FROM {analytes} GROUP BY ALL""",
    )
    groups = parsimony(dict(engine.rows(f"SELECT names, count(*) FROM {peptides} GROUP BY ALL")))
    logger.info(
        "Parsimony: the peptides' %s lists of %ss make %s groups.",
        f"{len(groups):,}",
        column,
        f"{len(set(groups.values())):,}",
    )
    with engine.registered(
        pyarrow.table({"names": list(groups), "assigned": list(groups.values())})
    ) as assigned:
        return engine.store(
            "analytes",
            f"""SELECT analyte.* REPLACE (assigned AS {column})
                FROM {analytes} analyte JOIN (FROM {peptides} JOIN {assigned} USING (names)) known
                ON known.decoy = analyte.decoy AND peptide = coalesce(sequence, modified_sequence)""",
        )
