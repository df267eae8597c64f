"""A bounded sample of an export's values, as arrays with a row for each precursor and a column for each run."""

from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from ...core.arrays import Flags, Floats, Ints
from ...core.engine import Engine, Table
from ..select.selection import BEST_FIRST
from .outcome import Outcome

if TYPE_CHECKING:
    from ..formats.matrix import Matrix

_MAX_CELLS = 1_000_000
_MIN_ROWS = 200


class Sample(NamedTuple):
    """The best peak group of each cell, for some or all target precursors. An empty cell is NaN."""

    protein: Ints  # By row, in order: a number for its protein group. Whole proteins are sampled.
    unscaled: Floats  # The log2 intensity before normalisation; corrected, if the export corrects.
    log2: Floats  # The same, after normalisation.
    recovered: Flags
    link_pep: Floats

    @property
    def base(self) -> Floats:
        """`log2`, without the recovered values."""
        return np.where(self.recovered, np.nan, self.log2)


def sample_precursors(outcome: Outcome) -> Sample:
    """Take as many precursors as fit. Which ones depends on their names and ids alone."""
    selection = outcome.selection
    quantities = outcome.quantities
    engine = selection.engine
    runs = len(outcome.funnel.runs)
    with engine.workspace():
        chosen = engine.store(
            "chosen",
            f"""SELECT analyte_id, row_number() OVER (ORDER BY lot, name, analyte_id) - 1 AS place,
                    dense_rank() OVER (ORDER BY lot, name) AS protein
                FROM (
                    SELECT analyte_id, coalesce(protein, analyte_id::VARCHAR) AS name, hash(name) AS lot
                    FROM {selection.analytes} WHERE decoy IS DISTINCT FROM 1 AND {selection.mode != "unscored"}
                    ORDER BY lot, name, hash(analyte_id), analyte_id LIMIT {rows_that_fit(runs)})""",
        )
        protein = engine.con.execute(f"SELECT protein FROM {chosen} ORDER BY place").fetchnumpy()["protein"]
        peaks = f"""{(quantities or selection).peaks}
            JOIN {chosen} USING (analyte_id) JOIN {selection.runs} USING (run_id)"""
        if not selection.needs.best_only and len(protein):
            peaks += f" QUALIFY row_number() OVER ({BEST_FIRST}) = 1"
        values = [
            _log2("unscaled" if quantities else "intensity"),
            _log2("intensity"),
            "recovered",
            "link_pep" if selection.alignment else "NULL",
        ]
        unscaled, log2, recovered, link_pep = _spread(engine, peaks, values, (len(protein), runs))
    return Sample(np.asarray(protein), unscaled, log2, recovered == 1, link_pep)


def sample_matrix(engine: Engine, matrix: "Matrix", cells: Table) -> Floats:
    """Return the log2 values of as many rows of `matrix` as fit. `cells` are its own, or its unscaled ones."""
    columns = len(matrix.columns)
    with engine.workspace():
        chosen = engine.store(
            "chosen",
            f"""SELECT row, row_number() OVER (ORDER BY row) - 1 AS place FROM (
                    SELECT DISTINCT row FROM {matrix.cells} ORDER BY hash(row), row LIMIT {rows_that_fit(columns)})""",
        )
        shape = (engine.count(chosen), columns)
        [log2] = _spread(engine, f"{cells} JOIN {chosen} USING (row)", [_log2("value")], shape)
    return log2


def rows_that_fit(columns: int) -> int:
    return max(_MAX_CELLS // columns, _MIN_ROWS)


def _log2(column: str) -> str:
    """Return SQL for the logarithm, which is NULL where there is none."""
    return f"log2(if({column} > 0 AND isfinite({column}), {column}, NULL))"


def _spread(engine: Engine, cells: str, values: list[str], shape: tuple[int, int]) -> list[Floats]:
    """Return an array for each SQL expression of `values`. `cells` have a row's place, and a run."""
    selected = ", ".join(f"coalesce(({value})::DOUBLE, 'nan') AS v{i}" for i, value in enumerate(values))
    place, run, *columns = (
        engine.con.execute(f"SELECT place, run, {selected} FROM {cells}").fetchnumpy().values()
    )
    grids: list[Floats] = [np.full(shape, np.nan) for _ in values]
    for grid, column in zip(grids, columns, strict=True):
        grid[np.asarray(place), np.asarray(run)] = column
    return grids
