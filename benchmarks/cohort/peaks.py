"""The peak groups that OpenSWATH would pick: analytes, recurring interferences and noise.

Arrays are indexed by run, precursor and slot. Slot 0 holds the analyte wherever it was picked.
"""

from dataclasses import dataclass

import numpy as np

from .design import FRAGMENTS, GRADIENT, Design
from .library import Library

NOISE = -1
_WINDOW = 300.0  # Half of the extraction window, in seconds.
_RESOLUTION = 8.0  # Peak groups closer than this would have been picked as one.
_BACKGROUND = 150.0  # Mean area that chemical noise adds to a fragment.
_LOG2_AREA = 13.0


@dataclass
class Peaks:
    source: np.ndarray  # 0 for the analyte, its slot for a recurring interference, or NOISE
    present: np.ndarray  # by run and precursor: the analyte is in the sample, picked or not
    abundance: np.ndarray  # by run and protein, log2
    change: np.ndarray  # by protein: odd against even runs, log2
    expected_rt: np.ndarray  # by run and precursor: where the analyte elutes, but for jitter
    assay_rt: np.ndarray  # by run and precursor: where a linear iRT fit puts it
    rt: np.ndarray
    width: np.ndarray
    mobility: np.ndarray
    score: np.ndarray
    ms1_area: np.ndarray
    areas: np.ndarray  # with a last axis of fragments


def make_peaks(design: Design, library: Library) -> Peaks:
    rng = design.rng(2)
    runs, count, slots = shape = (design.runs, design.precursors, design.peak_groups)
    peptides = len(library.sequence)

    abundance = rng.normal(_LOG2_AREA, 1.4, len(library.accession))
    abundance = abundance + rng.normal(0, design.variation, (runs, len(abundance)))
    changed = rng.normal(0, 1.2, abundance.shape[1]) * (rng.random(abundance.shape[1]) < 0.2)
    if design.change:
        changed = design.change * np.sign(changed)
    abundance += np.outer(np.arange(runs) % 2 - 0.5, changed)
    amount = np.zeros((peptides, runs))
    np.add.at(amount, library.peptide_protein[:, 0], 2 ** abundance.T[library.peptide_protein[:, 1]])
    in_sample = ~library.peptide_decoy & (rng.random(peptides) >= design.foreign)
    present = in_sample & (rng.random((runs, peptides)) >= design.absent) & _in_group(design, peptides)
    present = present[:, library.peptide]

    # What stays the same from run to run, for the analyte and each interference.
    recurs = rng.random((count, slots)) < design.interference
    near = rng.random((count, slots)) < 0.3
    offset = np.where(near, rng.normal(0, 20, near.shape), rng.uniform(-_WINDOW, _WINDOW, near.shape))
    offset[:, 0] = 0
    pattern = _foreign_patterns(rng, library.pattern, (count, slots))
    pattern[:, 0] = library.pattern * rng.lognormal(0, 0.25, library.pattern.shape)
    pattern /= pattern.sum(axis=-1, keepdims=True)
    level = rng.normal(_LOG2_AREA - 1.5, 1.6, (count, slots))
    response = rng.normal(0, 1.2, count)
    merit = rng.normal(0, 1, (count, slots))
    width = rng.lognormal(np.log(28), 0.22, (count, slots))
    mobility = library.mobility[:, None] + rng.normal(0, np.r_[0.012, [0.025] * (slots - 1)], (count, slots))
    elution = (library.irt + 30) / 180 * GRADIENT
    true_elution = elution + rng.normal(0, design.library_error, peptides)[library.peptide]
    steadiness = design.rng(9).lognormal(0, design.jitter_spread, (count, 1))

    peaks = Peaks(
        np.empty(shape, np.int8),
        present,
        abundance,
        changed,
        *(np.empty((runs, count)) for _ in range(2)),
        *(np.empty(shape) for _ in range(5)),
        np.empty((*shape, FRAGMENTS), np.float32),
    )
    for run in range(runs):
        rng, cells = design.rng(3, run), (count, slots)
        log_area = level + rng.normal(0, 0.7, cells)
        log_area[:, 0] = np.log2(amount[library.peptide, run]) + response + rng.normal(0, 0.2, count)
        strength = 4.5 * np.tanh((log_area[:, 0] - _LOG2_AREA) / 5)
        analyte_score = design.signal + 0.75 * strength + 0.6 * merit[:, 0] + rng.normal(0, 0.9, count)
        real = recurs & (rng.random(cells) < 0.85)
        real[:, 0] = present[run] & (analyte_score > rng.normal(-0.5, 1, count))

        warp = _warp(rng, design.drift)
        peaks.expected_rt[run] = warp(true_elution)
        peaks.assay_rt[run] = np.polyval(np.polyfit(elution, warp(elution), 1), elution)
        jitter = design.jitter * rng.lognormal(0, 0.2) * rng.standard_t(5, cells) * np.sqrt(3 / 5)
        rt = np.where(real, warp(true_elution[:, None] + offset) + jitter * steadiness, np.nan)
        _place_noise(rng, rt, real, peaks.assay_rt[run])

        score = np.where(real, 0.7 * merit + rng.normal(0.2, 0.7, cells), rng.normal(0, 1, cells))
        score[:, 0] = np.where(real[:, 0], analyte_score, score[:, 0])
        score -= design.time_penalty * np.abs(rt - peaks.assay_rt[run, :, None]) / 100
        area = 2 ** np.where(real, log_area, rng.normal(_LOG2_AREA - 3, 1.4, cells))
        shares = np.where(real[..., None], pattern, _foreign_patterns(rng, library.pattern, cells))
        areas = area[..., None] * shares * rng.lognormal(0, 0.12, shares.shape)
        spiked = rng.random(shares.shape) < 0.03
        areas += rng.exponential(_BACKGROUND, shares.shape) * np.where(spiked, 12, 1)
        blur = np.sqrt(1 + 2000 / area)  # Faint peaks have less certain borders and mobilities.

        peaks.source[run] = np.where(real, np.arange(slots), NOISE)
        peaks.rt[run] = rt.round(2)
        peaks.score[run] = score
        peaks.areas[run] = areas
        peaks.ms1_area[run] = (area * 3 * rng.lognormal(0, 0.4, cells)).round(1)
        peaks.width[run] = np.where(
            real, width * rng.lognormal(0, 0.12 * blur), rng.lognormal(np.log(24), 0.35, cells)
        )
        peaks.mobility[run] = rng.normal(0, 0.01) + rng.normal(1, 0.004) * np.where(
            real,
            mobility + rng.normal(0, 0.003 * blur),
            library.mobility[:, None] + rng.normal(0, 0.025, cells),
        )
    return peaks


