"""Give each exported peptide its protein group."""

import logging

from ...core.engine import Table
from ...core.sql import joined, literal
from ...quant.parsimony import parsimony, shared_lists
from ...results.relations import context_column
from ..select.admitted import SEVERAL
from ..select.selection import Selection

logger = logging.getLogger(__name__)


def grouped_analytes(selection: Selection, analytes: Table, column: str = "protein") -> Table:
    """Return `analytes`, with their `column`, protein or gene, grouped as `protein_groups` says.

    The evidence for a group is the distinct sequences that are exported in any run. With parsimony, a further
    column in_several_groups tells the peptides that another kept group has too.
    """
    engine = selection.engine
    if selection.config.protein_groups == "library":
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
    shared = shared_lists(groups)
    columns = {
        "names": pyarrow.array(groups, pyarrow.string()),
        "assigned": pyarrow.array(groups.values(), pyarrow.string()),
        "in_several_groups": pyarrow.array([names in shared for names in groups], pyarrow.bool_()),
    }
    with engine.registered(pyarrow.table(columns)) as assigned:
        return engine.store(
            "analytes",
            f"""SELECT analyte.* REPLACE (assigned AS {column}), in_several_groups
                FROM {analytes} analyte JOIN (FROM {peptides} JOIN {assigned} USING (names)) known
                ON known.decoy = analyte.decoy AND peptide = coalesce(sequence, modified_sequence)""",
        )


def gene_analytes(selection: Selection, analytes: Table) -> Table | None:
    """Return those of `analytes` that a gene matrix would keep; None, with a log line, if there are none."""
    engine = selection.engine
    config = selection.config
    named = f"(SELECT * REPLACE (regexp_matches(gene, {SEVERAL}) AS shared) FROM {analytes} WHERE gene IS NOT NULL)"
    if not engine.count(named):
        logger.info("The library has no genes for these peptides, so there is no gene matrix.")
        return None
    conditions = ["NOT shared" if config.proteotypic else "true"]
    if config.gene and ("gene", "global") in selection.layout.contents.contexts:
        conditions.append(f"{context_column('gene', 'global')} < {literal(config.max_global_gene_qvalue)}")
    elif config.gene:
        logger.info("Not applied: the global gene q-value filter. The file has no such scores.")
    kept = engine.store("gene_analytes", f"FROM {named} WHERE {' AND '.join(conditions)}")
    if not engine.count(kept):
        logger.warning(
            "No gene passes --max_global_gene_qvalue and the other filters, so there is no gene matrix."
        )
        return None
    if left_out := engine.count(analytes) - engine.count(kept):
        logger.info("The gene matrix leaves out %s precursor(s) without a gene that passes.", f"{left_out:,}")
    return kept


def quantifying_analytes(selection: Selection, grouped: Table, column: str = "protein") -> Table:
    """Return those of the `grouped` analytes that stand for their protein or gene, which `column` names."""
    engine = selection.engine
    config = selection.config
    if config.protein_groups == "library":
        return grouped
    if config.group_specific:
        logger.info(
            "--group_specific: %s precursor(s) belong to several %s groups, and count for none.",
            f"{engine.count(f'{grouped} WHERE in_several_groups'):,}",
            column,
        )
        return engine.view("specific_analytes", f"FROM {grouped} WHERE NOT in_several_groups")
    [(values, first)] = engine.rows(f"""
        SELECT count(*), min({column}) FROM (
            SELECT {column} FROM {selection.peaks} JOIN {grouped} USING (analyte_id) WHERE intensity > 0
            GROUP BY {column}, run_id HAVING bool_and(in_several_groups))""")
    if values:
        logger.warning(
            "%s value(s), such as those of %s, rest only on peptides that another group has too, so the %s "
            "itself may be absent there. --group_specific leaves such peptides out.",
            f"{values:,}",
            first,
            column,
        )
    return grouped
