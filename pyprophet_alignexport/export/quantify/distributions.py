"""Make the columns of a finished matrix comparable, by their medians or their whole distributions.

Quantile normalisation is that of limma, which allows missing values (Bolstad et al. 2003; Ritchie et al. 2015).
Each run's sorted values are stretched to the matrix's height and averaged into one distribution. A value
then takes that distribution's quantile at its own rank; ties share their mean rank.
"""

from collections.abc import Iterable, Iterator, Sequence

import numpy as np

from ...core.arrays import Arrays, Floats
from ...core.engine import Engine, Table
from ...core.errors import InputError
from .batches import by_key, sorted_batches


def normalise_cells(engine: Engine, cells: Table, method: str, run_names: Sequence[str]) -> Table:
    """Return `cells`, which have a row, a run and a value, normalised by median, medianmedian or quantile."""
    if method == "quantile":
        return _to_one_distribution(engine, cells)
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


def _to_one_distribution(engine: Engine, cells: Table) -> Table:
    import pyarrow

    by_run = engine.store("by_run", f"SELECT run, * EXCLUDE (run) FROM {cells} ORDER BY run")

    def runs() -> Iterator[Arrays]:
        return (run for batch in sorted_batches(engine, by_run, "run") for _, run in by_key(batch, "run"))

    height = engine.value(f"SELECT count(DISTINCT row) FROM {cells}")
    distribution = _mean_distribution((run["value"] for run in runs()), height)
    parts = (run | {"value": _to_distribution(run["value"], distribution)} for run in runs())
    normalised = engine.store_parts("cells", map(pyarrow.table, parts))
    engine.drop(by_run)
    return normalised


def _mean_distribution(runs: Iterable[Floats], height: int) -> Floats:
    """Average the observed values of each run, of which none is empty."""
    total = np.zeros(height)
    count = 0
    for values in runs:
        total += np.interp(np.linspace(0, 1, height), np.linspace(0, 1, len(values)), np.sort(values))
        count += 1
    return total / count


def _to_distribution(values: Floats, distribution: Floats) -> Floats:
    """Map one run's observed values onto `distribution`. A lone value takes its middle."""
    ordered = np.sort(values)
    ranks = (np.searchsorted(ordered, values, "left") + np.searchsorted(ordered, values, "right") - 1) / 2
    quantiles = ranks / (len(values) - 1) if len(values) > 1 else np.array([0.5])
    return np.interp(quantiles, np.linspace(0, 1, len(distribution)), distribution)
