"""PyProphet's two kinds of Parquet rows, as SQL.

A feature has one wide row for each of its proteins and genes, and a transition one for each peptidoform
that it can tell. Library entries without a feature have a NULL FEATURE_ID.

From an OSW with IPF scores, PyProphet's converter writes the PRECURSOR_ID and MODIFIED_SEQUENCE of each
scored peptidoform, or NULL, in place of the feature's own. The transition rows still name its precursor.
"""

import copy
from collections.abc import Collection, Iterable
from pathlib import Path

from ...core.engine import Table
from ..relations import annotation
from .files import ParquetFiles
from .schema import FEATURE_COLUMNS, TRANSITION_COLUMNS, subscore_columns


class Rows:
    """The rows of some files. It holds nothing open, so it can be sent to a worker.

    If both kinds are in the same files, a feature's own rows are those with a NULL TRANSITION_ID.
    """

    def __init__(self, feature_files: ParquetFiles, transition_files: ParquetFiles) -> None:
        feature_files.require("FEATURE_ID", "RUN_ID", "PRECURSOR_ID")
        transition_files.require("FEATURE_ID", "TRANSITION_ID")
        self.feature_files, self.transition_files = feature_files, transition_files
        self.subscores = subscore_columns(feature_files.columns)
        self.has_ipf_columns = "SCORE_IPF_PEP" in feature_files.columns
        self._is_feature = "TRANSITION_ID IS NULL" if feature_files is transition_files else "true"

    def within(self, places: Collection[Path]) -> "Rows":
        """Return the rows of the files that are one of `places`, or lie directly in one."""
        part = copy.copy(self)
        part.feature_files = self.feature_files.within(set(places))
        part.transition_files = self.transition_files.within(set(places))
        return part

    def as_stored(self, names: Iterable[str], features: Table | None = None) -> str:
        """Return SQL for some columns of the rows of `features`, or of all features."""
        known = {**FEATURE_COLUMNS, **self.subscores}
        return self.feature_files.scan({name: known[name] for name in names}, self._is_feature, features)

    def of_features(self, names: Collection[str], features: Table | None = None) -> str:
        """Like `as_stored`, with each feature's own precursor_id."""
        if not self.has_ipf_columns or "precursor_id" not in names:
            return self.as_stored(names, features)
        return f"""
            SELECT * EXCLUDE (own) REPLACE (coalesce(own, precursor_id) AS precursor_id)
            FROM ({self.as_stored(["feature_id", *names], features)}) LEFT JOIN (
                SELECT feature_id, min(precursor_id) AS own FROM ({self.of_transitions(features)})
                GROUP BY ALL HAVING min(precursor_id) = max(precursor_id)
            ) USING (feature_id)"""

    def of_transitions(self, features: Table | None = None) -> str:
        """Return SQL for the transitions of `features`, or of all features."""
        rows = self.transition_files.scan(TRANSITION_COLUMNS, "TRANSITION_ID IS NOT NULL", features)
        return f"SELECT *, {annotation('transition_id')} AS annotation FROM ({rows})"
