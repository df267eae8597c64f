"""What every layout presents: the same DuckDB relations, and a few facts about the file."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import ClassVar

from ..core.engine import Engine, reading
from ..core.errors import InputError
from ..core.runs import Run

LEVELS = ("peptide", "protein")
CONTEXTS = ("run-specific", "experiment-wide", "global")
FOCUS_ROWS = "focus_rows"
BRIEF = ("feature_id", "run_id", "precursor_id", "rt", "intensity")


@dataclass(frozen=True)
class Contents:
    """What a file holds.

    Attributes
    ----------
    runs
        Sorted by file name, then id.
    features
        How many there are.
    scores
        The levels that are scored, of ms1, ms2, transition and ipf.
    contexts
        The (level, context) pairs that are scored, in the order of `LEVELS` and `CONTEXTS`.
    compounds
        Whether the analytes are small molecules.
    """

    runs: tuple[Run, ...]
    features: int
    scores: frozenset[str]
    contexts: tuple[tuple[str, str], ...]
    compounds: bool = False

    @property
    def unscored(self) -> bool:
        return not (self.scores - {"transition"} or self.contexts)

    @property
    def has_peak_group_scores(self) -> bool:
        return "ms2" in self.scores or (self.compounds and "ms1" in self.scores)


@dataclass(frozen=True)
class Alignment:
    """Alignment data, usable or not.

    Attributes
    ----------
    source
        The file that holds it.
    links
        A relation of feature_id, reference_id, reference_rt, alignment_id, target, score, pep and qvalue.
        Rows may repeat. Empty text if there is a `problem`.
    problem
        What is missing for the links to be used, and how to add it.
    base_qvalue
        The q-value cut that the links' error rates were estimated for, where the file says.
    """

    source: Path
    links: str = ""
    problem: str = ""
    has_reference: bool = False
    has_qvalue: bool = False
    base_qvalue: float | None = None


class Layout(ABC):
    """One way of storing results. It describes the data, and decides nothing.

    A method that returns text returns a relation: a query to put in brackets inside the SQL given
    to `load`. Ids are BIGINT, what a file lacks is NULL, and rows may repeat: see `make_unique`.
    """

    name: ClassVar[str]

    def __init__(self, path: Path, engine: Engine) -> None:
        self.path = path
        self.engine = engine

    @classmethod
    @abstractmethod
    def files(cls, path: Path) -> list[Path]:
        """Return the files that make up the input at `path`."""

    @property
    @abstractmethod
    def contents(self) -> Contents: ...

    @abstractmethod
    def find_alignment(self) -> Alignment | None: ...

    @abstractmethod
    def focus(self, only: str, *, brief: bool = False) -> "Layout":
        """Return a layout whose relations need cover only the `feature_id`s of the table `only`.

        `owners`, `features` and `peptidoforms` then cover exactly those. They may read the table `FOCUS_ROWS`,
        so one focus is valid at a time; drop that table once only `transitions` is still needed.
        With `brief`, `features` has only the columns of `BRIEF`.
        """

    @abstractmethod
    def scores(self) -> str:
        """feature_id, d_score, rank, qvalue, pep: the peak groups' scores."""

    def scores_under(self, qvalue: float) -> str:
        """Like `scores`, but only feature_id and qvalue, and rows that are not under `qvalue` may be missing."""
        return self.scores()

    def links_under(self, alignment: Alignment, pep: float) -> str:
        """Like `alignment.links`, but decoys, links that are not under `pep` and `score` may be missing."""
        return alignment.links

    @abstractmethod
    def features(self) -> str:
        """feature_id, run_id, precursor_id, rt, delta_rt, norm_rt, left_width, right_width, im, im_left,
        im_right, intensity, ms1_area, ms1_apex, ms1_pep."""

    def owners(self) -> str:
        """feature_id, run_id, precursor_id: the part of `features` that is known soonest."""
        return f"SELECT feature_id, run_id, precursor_id FROM ({self.features()})"

    @abstractmethod
    def feature_runs(self) -> str:
        """feature_id, run_id: a cheap list of all features."""

    @abstractmethod
    def subscores(self) -> tuple[str, list[str]]:
        """Return a relation of feature_id and OpenSWATH's ``var_*`` scores, and the names of those."""

    @abstractmethod
    def precursors(self) -> str:
        """precursor_id, charge, mz, library_rt, decoy (0 or 1), sequence, modified_sequence,
        compound_name, sum_formula, adducts."""

    @abstractmethod
    def proteins(self) -> str:
        """precursor_id, name: the accessions of the precursor's peptide."""

    @abstractmethod
    def genes(self) -> str:
        """precursor_id, name."""

    @abstractmethod
    def context_scores(self, level: str) -> str:
        """context, run_id, precursor_id, qvalue: of the precursor's peptide, or each of its proteins."""

    @abstractmethod
    def peptidoforms(self) -> str:
        """feature_id, sequence, modified_sequence, precursor_pep, pep, qvalue: IPF's scores."""

    @abstractmethod
    def transitions(self, only: str | None = None) -> str:
        """feature_id, transition_id, area, apex, type, ordinal, charge, decoy, detecting,
        annotation, pep: of all features, or of the `feature_id`s in the table `only`."""

    def prefetch(self, *relations: str) -> None:  # noqa: B027
        """Say that `relations` will be loaded, in this order. The layout may begin to read them."""

    def load(self, name: str, sql: str) -> None:
        """Store the result of `sql`, which reads this layout's relations, as the table `name`."""
        with reading(self.path):
            self.engine.table(name, sql)

    def load_per_run(self, name: str, query: Callable[["Layout"], str], needs: Sequence[str] = ()) -> None:
        """Like `load`, for a query that can run on any share of the runs, and so on a cluster.

        Besides the relations of the layout that it is given, `query` may read the `feature_id` column
        of the tables in `needs`.
        """
        self.load(name, query(self))

    def make_unique(self, table: str, key: str, what: str) -> None:
        """Drop the repeated rows of `table`. Rows that share their `key` yet differ are an error."""
        repeated = f"SELECT {key} FROM {table} GROUP BY ALL HAVING count(*) > 1 ORDER BY ALL LIMIT 1"
        if self.engine.rows(repeated):
            self.engine.table(table, f"SELECT DISTINCT * FROM {table}")
            for clash in self.engine.rows(repeated):
                ids = ", ".join(map(str, clash))
                raise InputError(f"{self.path}: holds rows that disagree about {what} {ids}")

    def close(self) -> None:  # noqa: B027
        """Release the input."""

    def check_unchanged(self) -> None:  # noqa: B027
        """Raise `InputError` if another process wrote to the input while it was open."""


def annotation(transition_id: str) -> str:
    """Return SQL for ``<id>_<type><ordinal>_<charge>``, or as much of it as is known.

    OpenSWATH's ordinal of -1 means unknown. It stays only where all three are set, as PyProphet writes it.
    """
    ion = "coalesce(if(charge IS NULL, NULL, type || ordinal), concat(type, nullif(ordinal, -1)))"
    return f"concat_ws('_', {transition_id}, nullif({ion}, ''), charge)"


def among(column: str, table: str | None) -> str:
    """Return the condition that `column` is one of the features in `table`, if there is a table."""
    return f"{column} IN (SELECT feature_id FROM {table})" if table else "true"


def sorted_runs(runs: Sequence[tuple[int, str | None]], path: Path) -> tuple[Run, ...]:
    """Check and sort a file's (id, file name) pairs. A run without a name is named by its id."""
    by_id: dict[int, str] = {}
    for run_id, filename in runs:
        name = filename or str(run_id)
        if by_id.setdefault(run_id, name) != name:
            raise InputError(f"{path}: the runs {by_id[run_id]} and {name} have the same id, {run_id}")
    return tuple(sorted((Run(*item) for item in by_id.items()), key=lambda run: (run.filename, run.id)))
