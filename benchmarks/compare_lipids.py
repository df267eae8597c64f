"""Show what tolerances and calibration do to the matches between two real lipid feature lists.

    python -m benchmarks.compare_lipids FOLDER

FOLDER holds lipids_ref.csv and lipids_alt.csv (retention time in minutes, m/z, intensity; no header).
No truth is known. Intensity takes no part in the matching, so its correlation is an independent check.
"""

import sys
import tempfile
from pathlib import Path

import numpy as np

from pyprophet_alignexport import run_multidim_comparison

TOLERANCES = [{"mz": "20ppm", "rt": 0.5}, {"mz": "10ppm", "rt": 0.1}, {"mz": "auto", "rt": "auto"}]


def main(folder):
    paths = [Path(folder) / f"lipids_{side}.csv" for side in ("ref", "alt")]
    ref, alt = (np.loadtxt(path, delimiter=",") for path in paths)
    dims = [("rt", 1, 1), ("mz", 2, 2)]
    for tolerances, calibrate in [({}, False), *((t, c) for t in TOLERANCES for c in (False, True))]:
        with tempfile.TemporaryDirectory() as out:
            options = {"tolerances": tolerances, "calibrate": calibrate}
            result = run_multidim_comparison(*paths, dims, Path(out) / "lipids", **options)
        matched = result.ref_rows >= 0
        ours, theirs = alt[matched], ref[result.ref_rows[matched]]
        close = np.mean(np.abs(ours[:, 1] / theirs[:, 1] - 1) <= 20e-6)
        agreement = np.corrcoef(np.log1p(ours[:, 2]), np.log1p(theirs[:, 2]))[0, 1]
        print(f"{options}: {len(ours):,} matched ({matched.mean():.1%}), {close:.1%} of them within 20 ppm")
        print(f"    log intensities correlate at {agreement:.2f}")
        for metric, value in result.stats.items():
            if metric.startswith(("Tolerance", "Median Correction", "Median Residual")):
                print(f"    {metric}: {value:.3g}")


if __name__ == "__main__":
    main(*sys.argv[1:])
