"""The alignment in OSW files: a table of links, and a table of their scores."""

import logging
import shlex
from collections.abc import Callable, Iterator, Sequence
from functools import cached_property, partial

from ...core.engine import Table
from ...core.failures import reading
from ..alignment import ALIGN_INSTEAD, Alignment, Maker, UnusableAlignment, is_target
from ..relations import Equal, Request, Under
from ..source import Source
from .schema import OUR_SCORE_COLUMNS, Among, Condition, Part
from .sqlite_file import SQLiteFile
from .tables import Tables

logger = logging.getLogger(__name__)

_LINKS = "FEATURE_MS2_ALIGNMENT"
_SCORES = "SCORE_ALIGNMENT"
_MOST_RUNS_UNSAMPLED = 20  # With more, PyProphet learns from a subsample, which fails for links.
_STALE_SHARE = 0.1


def osw_alignment(tables: Tables, runs: int) -> Alignment | UnusableAlignment | None:
    """Describe the alignment in `tables`, if they have one. The experiment has `runs` runs."""
    path = tables.path
    if not tables.files_with(_LINKS):
        problem = f"it has {_SCORES}, but no {_LINKS} with the links that were scored"
        return UnusableAlignment(path, problem) if tables.files_with(_SCORES) else None
    if not tables.files_with(_SCORES):
        return UnusableAlignment(path, f"its links have no scores; {_how_to_score(tables, runs)}")
    tables.require(_LINKS, "ALIGNED_FEATURE_ID", "LABEL")
    tables.require(_SCORES, "FEATURE_ID", "PEP")
    if tables.has_rows(_LINKS) and not tables.has_rows(_SCORES, "PEP IS NOT NULL"):
        return UnusableAlignment(path, f"its links have no scores; {_how_to_score(tables, runs)}")
    links = _OSWLinks(tables)
    if links.are_stale():
        problem = "its scores belong to earlier links, as when ARYCAL is run again. Score again"
        return UnusableAlignment(path, f"{problem}: {_how_to_score(tables, runs)}")
    return Alignment(
        links,
        has_reference="REFERENCE_FEATURE_ID" in tables.columns(_LINKS),
        has_qvalue="QVALUE" in tables.columns(_SCORES),
        maker=_maker(tables),
        scores_by_file={file.path: partial(_scores_in, tables, file) for file in tables.files_with(_SCORES)},
    )


def _scores_in(tables: Tables, file: SQLiteFile) -> str:
    scores = tables.read_one(file, Part(_SCORES, ("FEATURE_ID", "ALIGNMENT_ID", "DECOY", "PEP")))
    return f"SELECT * RENAME (DECOY AS flag) FROM {scores}"


def _how_to_score(tables: Tables, runs: int) -> str:
    """Return advice that works for these links."""
    if len(tables.files) > 1:
        return ALIGN_INSTEAD
    if "LABEL" in tables.columns(_LINKS) and not tables.has_rows(_LINKS, "LABEL <> 1"):
        return f"PyProphet needs decoy links for that, and there are none. {ALIGN_INSTEAD}"
    command = f"pyprophet score --level alignment --in {shlex.quote(str(tables.files[0].path))}"
    if runs > _MOST_RUNS_UNSAMPLED:
        command += " --subsample_ratio -1"
    return f"`{command}` adds scores, or {ALIGN_INSTEAD}"


def _maker(tables: Tables) -> Maker:
    """Of ARYCAL's scores, `align` leaves the columns empty, and its first releases left them out."""
    shape = "XCORR_SHAPE_TO_REFERENCE"
    holders = [file for file in tables.files_with(_LINKS) if file.has(_LINKS, shape)]
    if any(file.has_rows(_LINKS, f"{shape} IS NOT NULL") for file in holders):
        return "arycal"
    has_our_scores = tables.columns(_SCORES) == list(OUR_SCORE_COLUMNS)
    return "alignexport" if has_our_scores and "ALIGNED_RT" in tables.columns(_LINKS) else "unknown"


