"""The settings of a simulated cohort."""

from dataclasses import dataclass

import numpy as np

GRADIENT = 7200.0  # seconds
FRAGMENTS = 6
CONTEXTS = ("run-specific", "experiment-wide", "global")


@dataclass(frozen=True)
class Design:
    """What to simulate. The same design always gives the same cohort.

    Attributes
    ----------
    precursors
        Library size, decoys included. Each has `peak_groups` features in each run.
    drift
        Typical size, in seconds, of a run's smooth departure from the common time scale.
    jitter
        Standard deviation, in seconds, of a peak's time about that curve. Its tails are heavy.
    absent
        The chance that a peptide of the sample is absent from a run.
    foreign
        The share of target peptides that are in no run. They give rise to false references.
    interference
        The share of the other peak groups that recur in most runs, with their own time and pattern.
    signal
        The mean MS2 score of an analyte's peak, in standard deviations of the noise peaks' scores.
    shared
        The share of peptides that belong to two proteins.
    time_penalty
        How far the MS2 score falls for each 100 s between a peak and the library's time. Real scores fall
        by about 0.8.
    shape_evidence
        How far the analyte's shape sub-scores exceed other peaks', in standard deviations, beyond what the
        MS2 score says.
    jitter_spread
        How much the jitter differs between precursors: the standard deviation of its logarithm.
    one_condition
        The share of the sample's peptides that are only in the even runs, counted from 0.
    fractions
        The runs take turns at being this many fractions, and a peptide is in one of them.
    variation
        How much a protein's amount differs between the runs of a condition: a standard deviation, in log2.
    change
        A fifth of the proteins differ between the even and the odd runs. Each goes up or down by this much,
        in log2, or with 0 by a random amount.
    library_error
        Standard deviation, in seconds, of a peptide's time about the library's.
    wide_osw
        Whether an OSW file's FEATURE_TRANSITION has the 43 columns that OpenMS 3.6 writes, or 17.
    """

    runs: int = 20
    precursors: int = 10_000
    seed: int = 0
    peak_groups: int = 5
    decoys: float = 0.5
    drift: float = 40.0
    jitter: float = 3.0
    absent: float = 0.15
    foreign: float = 0.08
    interference: float = 0.4
    signal: float = 2.7
    shared: float = 0.06
    mobility: bool = False
    links: bool = True
    contexts: tuple[str, ...] = CONTEXTS
    time_penalty: float = 0.0
    shape_evidence: float = 0.0
    jitter_spread: float = 0.0
    one_condition: float = 0.0
    fractions: int = 1
    variation: float = 0.5
    change: float = 0.0
    library_error: float = 45.0
    wide_osw: bool = False

    def rng(self, *stream: int) -> np.random.Generator:
        """An independent stream, so that one part of the cohort does not change with another's settings."""
        return np.random.default_rng([self.seed, *stream])
