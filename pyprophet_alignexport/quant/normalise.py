"""Normalise the runs of the table ``cells``: row, run, value, and other columns that are kept."""

from collections.abc import Iterator, Sequence
from typing import Any

from ..core.engine import Engine
from ..core.errors import InputError


def normalise(engine: Engine, method: str, run_names: Sequence[str]) -> None:
    if method == "quantile":
        _to_one_distribution(engine, len(run_names))
    elif method != "none":
        _by_median(engine, run_names, rescale=method == "medianmedian")


def _by_median(engine: Engine, run_names: Sequence[str], *, rescale: bool) -> None:
    engine.table_in_batches(
        "medians",
        lambda batch: f"SELECT run, median(value) AS median FROM cells WHERE {batch} GROUP BY run",
        "run",
        engine.count("cells"),
    )
    unusable = engine.value("SELECT min(run) FROM medians WHERE median <= 0")
    if unusable is not None:
        raise InputError(
            f"the median intensity of {run_names[unusable]} is 0, so it cannot be normalised by it"
        )
    scale = "(SELECT median(median) FROM medians)" if rescale else "1"
    engine.table(
        "cells",
        f"SELECT cells.* REPLACE (value / median * {scale} AS value) FROM cells JOIN medians USING (run)",
    )


def _to_one_distribution(engine: Engine, run_count: int) -> None:
    import numpy as np
    import pyarrow

    from .quantile import mean_distribution, to_distribution

    # Stored in run order, so that reading one run skips the others.
    engine.table("by_run", "SELECT * FROM cells ORDER BY run")

    def runs() -> Iterator[dict[str, Any]]:
        for run in range(run_count):
            columns = engine.con.execute(f"SELECT * FROM by_run WHERE run = {run}").fetchnumpy()
            if len(columns["value"]):
                yield columns

    height = engine.value("SELECT count(DISTINCT row) FROM cells")
    distribution = mean_distribution((np.asarray(run["value"]) for run in runs()), height)
    for i, run in enumerate(runs()):
        values = to_distribution(np.asarray(run["value"]), distribution)
        engine.table_from_arrow("cells", pyarrow.table(run | {"value": values}), append=i > 0)
    engine.run("DROP TABLE by_run")
