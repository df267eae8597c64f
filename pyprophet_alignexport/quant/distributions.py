"""Make the columns of a finished matrix comparable, by their medians or their whole distributions."""

from collections.abc import Iterator, Sequence
from typing import Any

from ..core.engine import Engine, Table
from ..core.errors import InputError


def normalise_cells(engine: Engine, cells: Table, method: str, run_names: Sequence[str]) -> Table:
    """Return `cells`, which has the columns of `CELLS`, normalised if `method` works on cells."""
    if method not in ("median", "medianmedian", "quantile"):
        return cells
    if method == "quantile":
        return _to_one_distribution(engine, cells, len(run_names))
    return _by_median(engine, cells, run_names, rescale=method == "medianmedian")


def _by_median(engine: Engine, cells: Table, run_names: Sequence[str], *, rescale: bool) -> Table:
    medians = engine.store_in_batches(
        "medians",
        lambda batch: f"SELECT run, median(value) AS median FROM {cells} WHERE {batch} GROUP BY run",
        "run",
        engine.count(cells),
    )
    unusable = engine.value(f"SELECT min(run) FROM {medians} WHERE median <= 0")
    if unusable is not None:
        raise InputError(
            f"the median intensity of {run_names[unusable]} is 0, so it cannot be normalised by it"
        )
    scale = f"(SELECT median(median) FROM {medians})" if rescale else "1"
    return engine.store(
        "cells",
        f"SELECT cell.* REPLACE (value / median * {scale} AS value) FROM {cells} cell JOIN {medians} USING (run)",
    )


def _to_one_distribution(engine: Engine, cells: Table, run_count: int) -> Table:
    import numpy as np
    import pyarrow

    from .quantile import mean_distribution, to_distribution

    # Stored in run order, so that reading one run skips the others.
    by_run = engine.store("by_run", f"SELECT * FROM {cells} ORDER BY run")

    def runs() -> Iterator[dict[str, Any]]:
        for run in range(run_count):
            columns = engine.con.execute(f"SELECT * FROM {by_run} WHERE run = {run}").fetchnumpy()
            if len(columns["value"]):
                yield columns

    height = engine.value(f"SELECT count(DISTINCT row) FROM {cells}")
    distribution = mean_distribution((np.asarray(run["value"]) for run in runs()), height)
    parts = (run | {"value": to_distribution(np.asarray(run["value"]), distribution)} for run in runs())
    normalised = engine.store_parts("cells", map(pyarrow.table, parts))
    engine.drop(by_run)
    return normalised
