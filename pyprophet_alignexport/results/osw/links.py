"""The alignment in OSW files: a table of links, and a table of their scores."""

import logging
from collections.abc import Iterator, Sequence
from functools import cached_property

from ...core.engine import Table
from ..alignment import Alignment, UnusableAlignment, is_target, unscored
from ..relations import Equal, Request, Under
from ..source import Source
from .tables import Tables

logger = logging.getLogger(__name__)

_LINKS, _SCORES = "FEATURE_MS2_ALIGNMENT", "SCORE_ALIGNMENT"


def osw_alignment(tables: Tables) -> Alignment | UnusableAlignment | None:
    """Describe the alignment in `tables`, if they have one."""
    path = tables.path
    if not tables.files_with(_LINKS):
        problem = f"it has {_SCORES}, but no {_LINKS} with the links that were scored"
        return UnusableAlignment(path, problem) if tables.files_with(_SCORES) else None
    if not tables.files_with(_SCORES):
        return unscored(path, path)
    tables.require(_LINKS, "ALIGNED_FEATURE_ID", "LABEL")
    tables.require(_SCORES, "FEATURE_ID", "PEP")
    if tables.has_rows(_LINKS) and not tables.has_rows(_SCORES, "PEP IS NOT NULL"):
        return unscored(path, path)
    return Alignment(
        _OSWLinks(tables),
        has_reference="REFERENCE_FEATURE_ID" in tables.columns(_LINKS),
        has_qvalue="QVALUE" in tables.columns(_SCORES),
    )


class _OSWLinks(Source):
    def __init__(self, tables: Tables) -> None:
        super().__init__(tables.path, tables.engine)
        self._tables = tables

    def _queries(self, requests: Sequence[Request], features: Table | None) -> Iterator[str]:
        for request in requests:
            targets = Equal("LABEL", 1) if Equal("target", True) in request.where else None
            limits = (
                Under("PEP", c.limit) for c in request.where if isinstance(c, Under) and c.column == "pep"
            )
            score = ["SCORE"] if "score" in request.columns_read else []
            links = self._tables.read(_LINKS, rows=targets)
            scores = self._tables.read(
                _SCORES, ["FEATURE_ID", "ALIGNMENT_ID", "DECOY", "QVALUE", "PEP", *score], next(limits, None)
            )
            yield f"""
                SELECT a.ALIGNED_FEATURE_ID AS feature_id, a.REFERENCE_FEATURE_ID AS reference_id,
                    a.REFERENCE_RT AS reference_rt, a.ALIGNMENT_ID AS alignment_id, a.LABEL = 1 AS target,
                    {"s.SCORE" if score else "NULL"} AS score, s.PEP AS pep, s.QVALUE AS qvalue
                FROM {links} a JOIN {scores} s ON {self._scores_link}"""

    @cached_property
    def _scores_link(self) -> str:
        """The condition that the row ``s`` scores the link ``a``."""
        tables = self._tables
        match = ["a.ALIGNED_FEATURE_ID = s.FEATURE_ID"]
        if "ALIGNMENT_ID" in tables.columns(_LINKS) and "ALIGNMENT_ID" in tables.columns(_SCORES):
            match.append("a.ALIGNMENT_ID IS NOT DISTINCT FROM s.ALIGNMENT_ID")
        if "DECOY" in tables.columns(_SCORES):
            flag = "CAST(DECOY AS INTEGER)"
            usual = not tables.has_rows(_SCORES, f"{flag} = -1") and tables.has_rows(_SCORES, f"{flag} = 0")
            match.append(f"(a.LABEL = 1) = ({is_target('s.DECOY', usual, self.path)})")
        else:
            self._warn_of_shared_scores()
        return " AND ".join(match)

    def _warn_of_shared_scores(self) -> None:
        differing = f"SELECT 1 FROM {_SCORES} GROUP BY FEATURE_ID HAVING min(PEP) < max(PEP) LIMIT 1"
        files = self._tables.files_with(_SCORES)
        if self._tables.has_rows(_LINKS, "LABEL <> 1") and any(file.rows(differing) for file in files):
            logger.warning(
                "%s: %s has no DECOY column to tell a target link's score from a decoy's, so a feature "
                "with several scores takes the best.",
                self.path,
                _SCORES,
            )
