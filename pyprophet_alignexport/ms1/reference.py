"""The reference run's scans, stored so that a window of them is scored quickly.

Scans lie in blocks of bins by scans. A query touches only the blocks that its window reaches, and in them
only the rows of its own bins, each a contiguous stretch of memory. No threads are started.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.sparse import csr_array

from ..errors import InputError
from .settings import Settings
from .vectors import Vector, bin_count, seconds, to_vector

MIN_PEAKS = 10
MAX_SCANS = 200_000
_SCANS_PER_BLOCK = 256
# A block is dense if that is small in any case, or at most this many times its occupied cells.
_FEW_BINS, _MAX_WASTE = 4096, 8


@dataclass(frozen=True)
class _Block:
    numbers: list[int]
    times: NDArray[np.float64]
    first: float
    last: float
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

    def __init__(self, settings: Settings, name: str) -> None:
        self._settings, self._name, self._bins = settings, name, bin_count(settings)
        self._blocks: list[_Block] = []
        self._waiting: list[tuple[int, float, Vector]] = []
        self.length, self.kept, self.left_out = 0.0, 0, 0

    def add(self, number: int, rt: float, mz: ArrayLike, intensity: ArrayLike) -> None:
        rt, vector = seconds(rt), to_vector(mz, intensity, self._settings)
        self.length = max(self.length, rt)
        if vector.peaks < MIN_PEAKS:
            self.left_out += 1
            return
        self.kept += 1
        if self.kept > MAX_SCANS:
            raise InputError(f"{self._name}: has more than the limit of {MAX_SCANS:,} MS1 scans")
        self._waiting.append((number, rt, vector))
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

    def best(self, vector: Vector, rt: float, scale: float) -> tuple[int, float, float] | None:
        """Return the number, time and dot product of the best candidate; of equals, the first.

        A candidate's time, multiplied by `scale`, is within the tolerance of `rt`. None means that no
        candidate shares a bin with `vector`.
        """
        tolerance = self._settings.retentiontime_tol or np.inf
        ends = np.array([0, len(vector.bins)], dtype=np.int32)
        query = csr_array((vector.values, vector.bins, ends), shape=(1, self._bins))
        best, highest = None, 0.0
        for block in self._blocks:
            if block.first * scale - rt > tolerance or rt - block.last * scale > tolerance:
                continue
            product = query @ block.matrix
            scores = (product if isinstance(product, np.ndarray) else product.toarray())[0]
            scores[np.abs(rt - block.times * scale) > tolerance] = 0
            top = int(scores.argmax())
            if scores[top] > highest:
                highest = float(scores[top])
                best = block.numbers[top], float(block.times[top]), min(highest, 1.0)
        return best

    def _store(self) -> None:
        numbers, times, vectors = zip(*self._waiting, strict=True)
        bins, values = (np.concatenate([vector[i] for vector in vectors]) for i in (0, 1))
        scans = np.repeat(np.arange(len(vectors), dtype=np.int32), [len(vector.bins) for vector in vectors])
        matrix = csr_array((values, (bins, scans)), shape=(self._bins, len(vectors)))
        if self._bins <= max(_FEW_BINS, _MAX_WASTE * len(values) / len(vectors)):
            matrix = matrix.toarray()
        self._blocks.append(_Block(list(numbers), np.array(times), min(times), max(times), matrix))
        self._waiting = []