class _OSWLinks(Source):
    def __init__(self, tables: Tables) -> None:
        super().__init__(tables.path, tables.engine)
        self._tables = tables

    def are_stale(self) -> bool:
        """Tell whether the links were made again after they were scored: then both tables have many strays."""
        link_key, score_key = zip(*self._keys, strict=True)
        with reading(self.path), self.engine.workspace():
            # Mostly each link has its score and each score its link, which needs no join to see.
            if self._checksum(self._link_rows, link_key) == self._checksum(self._score_rows, score_key):
                return False
            links = self._link_rows()
            scores = self._score_rows()
            return self._has_strays(links, scores) and self._has_strays(scores, links)

    def _link_rows(self) -> str:
        links = self._tables.read(Part(_LINKS, ("ALIGNED_FEATURE_ID", "ALIGNMENT_ID", "LABEL")))
        return f"(FROM {links} WHERE ALIGNED_FEATURE_ID <> -1) a"

    def _score_rows(self) -> str:
        scores = self._tables.read(Part(_SCORES, ("FEATURE_ID", "ALIGNMENT_ID", "DECOY")))
        return f"(FROM {scores} WHERE FEATURE_ID <> -1) s"

    def _checksum(self, read: Callable[[], str], key: Sequence[str]) -> int | None:
        with self.engine.workspace():
            return self.engine.value(f"SELECT sum(hash({', '.join(key)})) FROM {read()}")

    def _has_strays(self, rows: str, partners: str) -> bool:
        strays = self.engine.count(f"{rows} ANTI JOIN {partners} ON {self._scores_link}")
        return strays > _STALE_SHARE * self.engine.count(rows)

    def _queries(self, requests: Sequence[Request], features: Table | None) -> Iterator[str]:
        for request in requests:
            only_targets = Equal("target", True) in request.where
            # Decoy links share feature ids, -1 above all, so a join would give each the scores of many.
            decoys_apart = not only_targets and self._scores_target is not None
            limit = next((c.limit for c in request.where if isinstance(c, Under) and c.column == "pep"), None)
            score = ["SCORE"] if "score" in request.columns_read else []
            columns = ("FEATURE_ID", "ALIGNMENT_ID", "DECOY", "QVALUE", "PEP", *score)
            scores = self._tables.read(Part(_SCORES, columns, None if limit is None else Under("PEP", limit)))
            rows: Condition | None = Equal("LABEL", 1) if only_targets or decoys_apart else None
            if limit is not None:
                rows = Among("ALIGNED_FEATURE_ID", scores)
            links = self._tables.read(Part(_LINKS, rows=rows))
            measures = f"{'s.SCORE' if score else 'NULL'} AS score, s.PEP AS pep, s.QVALUE AS qvalue"
            query = f"""
                SELECT a.ALIGNED_FEATURE_ID AS feature_id, a.REFERENCE_FEATURE_ID AS reference_id,
                    a.REFERENCE_RT AS reference_rt, a.ALIGNMENT_ID AS alignment_id, a.LABEL = 1 AS target, {measures}
                FROM {links} a JOIN {scores} s ON {self._scores_link} WHERE a.ALIGNED_FEATURE_ID <> -1"""
            if decoys_apart:
                query += f"""
                    AND a.LABEL = 1 UNION ALL SELECT s.FEATURE_ID, NULL, NULL, s.ALIGNMENT_ID, false, {measures}
                    FROM {scores} s WHERE NOT {self._scores_target}"""
            yield query

    @cached_property
    def _scores_target(self) -> str | None:
        """The condition that the row ``s`` scores a target link, if the scores tell."""
        tables = self._tables
        flag = "CAST(DECOY AS INTEGER)"
        if "DECOY" not in tables.columns(_SCORES):
            self._warn_of_shared_scores()
            return None
        usual = not tables.has_rows(_SCORES, f"{flag} = -1") and tables.has_rows(_SCORES, f"{flag} = 0")
        return f"({is_target('s.DECOY', usual, self.path)})"

    @property
    def _keys(self) -> list[tuple[str, str]]:
        """The pairs of values that are the same in a link ``a`` and in the row ``s`` that scores it."""
        tables = self._tables
        keys = [("a.ALIGNED_FEATURE_ID", "s.FEATURE_ID")]
        if "ALIGNMENT_ID" in tables.columns(_LINKS) and "ALIGNMENT_ID" in tables.columns(_SCORES):
            keys.append(("a.ALIGNMENT_ID", "s.ALIGNMENT_ID"))
        if self._scores_target:
            keys.append(("(a.LABEL = 1)", self._scores_target))
        return keys

    @property
    def _scores_link(self) -> str:
        return " AND ".join(f"{link} IS NOT DISTINCT FROM {score}" for link, score in self._keys)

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
