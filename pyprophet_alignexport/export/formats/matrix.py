"""Quantitative matrices: roll the best peak groups up to a level, normalise, and spread the runs out.

Until they are written, values stay in long tables of *cells*, with the columns of `CELLS`.
"""

import logging
from dataclasses import replace
from typing import NamedTuple

from ...core.engine import Engine, Table
from ...core.errors import InputError, OptionError
from ...core.options import ExportConfig
from ...core.progress import step
from ...core.runs import distinct_names
from ...core.sql import literal
from ...output.tabular import Sheet
from ...quant.cells import CELLS
from ...quant.normalise import normalise
from ...results.layout import Layout
from ..quantify.labels import with_labels
from ..quantify.protein_groups import grouped_analytes
from ..quantify.rollup import quantify
from ..select.selection import Selection
from .table import COMPOUND, PEPTIDE, Headers

logger = logging.getLogger(__name__)

MAX_RUNS = 10_000

_GROUP = ("transition_group_id", "transition_group_id")
_PROTEIN = ("ProteinName", "protein")
KEYS: dict[str, Headers] = {
    "precursor": [_GROUP, *PEPTIDE, ("Charge", "charge"), _PROTEIN],
    "peptide": PEPTIDE,
    "protein": [_PROTEIN],
    "gene": [("Gene", "gene")],
}
PRECURSOR_KEYS_2X = [_GROUP, *PEPTIDE, _PROTEIN]
_LABEL = ("Label", "isotope_label")
_PEPTIDE_COUNTS = [("Peptides", "peptides"), ("ProteotypicPeptides", "proteotypic_peptides")]


class Matrix(NamedTuple):
    """The values, and for each the share of its features that were recovered."""

    values: Sheet
    recovered: Sheet


def config_for_matrix(layout: Layout, config: ExportConfig) -> ExportConfig:
    """Refuse a matrix that this input cannot give. Small molecules have only the precursor level."""
    runs = len(layout.contents.runs)
    if runs > MAX_RUNS:
        raise InputError(
            f"{layout.path}: has {runs:,} runs, and a matrix takes at most {MAX_RUNS:,}; export a table"
        )
    if config.protein_groups != "library" and (layout.contents.compounds or config.level == "peptide"):
        logger.warning(
            "--protein_groups %s is ignored: this matrix names no proteins.", config.protein_groups
        )
        config = replace(config, protein_groups="library")
    if not layout.contents.compounds or config.level == "precursor":
        return config
    if config.level != "peptide" or config.method != "topn":
        raise OptionError(f"{layout.path}: holds small molecules, which have only --level precursor")
    logger.info("Small molecules have no peptides, so the matrix is at --level precursor.")
    return replace(config, level="precursor")


def build_matrix(selection: Selection, keys: Headers | None = None, *, shares: bool = False) -> Matrix:
    """Make the matrix of a `selection` of best peak groups. `shares` fills `Matrix.recovered` too."""
    engine, config, contents = selection.engine, selection.config, selection.layout.contents
    keys = [_GROUP, *COMPOUND] if contents.compounds else keys or KEYS[config.level]
    step("Quantifying")
    analytes = grouped_analytes(selection, "gene" if config.level == "gene" else "protein")
    if config.level in ("protein", "gene") and (labelled := with_labels(selection, analytes)):
        analytes, keys = labelled, [*keys, _LABEL]
    key_columns = ", ".join(column for _, column in keys)
    leading = [*keys, *(_PEPTIDE_COUNTS if config.peptide_counts else [])]
    names = list(distinct_names(contents.runs, taken=[header for header, _ in leading]).values())
    places = _place_analytes(engine, analytes, key_columns)
    rows = engine.store("row_keys", f"SELECT DISTINCT row, {key_columns} FROM {places}")
    with engine.workspace() as kept:
        cells, ions = quantify(selection, places, names)
        if not engine.count(cells):
            raise InputError(
                f"{selection.layout.path}: its exported features have no intensities for a matrix"
            )
        cells = normalise(engine, cells, config.normalization, names)
        if config.peptide_counts or config.min_peptides > 1:
            rows = _with_peptide_counts(engine, rows, places, ions)
            cells = _supported_rows(selection, cells, rows)
        wide = _spread(
            engine, _frequent_rows(selection, cells), engine.count(rows), selection.runs, shares=shares
        )
        kept += [wide, rows]

    def sheet(column: str) -> Sheet:
        runs = sorted((name, f"{column}[{i + 1}]") for i, name in enumerate(names))
        return Sheet(f"{wide} JOIN {rows} USING (row)", [*leading, *runs], "row")

    return Matrix(sheet("cells"), sheet("shares"))


