"""How many rows of a level each run has, in how many runs a row is seen, and the peptides of each protein."""

from typing import NamedTuple

from ...core.engine import Engine, Table
from ..diagnostics.funnel import Count
from ..diagnostics.outcome import Outcome
from ..select.selection import Selection

MOST_PEPTIDES = 10  # Proteins with more are counted with these.


class Coverage(NamedTuple):
    """The cells of one `level`. A cell is recovered if all its features are."""

    level: str
    columns: list[Count]  # The cells of each run or sample.
    seen_before: list[int]  # For 0, 1, 2... columns: how many rows have a base value in that many.
    seen_after: list[int]  # The same, with recovery.

    @property
    def rows(self) -> int:
        return sum(self.seen_after)

    @property
    def filled(self) -> Count:
        return Count(*map(sum, zip(*self.columns, strict=True)))

    @property
    def size(self) -> int:
        return self.rows * len(self.columns)


def find_coverage(outcome: Outcome) -> list[Coverage]:
    """Count the cells of each matrix. Proteins and precursors that have none are counted in the peak groups."""
    selection = outcome.selection
    levels = {}
    for matrix in outcome.matrices:
        cells = f"(SELECT row, run, recovered = features AS is_recovered FROM {matrix.cells})"
        levels[matrix.level] = _count(selection.engine, matrix.level, cells, len(matrix.columns))
    for level, key in (("protein", "protein"), ("precursor", "analyte_id")):
        if level not in levels:
            rows = f"""SELECT analyte_id, dense_rank() OVER (ORDER BY {key}) AS row
                FROM {selection.analytes} WHERE {key} IS NOT NULL"""
            levels[level] = _of_peaks(selection, level, rows)
    return [level for level in levels.values() if level.rows]


def _count(engine: Engine, level: str, cells: Table | str, columns: int) -> Coverage:
    """`cells` has a row, a run and is_recovered, once for each cell with a value."""
    tally = "count(*) FILTER (NOT is_recovered) AS base, count(*) FILTER (is_recovered) AS recovered"
    by_column = {
        run: Count(*both) for run, *both in engine.rows(f"SELECT run, {tally} FROM {cells} GROUP BY run")
    }
    before = [0] * (columns + 1)
    after = [0] * (columns + 1)
    for base, recovered, rows in engine.rows(
        f"SELECT base, recovered, count(*) FROM (SELECT {tally} FROM {cells} GROUP BY row) GROUP BY ALL"
    ):
        before[base] += rows
        after[base + recovered] += rows
    return Coverage(level, [by_column.get(run, Count()) for run in range(columns)], before, after)


def _of_peaks(selection: Selection, level: str, rows: str) -> Coverage:
    """Count the cells that the peaks fill. `rows` gives each analyte_id the number of its row."""
    engine = selection.engine
    peaks = f"{selection.peaks} JOIN ({rows}) USING (analyte_id) JOIN {selection.runs} USING (run_id)"
    with engine.workspace():
        if level == "precursor" and selection.needs.best_only:
            cells = engine.view("cells", f"SELECT row, run, recovered AS is_recovered FROM {peaks}")
        else:
            cells = engine.store(
                "cells", f"SELECT row, run, bool_and(recovered) AS is_recovered FROM {peaks} GROUP BY ALL"
            )
        return _count(engine, level, cells, len(selection.layout.contents.runs))


def peptides_per_protein(outcome: Outcome) -> dict[int, int]:
    """Return how many proteins have 1, 2... distinct sequences, up to `MOST_PEPTIDES`."""
    analytes = f"(SELECT *, protein AS row FROM {outcome.selection.analytes} WHERE protein IS NOT NULL)"
    for matrix in outcome.matrices:
        if matrix.level == "protein":
            analytes = f"{matrix.places} SEMI JOIN {matrix.cells} USING (row)"
    return dict(
        outcome.selection.engine.rows(f"""
            SELECT least(peptides, {MOST_PEPTIDES}), count(*) FROM (
                SELECT count(DISTINCT coalesce(sequence, modified_sequence)) AS peptides FROM {analytes} GROUP BY row)
            GROUP BY ALL ORDER BY ALL""")
    )
