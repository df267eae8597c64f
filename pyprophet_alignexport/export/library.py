"""What the library says of the selected features' precursors."""

from ..core.errors import InputError
from ..core.sql import joined
from ..results.layout import Layout

_USED = "precursor_id IN (SELECT precursor_id FROM owners)"
# One accession can name several proteins: joined by `;`, or as SpectraST's `2/P1/P2`.
_SEVERAL = r"';|^(DECOY_)?([2-9]|[1-9][0-9]+)/'"


def load_library(layout: Layout, *, genes: bool) -> None:
    """Make the table ``library``: the columns of `Layout.precursors`, protein, gene and shared.

    It covers the precursors of the table ``owners``. A peptide is shared if it has several proteins
    or, with `genes`, several genes.
    """
    layout.load("precursors", f"SELECT * FROM ({layout.precursors()}) WHERE {_USED}")
    layout.make_unique("precursors", "precursor_id", "precursor")
    _load_names(layout, "proteins", layout.proteins(), "name <> ''")
    _load_names(layout, "genes", layout.genes(), "name NOT IN ('', 'NA')" if genes else "false")
    layout.engine.table(
        "library",
        f"""SELECT precursors.*, proteins.name AS protein, genes.name AS gene,
                regexp_matches({"genes" if genes else "proteins"}.name, {_SEVERAL}) AS shared
            FROM precursors LEFT JOIN proteins USING (precursor_id) LEFT JOIN genes USING (precursor_id)""",
    )
    if genes and layout.engine.count("precursors") and not layout.engine.count("genes"):
        raise InputError(f"{layout.path}: its library has no genes for these peptides; use --level protein")


def _load_names(layout: Layout, table: str, relation: str, is_name: str) -> None:
    layout.load(
        table,
        f"""SELECT precursor_id, {joined("list_sort(list(name))", ";")} AS name
            FROM (SELECT DISTINCT * FROM ({relation}) WHERE {is_name} AND {_USED}) GROUP BY precursor_id""",
    )
