"""Latency and accuracy of the MS1 alignment: ``python -m benchmarks.align_ms1 [--data FOLDER]``"""

import time
from pathlib import Path

import click
import numpy as np

from pyprophet_alignexport import Calibration, MS1Aligner
from pyprophet_alignexport.ms1.scans import ScanFile

GRADIENT, SCANS, PEAKS = 3600.0, 10_000, 2_000
BINS = 3000


def simulated_scans(times, seed):
    """Scans of 2,000 peaks, m/z 350 to 1,800: half from the same eluting ions in every run, half noise."""
    ions, rng = np.random.default_rng(0), np.random.default_rng(seed)
    count, eluting = 60_000, PEAKS // 2
    apex = np.sort(ions.uniform(-60, GRADIENT + 60, count))
    ion_mz, height = ions.uniform(350, 1800, count), ions.lognormal(12, 1.5, count)
    for number, rt in enumerate(times):
        near = slice(start := max(np.searchsorted(apex, rt) - eluting // 2, 0), start + eluting)
        signal = height[near] * np.exp(-0.5 * ((rt - apex[near]) / 10) ** 2) * rng.lognormal(0, 0.3, eluting)
        mz = np.concatenate([ion_mz[near], rng.uniform(350, 1800, eluting)])
        order = np.argsort(mz)
        yield number, rt, mz[order], np.concatenate([signal, rng.lognormal(8, 1, eluting)])[order]


def plain_vector(mz, intensity):
    vector = np.zeros(BINS, dtype=np.float32)
    np.maximum.at(vector, (mz / 1.0005 + 0.6).astype(int), np.sqrt(intensity).astype(np.float32))
    return vector / np.linalg.norm(vector)


def latency():
    times = np.linspace(0, GRADIENT, SCANS)
    aligner = MS1Aligner(simulated_scans(times, 1))
    rows = np.array([plain_vector(*scan[2:]) for scan in simulated_scans(times, 1)])
    queries = list(simulated_scans(np.arange(0.1, GRADIENT, 3.6), 2))

    def ours(rt, mz, intensity):
        return aligner.align(rt, mz, intensity).reference_scan

    fine = MS1Aligner(simulated_scans(times, 1), ms1_bin_tol=0.02, ms1_bin_offset=0)

    def loop(rt, mz, intensity):
        vector = plain_vector(mz, intensity)
        return max(np.flatnonzero(np.abs(times - rt) <= 300), key=lambda row: rows[row] @ vector)

    methods = {
        "MS1Aligner.align": ours,
        "NumPy loop over the window, no line": loop,
        "MS1Aligner.align, bins of 0.02": fine.align,
    }
    passes = [{name: stream(method, queries) for name, method in methods.items()} for _ in range(3)]
    best = [min((each[name] for each in passes), key=lambda result: result[0]) for name in methods]
    for name, (median, tail, _) in zip(methods, best, strict=True):
        medians = ", ".join(f"{each[name][0]:.2f}" for each in passes)
        click.echo(f"{name}: median {median:.2f} ms (best of {medians}), 99th percentile {tail:.2f} ms")
    same = np.equal(best[0][2], best[1][2]).sum()
    click.echo(f"Ratio {best[1][0] / best[0][0]:.1f}; the same match for {same:,} of {len(queries):,} scans")


def stream(method, queries):
    """Return the median and the 99th percentile of the milliseconds a scan, and the answers."""
    answers, spent = [], []
    for _, *scan in queries:
        began = time.perf_counter()
        answers.append(method(*scan))
        spent.append(1e3 * (time.perf_counter() - began))
    return *np.quantile(spent, [0.5, 0.99]), answers


def load(path):
    scans = []
    ScanFile(path).read(lambda scan: scans.append(scan[:4]))
    return scans


def warped(times, bend):
    """A gradient three times as long, whose middle is `bend` of the reference's seconds late."""
    return 3 * (times + bend * np.sin(np.pi * (times - times[0]) / np.ptp(times)))


def align(reference, query, times, **settings):
    """Return `aligned_rt` and `calibrated_rt` for the scans of `query`, had they come at `times`."""
    aligner = MS1Aligner(reference, query_length=times[-1], **settings)
    matches = [aligner.align(rt, *scan[2:]) for rt, scan in zip(times, query, strict=True)]
    calibration = Calibration("rt").fit(times, [match.matched_rt for match in matches])
    return np.array([match.aligned_rt for match in matches]), calibration.predict(times)


def accuracy(folder):
    first, second = (load(folder / "ms1" / f"orbitrap_{i}.mzML.gz") for i in (1, 2))
    first_times, times = (np.array([scan[1] for scan in run]) for run in (first, second))
    unwarped = align(first, second, times)[1]
    shift = unwarped - times
    click.echo(
        f"Run 1 minus run 2: median {np.median(shift):+.1f} s, {shift.min():+.1f} to {shift.max():+.1f} s"
    )
    for name, query, own, truth in (("1", first, first_times, first_times), ("2", second, times, unwarped)):
        for bend, tolerance in ((80, 300), (300, 0), (300, 300)):
            results = align(first, query, warped(own, bend), retentiontime_tol=tolerance)
            aligned, calibrated = (np.median(np.abs(result - truth)) for result in results)
            click.echo(
                f"Run {name} warped onto run 1, bend {bend} s, tolerance {tolerance} s: "
                f"median error {aligned:.2f} s (aligned_rt), {calibrated:.2f} s (calibrated_rt)"
            )


@click.command()
@click.option(
    "--data", type=click.Path(exists=True, path_type=Path), help="Holds ms1/orbitrap_{1,2}.mzML.gz."
)
def main(data):
    latency()
    if data:
        accuracy(data)


if __name__ == "__main__":
    main()
