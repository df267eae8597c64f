"""What the library says of the selected features' precursors."""

from ..core.engine import Table
from ..core.errors import InputError
from ..core.sql import joined
from ..results.layout import Layout

# One accession can name several proteins: joined by `;`, or as SpectraST's `2/P1/P2`.
_SEVERAL = r"';|^(DECOY_)?([2-9]|[1-9][0-9]+)/'"


def describe_precursors(layout: Layout, precursors: Table, proteins: Table, genes: Table | None) -> Table:
    """Return `precursors` with three more columns: protein and gene, which list all names, and shared.

    A peptide is shared if it has several proteins or, where `genes` are given, several genes.
    """
    engine = layout.engine
    no_genes = "SELECT NULL::BIGINT AS precursor_id, NULL::VARCHAR AS gene"
    gene_lists = _listed(genes, "gene", "name NOT IN ('', 'NA')") if genes else no_genes
    library = engine.store(
        "library",
        f"""SELECT *, regexp_matches({"gene" if genes else "protein"}, {_SEVERAL}) AS shared
            FROM {precursors} LEFT JOIN ({_listed(proteins, "protein", "name <> ''")}) USING (precursor_id)
            LEFT JOIN ({gene_lists}) USING (precursor_id)""",
    )
    if genes and engine.value(f"SELECT count(*) > 0 AND count(gene) = 0 FROM {library}"):
        raise InputError(f"{layout.path}: its library has no genes for these peptides; use --level protein")
    return library


def _listed(names: Table, column: str, is_name: str) -> str:
    return f"""
        SELECT precursor_id, {joined("list_sort(list(name))", ";")} AS {column}
        FROM (SELECT DISTINCT * FROM {names} WHERE {is_name}) GROUP BY precursor_id"""
