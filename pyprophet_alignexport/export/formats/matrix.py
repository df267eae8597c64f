"""Quantitative matrices: roll the quantities up to a level, and spread the runs out.

Until they are written, values stay in long tables of *cells*, with the columns of `CELLS`.
"""

import logging
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

from ...core.engine import Engine, Table
from ...core.errors import InputError, OptionError
from ...core.options import AFTER_ROLL_UP, ExportConfig
from ...core.progress import counted, step
from ...core.runs import Run, distinct_names
from ...core.sql import literal
from ...output.tabular import Grid, Sheet
from ...results.layout import Layout
from ..quantify.ions import fragment_ions, precursor_ions
from ..quantify.protein_groups import grouped_analytes, quantifying_analytes
from ..quantify.quantities import Quantities
from ..quantify.rollup import CELLS, roll_up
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
    """A matrix at one level, in the forms that are written and as the tables behind them."""

    level: str
    columns: list[str]  # The runs' names, or the merged samples'. A cell's run is a place in it.
    keys: Headers  # The key columns.
    rows: Table  # Those, for each row.
    places: Table  # The analytes that make the rows, each with its row and the number of its peptide.
    cells: Table  # The values, with the columns of `CELLS`.
    unscaled: Table  # The same, before the finished matrix was normalised.
    values: Sheet  # What is written.
    recovered: Sheet  # If it was asked for, the share of each value's features that were recovered.


def check_run_count(layout: Layout) -> None:
    runs = len(layout.contents.runs)
    if runs > MAX_RUNS:
        raise InputError(
            f"{layout.path}: has {runs:,} runs, and a matrix takes at most {MAX_RUNS:,}; export a table"
        )


def config_for_matrix(layout: Layout, config: ExportConfig) -> ExportConfig:
    """Refuse a matrix that this input cannot give. Small molecules have only the precursor level."""
    check_run_count(layout)
    if config.protein_groups != "library" and (layout.contents.compounds or config.level == "peptide"):
        logger.warning(
            "--protein_groups %s is ignored: this matrix names no proteins.", config.protein_groups
        )
        config = replace(config, protein_groups="library", group_specific=False)
    if config.group_specific and config.level == "precursor":
        logger.warning("--group_specific is ignored: a precursor matrix has a row for every precursor.")
    if not layout.contents.compounds or config.level == "precursor":
        return config
    if config.level != "peptide" or config.method != "topn":
        raise OptionError(f"{layout.path}: holds small molecules, which have only --level precursor")
    logger.info("Small molecules have no peptides, so the matrix is at --level precursor.")
    return replace(config, level="precursor")


class Matrices:
    """Makes matrices of some `quantities`, and works out once what several levels share."""

    def __init__(self, quantities: Quantities) -> None:
        self._quantities = quantities
        self._selection = quantities.selection

    def build(
        self, level: str, keys: Headers | None = None, *, analytes: Table | None = None, shares: bool = False
    ) -> Matrix:
        """Make the matrix at `level`, of all analytes or just these. `shares` fills `Matrix.recovered` too."""
        selection = self._selection
        engine = selection.engine
        config = selection.config
        step(f"Quantifying {level}s")
        is_grouped = level in ("protein", "gene")
        keys = [_GROUP, *COMPOUND] if selection.layout.contents.compounds else keys or KEYS[level]
        if is_grouped and self._quantities.labelled:
            keys = [*keys, _LABEL]
        leading = [*keys, *(_PEPTIDE_COUNTS if is_grouped and config.peptide_counts else [])]
        names = self._column_names([header for header, _ in leading])
        key_columns = ", ".join(column for _, column in keys)
        places = _place_analytes(engine, self._analytes(level, analytes), key_columns)
        rows = engine.store("row_keys", f"SELECT DISTINCT row, {key_columns} FROM {places}")
        by_fragments = level != "precursor" and config.ions == "fragment"
        ions = (by_fragments and self._fragment_ions) or self._precursor_ions
        with engine.workspace() as kept:
            unscaled = roll_up(engine, config, level, ions, places)
            if not engine.count(unscaled):
                raise InputError(
                    f"{selection.layout.path}: its exported features have no intensities for a matrix"
                )
            cells = _normalised(engine, unscaled, config.normalization, names)
            if is_grouped and (config.peptide_counts or config.min_peptides > 1):
                rows = _with_peptide_counts(selection, rows, places, ions)
                cells = _supported_rows(selection, cells, rows)
            cells = _frequent_rows(selection, cells, len(names))
            wide = _spread(engine, cells, rows, len(names), shares=shares)
            kept += [wide, rows, cells, unscaled]

        def sheet(column: str) -> Sheet:
            by_name = sorted((name, item) for item, name in enumerate(names, 1))
            runs = [(name, f"{column}[{item}]") for name, item in by_name]
            grid = Grid(f"list_select({column}, {[item for _, item in by_name]})", len(runs))
            return Sheet(f"{wide} JOIN {rows} USING (row)", [*leading, *runs], "row", grid=grid)

        return Matrix(level, names, keys, rows, places, cells, unscaled, sheet("cells"), sheet("shares"))

    def _analytes(self, level: str, analytes: Table | None) -> Table:
        if level == "gene":
            grouped = grouped_analytes(self._selection, analytes or self._quantities.analytes, "gene")
            return quantifying_analytes(self._selection, grouped, "gene")
        if level == "protein":
            return quantifying_analytes(self._selection, self._by_protein)
        return self._by_protein

    def _column_names(self, taken: list[str]) -> list[str]:
        merged = self._quantities.plan.merged_columns
        if not merged:
            return list(distinct_names(self._selection.layout.contents.runs, taken=taken).values())
        samples = [Run(number, name) for number, name in enumerate(merged, 1)]
        return list(distinct_names(samples, taken=taken).values())

    @cached_property
    def _by_protein(self) -> Table:
        return grouped_analytes(self._selection, self._quantities.analytes)

    @cached_property
    def _precursor_ions(self) -> Table:
        return precursor_ions(self._quantities)

    @cached_property
    def _fragment_ions(self) -> Table | None:
        return fragment_ions(self._quantities)


