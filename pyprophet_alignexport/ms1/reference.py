"""The reference run's scans, stored so that a window of them is scored quickly.

Scans lie in blocks, each a matrix of scans by the stretch of bins that they occupy. A query costs one
matrix-vector product for each block that its window reaches.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.sparse import csr_array

from ..core.arrays import Floats
from ..core.errors import InputError
from .settings import MatchSettings
from .vectors import Vector, bin_count, polarity_sign, seconds, to_vector

MIN_PEAKS = 10
MAX_SCANS = 200_000
_SCANS_PER_BLOCK = 128  # Few enough that BLAS does not wake its threads, which would make latency uneven.
# A block is dense if that is small in any case, or at most this many times its occupied cells.
_FEW_BINS = 4096
_MAX_WASTE = 4


@dataclass(frozen=True)
class _Block:
    numbers: list[int]
    times: Floats
    polarities: NDArray[np.int8]
    first: float
    last: float
    bins: slice
    matrix: Any  # A NumPy or a CSR array.


class Reference:
    """Call `add` for each scan, then `finish`, then `best`.

    Attributes
    ----------
    length
        The time of the run's last scan, kept or not.
    kept, left_out
        The numbers of scans with and without enough peaks.
    """

    def __init__(self, settings: MatchSettings, name: str) -> None:
        self._settings = settings
        self._name = name
        self._bins = bin_count(settings)
        self._blocks: list[_Block] = []
        self._waiting: list[tuple[int, float, int, Vector]] = []
        self._polarities: set[int] = set()
        self.length = 0.0
        self.kept = 0
        self.left_out = 0

    def add(self, number: int, rt: float, mz: ArrayLike, intensity: ArrayLike, polarity: int = 0) -> None:
        rt = seconds(rt)
        polarity = polarity_sign(polarity)
        vector = to_vector(mz, intensity, self._settings)
        self.length = max(self.length, rt)
        if vector.peaks < MIN_PEAKS:
            self.left_out += 1
            return
        self.kept += 1
        if self.kept > MAX_SCANS:
            raise InputError(f"{self._name}: has more than the limit of {MAX_SCANS:,} MS1 scans")
        self._polarities.add(polarity)
        self._waiting.append((number, rt, polarity, vector))
        if len(self._waiting) == _SCANS_PER_BLOCK:
            self._store()

    def finish(self) -> None:
        if not self.kept:
            low, high = self._settings.ms1_mass_range
            raise InputError(
                f"{self._name}: has no MS1 scan with {MIN_PEAKS} peaks in m/z {low:g} to {high:g}"
            )
        if not self.length:
            raise InputError(f"{self._name}: all its MS1 scans have the retention time 0")
        if self._waiting:
            self._store()

    def times(self) -> Floats:
        """Return the kept scans' times, ascending."""
        return np.sort(np.concatenate([block.times for block in self._blocks]))

    def has_polarity(self, polarity: int) -> bool:
        """Tell whether any scan could match one of `polarity`."""
        return any(own * polarity >= 0 for own in self._polarities)

    def best(self, vector: Vector, rt: float, polarity: int, scale: float) -> tuple[int, float, float] | None:
        """Return the number, time and dot product of the best candidate; of equals, the first.

        A candidate's time, multiplied by `scale`, is within the tolerance of `rt`, and its polarity is not
        the opposite of `polarity`. None means that no candidate shares a bin with `vector`.
        """
        tolerance = self._settings.retentiontime_tol or np.inf
        query = np.zeros(self._bins, dtype=np.float32)
        query[vector.bins] = vector.values
        best = None
        highest = 0.0
        for block in self._blocks:
            if block.first * scale - rt > tolerance or rt - block.last * scale > tolerance:
                continue
            scores = block.matrix @ query[block.bins]
            scores[np.abs(rt - block.times * scale) > tolerance] = 0
            if polarity:
                scores[block.polarities == -polarity] = 0
            top = int(scores.argmax())
            if scores[top] > highest:
                highest = float(scores[top])
                best = block.numbers[top], float(block.times[top]), min(highest, 1.0)
        return best

    def _store(self) -> None:
        numbers, times, polarities, vectors = zip(*self._waiting, strict=True)
        bins = np.concatenate([vector.bins for vector in vectors])
        values = np.concatenate([vector.values for vector in vectors])
        scans = np.repeat(np.arange(len(vectors), dtype=np.int32), [len(vector.bins) for vector in vectors])
        low = int(bins.min())
        high = int(bins.max()) + 1
        matrix = csr_array((values, (scans, bins - low)), shape=(len(vectors), high - low))
        if high - low <= max(_FEW_BINS, _MAX_WASTE * len(values) / len(vectors)):
            matrix = matrix.toarray()
        self._blocks.append(
            _Block(
                list(numbers),
                np.array(times),
                np.array(polarities, np.int8),
                min(times),
                max(times),
                slice(low, high),
                matrix,
            )
        )
        self._waiting = []
