"""Write a cohort in PyProphet's Parquet layouts, with the columns and types of its converter."""

from collections.abc import Iterable, Iterator
from itertools import chain
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from .design import FRAGMENTS
from .model import Cohort
from .tables import LINK_SUBSCORES, Tables, library_tables, link_tables, run_tables

_ROW_GROUP = 122_880  # DuckDB's, which the converter writes with.
_RATES = {"score": "SCORE", "pvalue": "P_VALUE", "qvalue": "Q_VALUE", "pep": "PEP"}


class _Rows:
    """The wide rows of each run."""

    def __init__(self, cohort: Cohort, digits: int) -> None:
        self._cohort, self._digits = cohort, digits
        tables = library_tables(cohort)
        self._entries = _library_entries(tables)
        self._count = np.bincount(self._entries["PRECURSOR_ID"].to_numpy())
        self._transitions = tables["TRANSITION"]

    def __call__(self, run: int) -> tuple[pa.Table, pa.Table]:
        tables = run_tables(self._cohort, run, self._digits)
        return self._features(run, tables), self._fragments(run, tables["FEATURE_TRANSITION"])

    def _features(self, run: int, tables: Tables) -> pa.Table:
        """A row for each feature, protein and gene."""
        precursor = tables["FEATURE"]["PRECURSOR_ID"].to_numpy()
        repeats = self._count[precursor]
        row = np.repeat(np.arange(len(precursor)), repeats)
        entries = self._entries.take(
            np.cumsum(self._count)[precursor][row] - np.cumsum(repeats)[row] + np.arange(len(row))
        )
        feature, scores = tables["FEATURE"].take(row), tables["SCORE_MS2"].take(row)
        columns = _columns(entries) | {
            "RUN_ID": feature["RUN_ID"],
            "FILENAME": pa.repeat(self._cohort.filename[run], len(row)),
            "FEATURE_ID": feature["ID"],
        }
        for name in ("EXP_RT", "EXP_IM", "NORM_RT", "DELTA_RT", "LEFT_WIDTH", "RIGHT_WIDTH"):
            columns[name] = feature[name]
        for side in ("left", "right"):
            name = f"EXP_IM_{side.upper()}WIDTH" if self._cohort.design.mobility else "EXP_IM"
            columns[f"IM_{side}Width"] = feature[name]
        for name in ("FEATURE_MS1", "FEATURE_MS2"):
            columns |= _columns(tables[name].drop_columns("FEATURE_ID").take(row), f"{name}_")
        columns |= {
            "SCORE_MS2_SCORE": scores["SCORE"],
            "SCORE_MS2_PEAK_GROUP_RANK": scores["RANK"],
            "SCORE_MS2_P_VALUE": scores["PVALUE"],
            "SCORE_MS2_Q_VALUE": scores["QVALUE"],
            "SCORE_MS2_PEP": scores["PEP"],
        }
        for level, contexts in self._cohort.inferred.items():
            for context, rates in contexts.items():
                at = (0 if context == "global" else run, entries[f"{level}_ID"].to_numpy())
                prefix = f"SCORE_{level}_{context.upper().replace('-', '_')}_"
                columns |= {prefix + name: getattr(rates, field)[at] for field, name in _RATES.items()}
        return pa.table(columns)

    def _fragments(self, run: int, measured: pa.Table) -> pa.Table:
        ids = measured["TRANSITION_ID"].to_numpy()
        known = self._transitions.take(ids)
        columns = {
            "RUN_ID": np.full(len(ids), self._cohort.run_id[run]),
            "IPF_PEPTIDE_ID": pa.nulls(len(ids), pa.int64()),
            "PRECURSOR_ID": ids // FRAGMENTS,
        }
        for name in known.drop_columns(["IDENTIFYING", "QUANTIFYING"]).column_names:
            columns[name if name in ("PRODUCT_MZ", "ANNOTATION") else f"TRANSITION_{name}"] = known[name]
        columns["FEATURE_ID"] = measured["FEATURE_ID"]
        values = measured.drop_columns(["FEATURE_ID", "TRANSITION_ID"])
        return pa.table(columns | _columns(values, "FEATURE_TRANSITION_"))


def write_single(cohort: Cohort, path: Path, digits: int) -> None:
    rows = _Rows(cohort, digits)
    features, fragments = (table.schema for table in rows(0))
    fields = [field for field in features if not field.name.startswith("SCORE_")]
    fields += [field for field in fragments if field.name not in features.names]
    fields += [field for field in features if field.name.startswith("SCORE_")]
    schema = pa.schema([(field.name, _single_type(field)) for field in fields])

    def stacked(table: pa.Table) -> pa.Table:
        have, blank = _columns(table), {kind: pa.nulls(len(table), kind) for kind in set(schema.types)}
        if "TRANSITION_ID" in have:
            del have["RUN_ID"]  # The converter leaves it NULL here.
        return pa.table([have.get(f.name, blank[f.type]).cast(f.type) for f in schema], schema=schema)

    _write(path, (stacked(rows(run)[kind]) for kind in (0, 1) for run in range(cohort.design.runs)))
    _write_links(cohort, path.with_name(f"{path.stem}_feature_alignment.parquet"), digits, scorer=False)


