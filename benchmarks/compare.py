"""Time `alignexport compare` beside its baseline, as whole processes, and check that they agree.

python -m benchmarks.compare [--rows 1000000] [--repeats 3]
"""

import argparse
import tempfile
from pathlib import Path

import numpy as np
import pyarrow as pa
from pyarrow import csv

from .processes import measure, typical

TOLERANCES = ["--tolerance", "mz=20ppm", "--tolerance", "rt=30"]
CASES = {
    "z-scores": [],
    "tolerances": TOLERANCES,
    "tolerances, one to one": [*TOLERANCES, "--one_to_one"],
    "tolerances, calibrated": [*TOLERANCES, "--calibrate"],
}


def write_tables(folder, rows):
    """Write features, and the same ones shuffled, with 2 ppm and 5 s of noise."""
    rng = np.random.default_rng(0)
    mz, rt = rng.uniform(400, 1200, rows), rng.uniform(0, 7200, rows)
    for name in ("ref", "alt"):
        order = rng.permutation(rows)
        columns = {
            "id": rng.integers(0, 2**63, rows),
            "mz": (mz * (1 + rng.normal(0, 2e-6, rows)))[order].round(5),
            "rt": (rt + rng.normal(0, 5, rows))[order].round(3),
            "intensity": rng.lognormal(12, 2, rows).round(1),
        }
        options = csv.WriteOptions(delimiter="\t", quoting_header="none")
        csv.write_csv(pa.table(columns), folder / f"{name}.tsv", options)


def partners(path):
    return csv.read_csv(path, parse_options=csv.ParseOptions(delimiter="\t"))["ref_id"]


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--rows", type=int, default=1_000_000)
    parser.add_argument("--repeats", type=int, default=3)
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        write_tables(folder, options.rows)
        ref, alt = folder / "ref.tsv", folder / "alt.tsv"
        ours = ["pyprophet_alignexport", "--log-level", "ERROR", "compare", "--ref", ref, "--alt", alt]
        ours += ["--dim", "mz,mz,mz", "--dim", "rt,rt,rt"]
        jobs = {"baseline": ["benchmarks.compare_baseline", ref, alt, folder / "baseline.tsv"]}
        jobs |= {case: [*ours, *extra, "--output", folder / case] for case, extra in CASES.items()}
        rounds = [{case: measure(*job) for case, job in jobs.items()} for _ in range(options.repeats)]
        if partners(folder / "baseline.tsv") != partners(folder / "z-scores_table.tsv"):
            raise SystemExit("the baseline and compare found different partners")
    costs = {case: typical([each[case] for each in rounds]) for case in jobs}
    print(f"{options.rows:,} rows against as many; medians of {options.repeats}; the partners agree")
    for case, cost in costs.items():
        ratio = cost.seconds / costs["baseline"].seconds
        print(f"{case:24}{cost.seconds:6.2f} s{ratio:6.2f} x baseline{cost.megabytes:7,.0f} MB")


if __name__ == "__main__":
    main()
