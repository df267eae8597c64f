"""How many precursors a round of tolerance optimisation searches."""

from dataclasses import dataclass

from ..core.errors import OptionError


@dataclass(frozen=True)
class BatchPlan:
    """Work on as few precursors as will do: shuffled batches that double in size, pooled.

    Attributes
    ----------
    first
        The size of the first batch.
    wanted
        Batches are pooled until this many precursors are confidently matched, or none are left.
    seed
        Of the shuffle.
    """

    first: int = 8000
    wanted: int = 200
    seed: int = 0

    def __post_init__(self) -> None:
        if self.first < 1 or self.wanted < 1:
            raise OptionError("a batch plan's `first` and `wanted` must be 1 or more")

    def pools(self, n_precursors: int) -> list[int]:
        """Return the number of precursors in the first batch, the first two, and so on up to all.

        Parameters
        ----------
        n_precursors
            How many there are to draw batches from.
        """
        sizes = [min(self.first, n_precursors)]
        while sizes[-1] < n_precursors:
            sizes.append(min(2 * sizes[-1] + self.first, n_precursors))
        return sizes