def evidence_sheet(engine: Engine, matrix: Matrix) -> Sheet:
    """Return a row for each value of `matrix`, with the numbers of precursors behind it."""
    names = engine.store_values(
        "column_names", {"run": "INTEGER", "name": "VARCHAR"}, enumerate(matrix.columns)
    )
    counts = [("Precursors", "features"), ("Recovered", "recovered"), ("Corrected", "corrected")]
    source = f"{matrix.cells} JOIN {matrix.rows} USING (row) JOIN {names} USING (run)"
    return Sheet(source, [*matrix.keys, ("Run", "name"), *counts], "row, name")


def _normalised(engine: Engine, cells: Table, method: str, names: list[str]) -> Table:
    """The other methods have done their work before the roll-up."""
    if method not in AFTER_ROLL_UP:
        return cells
    from ..quantify.distributions import normalise_cells

    return normalise_cells(engine, cells, method, names)


def _place_analytes(engine: Engine, analytes: Table, key_columns: str) -> Table:
    """Return the analytes, each with the number of its row and of its peptide, in key order."""
    return engine.store(
        "places",
        f"""SELECT *, dense_rank() OVER (ORDER BY {key_columns}) AS row,
                dense_rank() OVER (ORDER BY sequence, modified_sequence) AS peptide
            FROM {analytes}""",
    )


def _with_peptide_counts(selection: Selection, rows: Table, places: Table, ions: Table) -> Table:
    """Return `rows`, each with the number of its sequences that have an intensity in any run."""
    sequences = "count(DISTINCT coalesce(sequence, modified_sequence))"
    is_used = "true" if selection.config.method == "topn" else "intensity > 0"
    return selection.engine.store(
        "row_keys",
        f"""FROM {rows} JOIN (
                SELECT row, {sequences} AS peptides, {sequences} FILTER (NOT shared) AS proteotypic_peptides
                FROM {places} SEMI JOIN (FROM {ions} WHERE {is_used}) USING (analyte_id) GROUP BY row
            ) USING (row)""",
    )


def _supported_rows(selection: Selection, cells: Table, rows: Table) -> Table:
    """Return the `cells` of the `rows` that have enough peptides."""
    engine = selection.engine
    least = selection.config.min_peptides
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
    return engine.store(
        "cells", f"FROM {cells} SEMI JOIN (FROM {rows} WHERE peptides >= {least}) USING (row)", CELLS
    )


def _frequent_rows(selection: Selection, cells: Table, runs: int) -> Table:
    """Return the `cells` of the rows that have values in enough of the runs."""
    engine = selection.engine
    fraction = selection.config.min_run_fraction
    if not fraction:
        return cells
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
    return engine.store("cells", f"FROM {cells} SEMI JOIN {frequent} USING (row)", CELLS)


def _spread(engine: Engine, cells: Table, rows: Table, runs: int, *, shares: bool) -> Table:
    """Return each row with two lists, cells and shares, that have an item for every run."""
    share = "recovered / features" if shares else "NULL"
    ranges = engine.ranges("row", rows, runs)
    if len(ranges) > 1:  # In order, a range is read without a look at the others.
        cells = engine.store("cells", f"FROM {cells} ORDER BY row")

    def query(batch: str) -> str:
        return f"""
            SELECT row, list_transform(items, lambda item: item.value) AS cells,
                list_transform(items, lambda item: item.share) AS shares
            FROM (
                SELECT row, list_sort(list({{run: run, value: value, share: {share}}})) AS items
                FROM (SELECT DISTINCT row FROM {cells} WHERE {batch}) CROSS JOIN range({runs}) runs(run)
                LEFT JOIN (FROM {cells} WHERE {batch}) USING (row, run) GROUP BY row)"""

    return engine.store_parts("wide", map(query, counted(ranges)))
