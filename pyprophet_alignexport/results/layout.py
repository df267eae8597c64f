"""The contract of a layout: a few facts about the input, and its rows for each relation."""

from abc import abstractmethod
from collections.abc import Callable, Mapping, Sequence, Set
from functools import cached_property
from itertools import product
from pathlib import Path
from typing import TYPE_CHECKING, ClassVar, NamedTuple

from ..core.engine import Engine, Table
from ..core.errors import InputError
from ..core.paths import StrPath
from ..core.runs import Run
from .alignment import Alignment, UnusableAlignment
from .parquet.links import parquet_alignment
from .relations import CONTEXTS, LEVELS, Request
from .source import Source

if TYPE_CHECKING:
    from ..core.cluster import Cluster

# A level that is scored, of ms1, ms2, transition and ipf; or the (level, context) of some q-values.
Score = str | tuple[str, str]


class Contents(NamedTuple):
    """What an input holds."""

    runs: tuple[Run, ...]  # Sorted by file name, then id.
    features: int  # How many there are.
    scored: Mapping[Path | Run, Set[Score]]  # The scores of each file or each run, as the layout can tell.
    subscores: tuple[str, ...] = ()  # OpenSWATH's, such as var_ms2_xcorr_shape: columns of `FEATURES`.
    compounds: bool = False  # Whether the analytes are small molecules.

    @property
    def scores(self) -> frozenset[str]:
        """The levels that are scored anywhere."""
        return frozenset(score for held in self.scored.values() for score in held if isinstance(score, str))

    @property
    def contexts(self) -> tuple[tuple[str, str], ...]:
        """The (level, context) pairs that are scored anywhere, in the order of `LEVELS` and `CONTEXTS`."""
        return tuple(
            pair for pair in product(LEVELS, CONTEXTS) if any(pair in held for held in self.scored.values())
        )

    @property
    def unscored(self) -> bool:
        return not (self.scores - {"transition"} or self.contexts)

    @property
    def has_peak_group_scores(self) -> bool:
        return "ms2" in self.scores or (self.compounds and "ms1" in self.scores)


# Gives SQL for some rows. It runs on another thread, with the engine that it is given.
Slice = Callable[[Engine], str]


class Slices(NamedTuple):
    """A relation in parts that can each be read alone."""

    queries: Sequence[Slice]  # Together they give the rows that `Source.unstored` would.
    place: Callable[[Table], str]  # Gives SQL that adds to some features `slice`, a place in `queries`.


class Layout(Source):
    """One way of storing results. It describes the data, and decides nothing.

    It answers requests for every relation but `LINKS`, which belongs to an alignment.

    Parameters
    ----------
    paths
        The files or folders that together hold one experiment.
    path
        What messages call them.
    cluster
        Workers that can share the reading.
    """

    name: ClassVar[str]

    def __init__(
        self, paths: Sequence[Path], path: StrPath, engine: Engine, cluster: "Cluster | None" = None
    ) -> None:
        super().__init__(path, engine)
        self.paths = paths
        self.cluster = cluster

    @classmethod
    @abstractmethod
    def files(cls, path: Path) -> list[Path]:
        """Return the files that make up the input at `path`, including where its alignment is or would be."""

    @classmethod
    def alignment_path(cls, path: Path) -> Path | None:
        """Return the file that has the alignment of the input `path`; None if that is the input itself."""
        return None

    @property
    @abstractmethod
    def contents(self) -> Contents: ...

    @property
    def has_parts(self) -> bool:
        """Whether several files hold features, so that they can contradict each other."""
        return len(self.paths) > 1

    @cached_property
    def runs_by_path(self) -> dict[Path, set[int]]:
        """The ids of the runs in each of `paths`."""
        return {path: self._run_ids(path) for path in self.paths}

    @abstractmethod
    def _run_ids(self, path: Path) -> set[int]: ...

    def name_of(self, run: Run) -> str:
        """Return what messages call a run, so that a user can find it."""
        homes = self.runs_by_path.items() if len(self.paths) > 1 else []
        return next((f"{run.filename} in {path}" for path, ids in homes if run.id in ids), run.filename)

    @abstractmethod
    def library_entries(self) -> Table:
        """Return what the parts say of the library. Whatever they plainly agree on may be left out.

        The columns are `subject`, such as "the proteins of precursor 7"; `meaning`, which is text to show or
        else a checksum; and `part`, the name of a file or run that says so.
        """

    @abstractmethod
    def global_qvalues(self, level: str) -> str:
        """Return SQL for the parts' global q-values of `level`: a `subject`, and each `qvalue` that it has."""

    def find_alignment(self) -> Alignment | UnusableAlignment | None:
        """Return the alignment that is stored with the results, if there is one."""
        places = filter(None, map(self.alignment_path, self.paths))
        found = [path for path in places if path.exists() or path.is_symlink()]
        return parquet_alignment(found, self.engine) if found else None

    def in_slices(self, request: Request, features: Table | None, folder: Path) -> Slices | None:
        """A layout may say how to divide a large relation, for `slices.stream`. It may put files into `folder`."""
        return None


def sorted_runs(runs: Sequence[tuple[int, str | None]], path: StrPath) -> tuple[Run, ...]:
    """Check and sort a file's (id, file name) pairs. A run without a name is named by its id."""
    by_id: dict[int, str] = {}
    for run_id, filename in runs:
        name = filename or str(run_id)
        if by_id.setdefault(run_id, name) != name:
            raise InputError(f"{path}: the runs {by_id[run_id]} and {name} have the same id, {run_id}")
    return tuple(sorted((Run(*item) for item in by_id.items()), key=lambda run: (run.filename, run.id)))