def write_split(cohort: Cohort, path: Path, digits: int) -> None:
    rows = _Rows(cohort, digits)
    path.mkdir()
    for kind, name in enumerate(("precursors_features", "transition_features")):
        _write(path / f"{name}.parquet", (rows(run)[kind] for run in range(cohort.design.runs)))
    _write_links(cohort, path / "feature_alignment.parquet", digits, scorer=True)


def write_split_by_run(cohort: Cohort, path: Path, digits: int) -> None:
    rows = _Rows(cohort, digits)
    for run, filename in enumerate(cohort.filename):
        folder = path / f"{Path(filename).stem}.oswpq"
        folder.mkdir(parents=True)
        features, fragments = rows(run)
        _write(folder / "precursors_features.parquet", iter([features]))
        _write(folder / "transition_features.parquet", iter([fragments]))
    _write_links(cohort, path / "feature_alignment.parquet", digits, scorer=True)


def _library_entries(tables: Tables) -> pa.Table:
    """A row for each precursor, protein and gene, in that order."""
    entries = tables["PRECURSOR_PEPTIDE_MAPPING"]
    for mapping in ("PEPTIDE_PROTEIN_MAPPING", "PEPTIDE_GENE_MAPPING"):
        entries = entries.join(tables[mapping], "PEPTIDE_ID")
    entries = entries.sort_by([(f"{name}_ID", "ascending") for name in ("PRECURSOR", "PROTEIN", "GENE")])
    protein, peptide, precursor, gene = (
        tables[name].take(entries[f"{name}_ID"]) for name in ("PROTEIN", "PEPTIDE", "PRECURSOR", "GENE")
    )
    columns = {
        "PROTEIN_ID": protein["ID"],
        "PEPTIDE_ID": peptide["ID"],
        "IPF_PEPTIDE_ID": peptide["ID"],
        "PRECURSOR_ID": precursor["ID"],
        "PROTEIN_ACCESSION": protein["PROTEIN_ACCESSION"],
        **_columns(peptide.select(["UNMODIFIED_SEQUENCE", "MODIFIED_SEQUENCE"])),
    }
    for name in precursor.column_names[1:-1]:
        columns["PRECURSOR_" + name.removeprefix("PRECURSOR_")] = precursor[name]
    columns |= {"GENE_ID": gene["ID"], "GENE_NAME": gene["GENE_NAME"], "GENE_DECOY": gene["DECOY"]}
    for name, table in (("PROTEIN", protein), ("PEPTIDE", peptide), ("PRECURSOR", precursor)):
        columns[f"{name}_DECOY"] = table["DECOY"]
    return pa.table(columns)


def _single_type(field: pa.Field) -> pa.DataType:
    if field.name.endswith(("_DECOY", "_DETECTING")):
        return pa.bool_()
    if field.name.endswith(("_CHARGE", "_ORDINAL", "_RANK")):
        return pa.int32()
    return pa.float32() if field.name.startswith(("FEATURE_MS", "FEATURE_TRANSITION")) else field.type


def _write_links(cohort: Cohort, path: Path, digits: int, *, scorer: bool) -> None:
    """Scores have the names that PyProphet's `scorer` gives them, or else its converter."""
    tables = link_tables(cohort, digits)
    if not tables:
        return
    links, scores = tables["FEATURE_MS2_ALIGNMENT"], tables["SCORE_ALIGNMENT"]
    columns = _columns(links.select(["ALIGNMENT_ID", "RUN_ID", "PRECURSOR_ID"]))
    columns["FEATURE_ID"] = links["ALIGNED_FEATURE_ID"]
    columns |= _columns(links.select(["REFERENCE_FEATURE_ID", "ALIGNED_RT", "REFERENCE_RT"]))
    columns |= {"VAR_" + name.replace("SHAPE_TO_ALL", "SHAPE"): links[name] for name in LINK_SUBSCORES}
    columns["DECOY"] = links["LABEL"]
    if scorer:
        scores = scores.select(["SCORE", "RANK", "PVALUE", "QVALUE", "PEP"])
        renamed = scores.rename_columns(["SCORE", "RANK", "P_VALUE", "Q_VALUE", "PEP"])
        columns |= _columns(renamed, "SCORE_ALIGNMENT_")
    else:
        columns |= _columns(scores.select(["SCORE", "QVALUE", "PEP"]))
    _write(path, iter([pa.table(columns)]))


def _columns(table: pa.Table, prefix: str = "") -> dict[str, pa.ChunkedArray]:
    return {prefix + name: table[name] for name in table.column_names}


def _write(path: Path, tables: Iterator[pa.Table]) -> None:
    first = next(tables)
    repeating = [f.name for f in first.schema if not pa.types.is_floating(f.type) or "LIBRARY_I" in f.name]
    options = {"compression": "zstd", "use_dictionary": [*repeating, "PRODUCT_MZ"], "store_schema": False}
    with pq.ParquetWriter(path, first.schema, **options) as writer:
        for group in _row_groups(chain([first], tables)):
            writer.write_table(group)


def _row_groups(tables: Iterable[pa.Table]) -> Iterator[pa.Table]:
    waiting: list[pa.Table] = []
    for table in tables:
        rows = pa.concat_tables([*waiting, table])
        while len(rows) > _ROW_GROUP:
            yield rows.slice(0, _ROW_GROUP)
            rows = rows.slice(_ROW_GROUP)
        waiting = [rows]
    yield from waiting
