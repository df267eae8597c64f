"""An alignment: its links, and what is known of them. Also the rules that all its formats share."""

import logging
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Literal, NamedTuple

from ..core.paths import StrPath
from .source import Source, StoredRows

logger = logging.getLogger(__name__)

Maker = Literal["alignexport", "arycal", "unknown"]
# Gives SQL for one file's scores: feature_id, alignment_id, pep, and a flag that tells targets from decoys.
ReadScores = Callable[[], str]


class Alignment(NamedTuple):
    """Scored links."""

    links: Source  # Answers requests for `LINKS`.
    has_reference: bool = True  # Whether the links have a reference_id.
    has_qvalue: bool = True
    base_qvalue: float | None = None  # The cut that the error rates were estimated for, if the file says.
    maker: Maker = "unknown"  # The program that made the links, as far as columns and metadata tell.
    doubtful_runs: frozenset[int] | None = None  # The ids of those with a doubtful curve, if the file says.
    scores_by_file: Mapping[Path, ReadScores] = {}

    @property
    def path(self) -> StrPath:
        return self.links.path


class UnusableAlignment(NamedTuple):
    """Alignment data in `path` that nothing can be recovered with. `problem` says why, and what would help."""

    path: StrPath
    problem: str


# What helps with any alignment that cannot be used.
ALIGN_INSTEAD = "`--align` computes and scores links of its own"


def no_links(results: Source) -> Alignment:
    """Return an alignment of `results` that links nothing."""
    rows = """
        SELECT 0::BIGINT AS feature_id, 0::BIGINT AS reference_id, 0::DOUBLE AS reference_rt,
            0::BIGINT AS alignment_id, true AS target, 0::DOUBLE AS score, 0::DOUBLE AS pep, 0::DOUBLE AS qvalue
        LIMIT 0"""
    return Alignment(StoredRows(results.path, results.engine, rows), maker="alignexport")


def sum_of_peps(column: str, where: str = "true") -> str:
    """Return SQL for the expected number of false links. A sum of decimals does not depend on the order."""
    return f"coalesce(sum(least({column}, 1)::DECIMAL(18, 12)) FILTER ({where}), 0)::DOUBLE"


def is_target(column: str, usual_sense: bool, path: StrPath) -> str:
    """Return the condition that a link is a target. ARYCAL's DECOY is 1 for a target and -1 for a decoy."""
    if usual_sense:
        logger.warning("%s: the links' DECOY column has no -1, so 0 is read as target and 1 as decoy.", path)
    return f"{column} = {0 if usual_sense else 1}"
