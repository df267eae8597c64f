"""Measure the calibration's error against a known drift: ``python -m benchmarks.compare_calibration``."""

import numpy as np

from pyprophet_alignexport import Calibration

GRADIENT, SEEDS = 3600, 50


def truth(x):
    return x + 60 * np.sin(2 * np.pi * x / GRADIENT)


def mean_error(points, random, seed):
    rng = np.random.default_rng(seed)
    x, wrong = rng.uniform(0, GRADIENT, points), round(random * points)
    y = truth(x) + rng.normal(0, 5, points)
    y[:wrong] = rng.uniform(0, GRADIENT, wrong)
    grid = np.linspace(0, GRADIENT, 361)
    return np.abs(Calibration("rt").fit(x, y).predict(grid) - truth(grid)).mean()


if __name__ == "__main__":
    for points, random in [(1000, 0), (1000, 0.05), (1000, 0.3), (100, 0.05), (20, 0.05)]:
        errors = [mean_error(points, random, seed) for seed in range(SEEDS)]
        print(
            f"{points} pairs, {random:.0%} random: median {np.median(errors):.2f} s, worst {max(errors):.2f} s"
        )
