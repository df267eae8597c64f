"""PyProphet's single Parquet file, which stacks the rows of features and of transitions."""

from functools import cached_property
from pathlib import Path

from ...core.errors import InputError
from .files import ParquetFiles
from .layout import WideLayout
from .rows import Rows


class ParquetLayout(WideLayout):
    name = "Parquet"

    @classmethod
    def files(cls, path: Path) -> list[Path]:
        return [path, cls.alignment_path(path)]

    @classmethod
    def alignment_path(cls, path: Path) -> Path:
        return path.with_name(f"{path.stem}_feature_alignment.parquet")

    @cached_property
    def _rows(self) -> Rows:
        files = ParquetFiles(self.paths, self.engine)
        for path in self.paths:
            if not {"PRECURSOR_MZ", "MODIFIED_SEQUENCE"} & set(files.within([path]).columns):
                raise InputError(
                    f"{path}: is a Parquet file, but not one of PyProphet's precursors and features"
                )
        return Rows(files, files if "TRANSITION_ID" in files.columns else ParquetFiles([], self.engine))

    def _parts(self, path: Path) -> list[Path]:
        return [path]