def _place_analytes(engine: Engine, analytes: Table, key_columns: str) -> Table:
    """Return the analytes, each with the number of its row, of its peptide and of its own ion, in key order."""
    return engine.store(
        "places",
        f"""SELECT *, dense_rank() OVER (ORDER BY {key_columns}) AS row,
                dense_rank() OVER (ORDER BY sequence, modified_sequence) AS peptide,
                row_number() OVER (ORDER BY transition_group_id) AS ion
            FROM {analytes}""",
    )


def _with_peptide_counts(engine: Engine, rows: Table, places: Table, ions: Table) -> Table:
    """Return `rows`, each with the number of its sequences that have an intensity in any run."""
    sequences = "count(DISTINCT coalesce(sequence, modified_sequence))"
    return engine.store(
        "row_keys",
        f"""FROM {rows} JOIN (
                SELECT row, {sequences} AS peptides, {sequences} FILTER (NOT shared) AS proteotypic_peptides
                FROM {places} SEMI JOIN {ions} USING (analyte_id) GROUP BY row
            ) USING (row)""",
    )


def _supported_rows(selection: Selection, cells: Table, rows: Table) -> Table:
    """Return the `cells` of the `rows` that have enough peptides."""
    engine, least = selection.engine, selection.config.min_peptides
    if least == 1:
        return cells
    weak, total, most = engine.rows(f"""
        SELECT count(*) FILTER (peptides < {least}), count(*), max(peptides)
        FROM {rows} SEMI JOIN {cells} USING (row)""")[0]
    if weak == total:
        raise InputError(
            f"{selection.layout.path}: no rows are left: none has {least} peptides. "
            f"Some would pass with --min_peptides {most}"
        )
    logger.info("--min_peptides %s removed %s of %s rows.", least, f"{weak:,}", f"{total:,}")
    return engine.view(
        "cells", f"FROM {cells} SEMI JOIN (FROM {rows} WHERE peptides >= {least}) USING (row)", CELLS
    )


def _frequent_rows(selection: Selection, cells: Table) -> Table:
    """Return the `cells` of the rows that have values in enough of the runs."""
    engine, fraction = selection.engine, selection.config.min_run_fraction
    if not fraction:
        return cells
    runs = engine.count(selection.runs)
    seen = engine.store("seen", f"SELECT row, count(*) / {runs} AS fraction FROM {cells} GROUP BY row")
    rare, best = engine.rows(
        f"SELECT count(*) FILTER (fraction < {literal(fraction)}), max(fraction) FROM {seen}"
    )[0]
    if best < fraction:
        raise InputError(
            f"{selection.layout.path}: no rows are left: none is in a share {fraction:g} of the runs. "
            f"Some would pass with --min_run_fraction {int(best * 10_000) / 10_000:g}"
        )
    logger.info(
        "--min_run_fraction %g removed %s of %s rows.", fraction, f"{rare:,}", f"{engine.count(seen):,}"
    )
    frequent = f"(FROM {seen} WHERE fraction >= {literal(fraction)})"
    return engine.view("cells", f"FROM {cells} SEMI JOIN {frequent} USING (row)", CELLS)


def _spread(engine: Engine, cells: Table, rows: int, runs: Table, *, shares: bool) -> Table:
    """Return each row with two lists, cells and shares, that have an item for every run."""
    share = "recovered / features" if shares else "NULL"

    def query(batch: str) -> str:
        return f"""
            SELECT row, list_transform(items, lambda item: item.value) AS cells,
                list_transform(items, lambda item: item.share) AS shares
            FROM (
                SELECT row, list_sort(list({{run: run, value: value, share: {share}}})) AS items
                FROM (SELECT DISTINCT row FROM {cells} WHERE {batch}) CROSS JOIN (SELECT run FROM {runs})
                LEFT JOIN (FROM {cells} WHERE {batch}) USING (row, run) GROUP BY row)"""

    return engine.store_in_batches("wide", query, "row", rows * engine.count(runs))
