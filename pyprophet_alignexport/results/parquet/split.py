"""Split Parquet: a folder with a features file and a transitions file, or a folder of such folders."""

import logging
from functools import cached_property
from pathlib import Path

from ...core.errors import InputError
from ..layout import Contents
from .files import ParquetFiles
from .layout import WideLayout
from .rows import Rows

logger = logging.getLogger(__name__)

FEATURES_FILE, _TRANSITIONS_FILE = "precursors_features.parquet", "transition_features.parquet"


def run_folders(path: Path) -> list[Path]:
    """Return the folders of features at `path`: itself, or those in it. None if it is another kind."""
    if (path / FEATURES_FILE).exists():
        return [path]
    folders = sorted(child for child in path.iterdir() if child.is_dir() and not child.name.startswith("."))
    return [f for f in folders if f.suffix.lower() == ".oswpq" or (f / FEATURES_FILE).exists()]


class SplitParquetLayout(WideLayout):
    name = "split Parquet"

    @classmethod
    def files(cls, path: Path) -> list[Path]:
        names = (FEATURES_FILE, _TRANSITIONS_FILE)
        return [cls.alignment_path(path), *(folder / name for folder in run_folders(path) for name in names)]

    @classmethod
    def alignment_path(cls, path: Path) -> Path:
        return path / "feature_alignment.parquet"

    @cached_property
    def contents(self) -> Contents:
        contents = super().contents
        if 0 < len(contents.runs) < len(self._all_parts):
            logger.warning(
                "%s: has %s run folders but %s runs: a folder holds no features, or repeats a run.",
                self.path,
                len(self._all_parts),
                len(contents.runs),
            )
        return contents

    @cached_property
    def _rows(self) -> Rows:
        for folder in self._all_parts:
            if not (folder / FEATURES_FILE).exists():
                raise InputError(f"{folder}: has no {FEATURES_FILE}")
        features = [folder / FEATURES_FILE for folder in self._all_parts]
        transitions = [file for f in self._all_parts if (file := f / _TRANSITIONS_FILE).exists()]
        return Rows(ParquetFiles(features, self.engine), ParquetFiles(transitions, self.engine))

    def _parts(self, path: Path) -> list[Path]:
        return run_folders(path)
