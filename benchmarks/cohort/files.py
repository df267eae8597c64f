"""Put a cohort on disk."""

import shutil
import tempfile
from pathlib import Path

import pyarrow.parquet as pq

from .model import Cohort
from .osw import write_osw
from .parquet import write_single, write_split, write_split_by_run

_WRITERS = {"osw": write_osw, "parquet": write_single, "oswpq": write_split, "oswpqd": write_split_by_run}
LAYOUTS = tuple(_WRITERS)


def write(cohort: Cohort, layout: str, folder: Path, name: str = "cohort", *, digits: int = 15) -> Path:
    """Write ``folder/name.layout``, in place of an earlier one, and return its path.

    Fewer `digits` in the sub-scores make smaller Parquet files.
    """
    folder.mkdir(parents=True, exist_ok=True)
    path = folder / f"{name}.{layout}"
    with tempfile.TemporaryDirectory(dir=folder) as scratch:
        _WRITERS[layout](cohort, Path(scratch, path.name), digits)
        if path.is_dir():
            shutil.rmtree(path)
        if layout == "parquet":
            (folder / f"{name}_feature_alignment.parquet").unlink(missing_ok=True)
        for written in Path(scratch).iterdir():
            written.replace(folder / written.name)
    return path


def write_truth(cohort: Cohort, folder: Path, name: str = "cohort") -> None:
    pq.write_table(cohort.feature_truth(), folder / f"{name}_truth_features.parquet")
    pq.write_table(cohort.protein_truth(), folder / f"{name}_truth_proteins.parquet")
