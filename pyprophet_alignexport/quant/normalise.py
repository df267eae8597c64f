"""Make the runs of a matrix comparable: by ratios before the roll-up, or by their distributions after it."""

import logging
from collections.abc import Iterator, Sequence
from typing import Any

from ..core.engine import Engine, Table
from ..core.errors import InputError

logger = logging.getLogger(__name__)

_USABLE = "intensity > 0 AND isfinite(intensity)"


def normalise_ions(engine: Engine, ions: Table, method: str, run_names: Sequence[str]) -> Table:
    """Return `ions`, which has a numbered ion, a run and an intensity, normalised if `method` is ratio."""
    if method != "ratio":
        return ions
    from .ratio import run_factors

    by_run = engine.store("by_run", f"SELECT run, ion, intensity FROM {ions} WHERE {_USABLE} ORDER BY run")
    sizes = dict(engine.rows(f"SELECT run, count(*) FROM {by_run} GROUP BY run"))

    def read(run: int) -> tuple[Any, Any]:
        columns = _read_run(engine, by_run, run)
        return columns["ion"], columns["intensity"]

    ion_count = engine.value(f"SELECT coalesce(max(ion), 0) + 1 FROM {by_run}")
    factors, sets = run_factors(read, [sizes.get(run, 0) for run in range(len(run_names))], ion_count)
    engine.drop(by_run)
    logger.info("Ratio normalisation multiplied the runs by %.3g to %.3g.", factors.min(), factors.max())
    if len(sets) > 1:
        logger.warning(
            "The runs fall into %s sets that share no ion, such as those of %s and %s. "
            "--normalization ratio can only work within each set.",
            len(sets),
            *(run_names[runs[0]] for runs in sets[:2]),
        )
    known = engine.store_values(
        "factors", {"run": "INTEGER", "factor": "DOUBLE"}, enumerate(factors.tolist())
    )
    return engine.view(
        "ions",
        f"SELECT raw.* REPLACE (intensity * factor AS intensity) FROM {ions} raw JOIN {known} USING (run)",
    )


def normalise(engine: Engine, cells: Table, method: str, run_names: Sequence[str]) -> Table:
    """Return `cells`, which has the columns of `CELLS`, normalised if `method` works on cells."""
    if method in ("none", "ratio"):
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

    by_run = engine.store("by_run", f"SELECT * FROM {cells} ORDER BY run")

    def runs() -> Iterator[dict[str, Any]]:
        for run in range(run_count):
            columns = _read_run(engine, by_run, run)
            if len(columns["value"]):
                yield columns

    height = engine.value(f"SELECT count(DISTINCT row) FROM {cells}")
    distribution = mean_distribution((np.asarray(run["value"]) for run in runs()), height)
    parts = (run | {"value": to_distribution(np.asarray(run["value"]), distribution)} for run in runs())
    normalised = engine.store_parts("cells", map(pyarrow.table, parts))
    engine.drop(by_run)
    return normalised


def _read_run(engine: Engine, by_run: Table, run: int) -> dict[str, Any]:
    """`by_run` is stored in run order, so that reading one run skips the others."""
    return engine.con.execute(f"SELECT * FROM {by_run} WHERE run = {run}").fetchnumpy()
