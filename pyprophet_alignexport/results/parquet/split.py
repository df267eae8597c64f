"""Split Parquet: a folder with a features file and a transitions file, or a folder of such folders."""

import copy
import logging
from collections.abc import Callable, Sequence
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, cast

from ...core.engine import Engine
from ...core.errors import InputError
from ..columns import ID, INTEGER, TEXT
from ..layout import Contents, Layout
from .files import ParquetFiles
from .single import ParquetRows

if TYPE_CHECKING:
    from ...core.cluster import Cluster

logger = logging.getLogger(__name__)

FEATURES, _TRANSITIONS = "precursors_features.parquet", "transition_features.parquet"


def run_folders(path: Path) -> list[Path]:
    """Return the folders of features at `path`: itself, or those in it. None if it is another kind."""
    if (path / FEATURES).exists():
        return [path]
    folders = sorted(child for child in path.iterdir() if child.is_dir() and not child.name.startswith("."))
    return [folder for folder in folders if folder.suffix.lower() == ".oswpq" or (folder / FEATURES).exists()]


class SplitParquetLayout(ParquetRows):
    name = "split Parquet"

    def __init__(self, path: Path, engine: Engine, cluster: "Cluster | None" = None) -> None:
        self._folders = run_folders(path)
        self._cluster = cluster
        for folder in self._folders:
            if not (folder / FEATURES).exists():
                raise InputError(f"{folder}: has no {FEATURES}")
        complete = [folder for folder in self._folders if (folder / _TRANSITIONS).exists()]
        features = ParquetFiles([folder / FEATURES for folder in self._folders], engine)
        super().__init__(path, engine, features, ParquetFiles([f / _TRANSITIONS for f in complete], engine))

    @classmethod
    def files(cls, path: Path) -> list[Path]:
        names = (FEATURES, _TRANSITIONS)
        return [cls.alignment_path(path), *(folder / name for folder in run_folders(path) for name in names)]

    @classmethod
    def alignment_path(cls, path: Path) -> Path:
        return path / "feature_alignment.parquet"

    @cached_property
    def contents(self) -> Contents:
        contents = super().contents
        if len(self._folders) > 1:
            self._check_one_library(contents)
        if 0 < len(contents.runs) < len(self._folders):
            logger.warning(
                "%s: has %s run folders but %s runs: a folder holds no features, or repeats a run.",
                self.path,
                len(self._folders),
                len(contents.runs),
            )
        return contents

    def load_per_run(self, name: str, query: Callable[[Layout], str], needs: Sequence[str] = ()) -> None:
        if self._cluster is None:
            return super().load_per_run(name, query, needs)
        count = self._cluster.shares(len(self._folders))
        queries = [query(self._part(self._folders[i::count])) for i in range(count)]
        self._cluster.table(name, queries, needs, self.path)

    def _part(self, folders: Sequence[Path]) -> Layout:
        part = copy.copy(self)
        part._feature_files = self._feature_files.within(set(folders))
        part._transition_files = self._transition_files.within(set(folders))
        return part

    def _check_one_library(self, contents: Contents) -> None:
        columns = {
            "run_id": ("RUN_ID", ID),
            "precursor_id": ("PRECURSOR_ID", ID),
            "sequence": ("MODIFIED_SEQUENCE", TEXT),
            # Beside IPF scores, the charge can be that of another precursor of the peptide.
            "charge": ("" if self._has_ipf_columns else "PRECURSOR_CHARGE", INTEGER),
        }
        self.load_per_run(
            "libraries",
            lambda part: (
                f"""
                SELECT precursor_id, sequence, charge, min(run_id) AS run_id
                FROM ({cast(SplitParquetLayout, part)._scan(columns)})
                WHERE precursor_id IS NOT NULL AND sequence IS NOT NULL GROUP BY ALL"""
            ),
        )
        clash = self.engine.rows("""
            SELECT precursor_id, concat_ws('/', sequence, charge), min(run_id) FROM libraries GROUP BY 1, 2
            QUALIFY count(*) OVER (PARTITION BY precursor_id) > 1 ORDER BY ALL LIMIT 2""")
        if clash:
            names = {run.id: run.filename for run in contents.runs}
            uses = " but ".join(f"{analyte} in {names[run_id]}" for _, analyte, run_id in clash)
            raise InputError(
                f"{self.path}: its runs were searched with different libraries: "
                f"precursor {clash[0][0]} is {uses}"
            )
