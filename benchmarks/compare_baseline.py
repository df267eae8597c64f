"""The least that a comparison takes: read two tables, query a k-d tree on all cores, write the result.

python -m benchmarks.compare_baseline REF ALT OUT
"""

import sys

import numpy as np
import pyarrow as pa
from pyarrow import csv
from scipy.spatial import KDTree

DIMENSIONS = ("mz", "rt")


def main(ref_path, alt_path, out):
    ref, alt = (
        csv.read_csv(path, parse_options=csv.ParseOptions(delimiter="\t")) for path in (ref_path, alt_path)
    )
    known, asked = (np.column_stack([t[name].to_numpy() for name in DIMENSIONS]) for t in (ref, alt))
    mean, deviation = known.mean(axis=0), known.std(axis=0)
    distances, rows = KDTree((known - mean) / deviation).query((asked - mean) / deviation, workers=-1)
    differences = np.abs(asked - known[rows])
    result = pa.table(
        [*alt.columns, *ref.take(rows).columns, distances, *differences.T],
        [
            *alt.column_names,
            *(f"ref_{name}" for name in ref.column_names),
            "normalized_distance",
            *(f"diff_{name}" for name in DIMENSIONS),
        ],
    )
    csv.write_csv(result, out, csv.WriteOptions(delimiter="\t"))


if __name__ == "__main__":
    main(*sys.argv[1:])
