"""How many rows of a level each run has, in how many runs a row is seen, and the peptides of each protein."""

from typing import NamedTuple

from ...core.engine import Engine, Table
from ..diagnostics.funnel import Count
from ..select.selection import Selection

MOST_PEPTIDES = 10  # Proteins with more are counted with these.


class Coverage(NamedTuple):
    """The cells of one `level`. A cell is recovered if it would be empty without recovery.

    Attributes
    ----------
    columns
        The cells of each run or sample.
    seen_before, seen_after
        For 0, 1, 2... columns: how many rows have a value in that many, without and with recovery.
    """

    level: str
    columns: list[Count]
    seen_before: list[int]
    seen_after: list[int]

    @property
    def rows(self) -> int:
        return sum(self.seen_after)

    @property
    def filled(self) -> Count:
        return Count(*map(sum, zip(*self.columns, strict=True)))

    @property
    def size(self) -> int:
        return self.rows * len(self.columns)


def count_coverage(engine: Engine, level: str, cells: Table | str, columns: int) -> Coverage:
    """`cells` has a row, a run and is_recovered, once for each cell with a value."""
    tally = "count(*) FILTER (NOT is_recovered) AS base, count(*) FILTER (is_recovered) AS recovered"
    by_column = {
        run: Count(*both) for run, *both in engine.rows(f"SELECT run, {tally} FROM {cells} GROUP BY run")
    }
    before, after = [0] * (columns + 1), [0] * (columns + 1)
    for base, recovered, rows in engine.rows(
        f"SELECT base, recovered, count(*) FROM (SELECT {tally} FROM {cells} GROUP BY row) GROUP BY ALL"
    ):
        before[base] += rows
        after[base + recovered] += rows
    return Coverage(level, [by_column.get(run, Count()) for run in range(columns)], before, after)


def coverage_of_peaks(selection: Selection, level: str, rows: str) -> Coverage:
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
        return count_coverage(engine, level, cells, len(selection.layout.contents.runs))


def peptides_per_protein(engine: Engine, analytes: Table | str) -> dict[int, int]:
    """Return how many proteins have 1, 2... distinct sequences, up to `MOST_PEPTIDES`."""
    return dict(
        engine.rows(f"""
            SELECT least(peptides, {MOST_PEPTIDES}), count(*) FROM (
                SELECT count(DISTINCT coalesce(sequence, modified_sequence)) AS peptides
                FROM {analytes} WHERE protein IS NOT NULL GROUP BY protein)
            GROUP BY ALL ORDER BY ALL""")
    )
