"""The relations that every layout presents, and the request by which a caller asks for part of one.

Ids are BIGINT, and what a file lacks is NULL.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

from ..core.sql import literal

LEVELS = ("peptide", "protein", "gene")
CONTEXTS = ("run-specific", "experiment-wide", "global")


class Relation(NamedTuple):
    """A kind of rows."""

    name: str  # What the rows are.
    columns: tuple[str, ...]  # All that can be asked for.
    link_to_features: tuple[str, ...] = ("feature_id",)  # The columns by which a row belongs to a feature.
    key: tuple[str, ...] = ()  # The columns that tell the rows apart. Without any, rows may repeat.
    key_name: str = ""  # What the key is the id of, for messages.


def context_column(level: str, context: str) -> str:
    """Return the name of the column that has a level's q-value in a context."""
    return f"m_score_{level}_{context.replace('-', '_')}"


SCORE_COLUMNS = ("d_score", "rank", "qvalue", "pep")

# A row for each peak group. OpenSWATH's sub-scores, which `Contents.subscores` names, are further columns.
# Unless run_id or precursor_id is asked for, a peak group that has none of the columns may be left out.
FEATURES = Relation(
    "features",
    (
        *("feature_id", "run_id", "precursor_id", "rt", "delta_rt", "norm_rt", "left_width", "right_width"),
        *("im", "im_left", "im_right", "intensity", "ms1_area", "ms1_apex", "ms1_pep"),
        *SCORE_COLUMNS,
    ),
    key=("feature_id",),
    key_name="feature",
)
# A row for each fragment of a peak group.
TRANSITIONS = Relation(
    "transitions",
    (
        *("feature_id", "transition_id", "area", "apex", "charge", "annotation", "pep"),
        *("decoy", "detecting", "quantifying"),
    ),
    key=("feature_id", "transition_id"),
    key_name="the feature and transition",
)
# IPF's scores: a row for each peptidoform that a peak group could be.
PEPTIDOFORMS = Relation(
    "peptidoforms",
    ("feature_id", "sequence", "modified_sequence", "precursor_pep", "pep", "qvalue"),
    key=("feature_id", "modified_sequence"),
    key_name="the IPF scores of feature",
)
# The library. `decoy` is 0 or 1. A peptide has the sequences, and a small molecule the last three columns.
PRECURSORS = Relation(
    "precursors",
    (
        *("precursor_id", "charge", "mz", "library_rt", "decoy", "sequence", "modified_sequence"),
        *("compound_name", "sum_formula", "adducts"),
    ),
    link_to_features=("precursor_id",),
    key=("precursor_id",),
    key_name="precursor",
)
# A row for each protein accession, or gene, of a precursor's peptide.
PROTEINS = Relation("proteins", ("precursor_id", "name"), link_to_features=("precursor_id",))
GENES = Relation("genes", ("precursor_id", "name"), link_to_features=("precursor_id",))
# A row for each precursor, or each run and precursor, with the q-values of its peptide, protein and gene.
# A layout may give any number, as for several proteins. `Source.read` keeps the lowest of each q-value.
GLOBAL_SCORES = Relation(
    "global_scores",
    ("precursor_id", *(context_column(level, "global") for level in LEVELS)),
    link_to_features=("precursor_id",),
)
RUN_SCORES = Relation(
    "run_scores",
    ("run_id", "precursor_id", *(context_column(level, c) for level in LEVELS for c in CONTEXTS[:2])),
    link_to_features=("run_id", "precursor_id"),
)
# An alignment's rows: each links a feature to a reference in another run. An id of -1 names no feature.
LINKS = Relation(
    "links",
    ("feature_id", "reference_id", "reference_rt", "alignment_id", "target", "score", "pep", "qvalue"),
)


@dataclass(frozen=True)
class Under:
    """The rows whose `column` is less than `limit`."""

    column: str
    limit: float

    @property
    def sql(self) -> str:
        return f"{self.column} < {literal(self.limit)}"


@dataclass(frozen=True)
class Equal:
    """The rows whose `column` is `value`."""

    column: str
    value: int | str

    @property
    def sql(self) -> str:
        return f"{self.column} = {literal(self.value)}"


@dataclass(frozen=True)
class Request:
    """Part of a relation.

    If it is `unique`, repeated rows are dropped, and rows that share the relation's key yet differ are refused.
    Turn that off where repeats do no harm, since the check costs a pass over the rows.
    """

    relation: Relation
    columns: Sequence[str] = ()  # The columns to return; by default all that the relation declares.
    where: Sequence[Under | Equal] = ()  # Conditions that every row must meet.
    unique: bool = True

    def __post_init__(self) -> None:
        object.__setattr__(self, "columns", tuple(self.columns or self.relation.columns))
        object.__setattr__(self, "where", tuple(self.where))

    @property
    def columns_read(self) -> list[str]:
        """The columns that a source must supply: those returned, and those that pick the rows."""
        conditions = (condition.column for condition in self.where)
        return list(dict.fromkeys([*self.relation.link_to_features, *self.columns, *conditions]))

    @property
    def condition(self) -> str:
        """All of `where`, as SQL."""
        return " AND ".join(condition.sql for condition in self.where) or "true"


def annotation(transition_id: str) -> str:
    """Return SQL for a transition's ``<id>_<type><ordinal>_<charge>``, or as much of it as is known.

    OpenSWATH's ordinal of -1 means unknown. It stays only where all three are set, as PyProphet writes it.
    """
    ion = "coalesce(if(charge IS NULL, NULL, type || ordinal), concat(type, nullif(ordinal, -1)))"
    return f"concat_ws('_', {transition_id}, nullif({ion}, ''), charge)"
