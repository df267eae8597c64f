"""The result's table and statistics."""

import logging
from pathlib import Path

import numpy as np
import pyarrow as pa

from ..core.arrays import Floats
from ..output.arrow import write_arrow
from ..output.tabular import warn_of_escapes
from .matching import Matching
from .space import RowNumbers
from .tables import Side

logger = logging.getLogger(__name__)

Stats = dict[str, float | int | None]


def result_table(ref: Side, alt: Side, matching: Matching, ref_rows: RowNumbers) -> pa.Table:
    """Return the alt rows, each beside the reference row that `ref_rows` gives it and their differences."""
    unmatched = ref_rows < 0
    partners = ref.cells.take(pa.array(ref_rows, mask=unmatched))
    measures = _measures(matching)
    columns = []
    for _, values in measures:
        column = np.zeros(len(ref_rows))
        column[~unmatched] = values
        columns.append(pa.array(column, mask=unmatched))
    added = [f"ref_{name}" for name in partners.column_names] + [name for name, _ in measures]
    return pa.table([*alt.cells.columns, *partners.columns, *columns], _own_headers(alt, added) + added)


def statistics(ref: Side, alt: Side, matching: Matching) -> Stats:
    distances = matching.distances
    n_alt = alt.cells.num_rows
    n_ref = ref.cells.num_rows
    stats: Stats = {
        "Total Euclidean Distance": float(distances.sum()),
        "Mean Euclidean Distance": float(distances.mean()) if len(distances) else None,
        "Median Euclidean Distance": float(np.median(distances)) if len(distances) else None,
        "Alt Rows": n_alt,
        "Alt Rows Matched": len(distances),
        "Alt Rows Unmatched": n_alt - len(distances),
        "Alt Rows Missing A Coordinate": n_alt - len(matching.alt_rows),
        "Reference Rows": n_ref,
        "Reference Rows Matched": int(np.count_nonzero(np.bincount(matching.ref))),
        "Reference Rows Missing A Coordinate": n_ref - len(matching.ref_rows),
    }
    for axis in matching.axes:
        if axis.bounded:
            stats[f"Tolerance {axis.name} (ppm)" if axis.ppm else f"Tolerance {axis.name}"] = axis.scale
    for name, calibration in matching.calibrations.items():
        label = f"{name} (ppm)" if calibration.quantity == "mz" else name
        stats[f"Median Correction {label}"] = calibration.median_correction_
        stats[f"Median Residual {label}"] = calibration.median_residual_
    return stats


def write_results(table: pa.Table, stats: Stats, table_path: Path, stats_path: Path, escape: bool) -> None:
    values = [None if value is None else repr(value) for value in stats.values()]
    escaped = write_arrow(table, table_path, escape=escape)
    escaped += write_arrow(pa.table({"Metric": list(stats), "Value": values}), stats_path, escape=escape)
    warn_of_escapes(escaped)


def _measures(matching: Matching) -> list[tuple[str, Floats]]:
    alt = matching.alt
    ref = matching.ref
    signed = {axis.name: axis.alt[alt] - axis.ref[ref] for axis in matching.raw}
    measures = [("normalized_distance", matching.distances)]
    measures += [(f"diff_{name}", np.abs(values)) for name, values in signed.items()]
    measures += [(f"signed_diff_{name}", values) for name, values in signed.items()]
    measures += [(f"ppm_diff_{axis.name}", axis.difference(alt, ref)) for axis in matching.raw if axis.ppm]
    for axis in matching.axes:
        if axis.name in matching.calibrations:
            measures.append((f"calibrated_{axis.name}", axis.ref[ref]))
            kind = "ppm_residual" if axis.ppm else "residual"
            measures.append((f"{kind}_{axis.name}", axis.difference(alt, ref)))
    return measures


def _own_headers(alt: Side, added: list[str]) -> list[str]:
    """Return the alt table's headers, with ``alt_`` before those that an added column has too."""
    headers = list(alt.cells.column_names)
    for i, header in enumerate(headers):
        if header in added:
            taken = {*added, *headers}
            while headers[i] in taken:
                headers[i] = f"alt_{headers[i]}"
            logger.warning("%s: column '%s' is '%s' in the result.", alt.label, header, headers[i])
    return headers