def _in_group(design: Design, peptides: int) -> np.ndarray:
    """By run and peptide: whether the run's condition and fraction can hold the peptide."""
    rng, run = design.rng(8), np.arange(design.runs)[:, None]
    in_condition = (rng.random(peptides) >= design.one_condition) | (run % 2 == 0)
    return in_condition & (rng.integers(design.fractions, size=peptides) == run % design.fractions)


def _foreign_patterns(rng: np.random.Generator, library: np.ndarray, shape: tuple[int, int]) -> np.ndarray:
    """Fragment shares of peaks that are not the analyte. Some resemble it, as related peptides do."""
    own = rng.dirichlet(np.ones(FRAGMENTS), shape)
    likeness = rng.beta(1, 3, (*shape, 1))
    return likeness * library[:, None] + (1 - likeness) * own


def _warp(rng: np.random.Generator, drift: float):
    shift, stretch = rng.normal(0, drift, 2)
    waves = np.array([0.6, 1.1, 1.9]) * rng.uniform(0.8, 1.2, 3)
    heights, phases = rng.normal(0, drift * np.array([0.7, 0.35, 0.12])), rng.uniform(0, 2 * np.pi, 3)

    def warp(time: np.ndarray) -> np.ndarray:
        share = time / GRADIENT
        wobble = np.sin(2 * np.pi * waves * share[..., None] + phases) @ heights
        return time + shift + stretch * (2 * share - 1) + wobble

    return warp


def _place_noise(rng: np.random.Generator, rt: np.ndarray, real: np.ndarray, centre: np.ndarray) -> None:
    """Give a random time to each noise peak. An interference under another peak gives way to noise."""
    for slot in range(rt.shape[1]):
        while True:
            clash = (np.abs(rt[:, :slot] - rt[:, [slot]]) < _RESOLUTION).any(axis=1)
            redo = np.flatnonzero(clash | np.isnan(rt[:, slot]))
            if not len(redo):
                break
            real[redo, slot] = False
            # OpenSWATH's scores favour peaks near the library's time.
            rt[redo, slot] = centre[redo] + rng.triangular(-_WINDOW, 0, _WINDOW, len(redo))
