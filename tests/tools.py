"""What the export tests share: inputs to bend, our command line, and stock PyProphet."""

import io
import shutil
import sqlite3
from contextlib import closing
from pathlib import Path

import duckdb
import numpy as np
import pandas as pd
from click.testing import CliRunner

from pyprophet_alignexport import ExportConfig, open_reader
from pyprophet_alignexport.cli.main import cli

from .places import FIXTURES

LAYOUTS = ("osw", "parquet", "oswpq", "oswpqd")
PARQUETS = LAYOUTS[1:]
OSW = FIXTURES / "experiment.osw"
RUN_IDS = (-6702192514211655569, 7078940087915962648, 7353055061615595602)
RUN_NAMES = ["data/run_1.mzML", "data/run_2.mzML", "data/run_3.mzML"]
LISTS = ("aggr_Peak_Area", "aggr_Peak_Apex")


def run(*arguments):
    """Run `alignexport` in this process. A fault of ours is raised, and not hidden in the result."""
    return CliRunner().invoke(cli, list(map(str, arguments)), catch_exceptions=False)


def export(*arguments):
    result = run("export", *arguments)
    assert result.exit_code == 0, result.stderr
    return result


def refusal(*arguments):
    """Return the one error line of a command that must fail."""
    result = run(*arguments)
    assert result.exit_code != 0
    errors = [line for line in result.stderr.splitlines() if line.startswith("Error")]
    assert errors == result.stderr.splitlines()[-1:]
    return errors[0]


def table(path, **options):
    return open_reader(path, ExportConfig(**options)).read()


def matrix(path, **options):
    return open_reader(path, ExportConfig(**options)).read_matrix()


def read_text(source, sep="\t"):
    """Read a path, or what a command printed, with exact floats and ids."""
    source = source if isinstance(source, Path) else io.StringIO(source.stdout)
    exact = {"alignment_reference_feature_id": "Int64", "aggr_Fragment_Annotation": str}
    return pd.read_csv(source, sep=sep, float_precision="round_trip", dtype=exact)


def assert_same(ours, theirs, columns=None, rtol=1e-12):
    """Compare cells in order: integers and text exactly, numbers and lists of them to `rtol`."""
    if columns is None:
        assert list(ours.columns) == list(theirs.columns)
    assert len(ours) == len(theirs)
    for name in ours.columns if columns is None else columns:
        a, b = ours[name].reset_index(drop=True), theirs[name].reset_index(drop=True)
        assert a.isna().tolist() == b.isna().tolist(), name
        a, b = a.dropna(), b.dropna()
        if name in LISTS:
            for x, y in zip(a, b, strict=True):
                np.testing.assert_allclose(numbers(x), numbers(y), rtol=rtol, err_msg=name)
        elif "f" in (a.dtype.kind, b.dtype.kind):
            np.testing.assert_allclose(a.astype(float), b.astype(float), rtol=rtol, atol=1e-12, err_msg=name)
        else:
            assert a.tolist() == b.tolist(), name


def numbers(cell):
    return [float(item or "nan") for item in str(cell).split(";")]


def copy_of(source, folder, name=None):
    """Copy an input, with the alignment beside it, and make it writable."""
    target = folder / (name or source.name)
    if source.is_dir():
        shutil.copytree(source, target, copy_function=shutil.copyfile)
        for child in (target, *target.glob("*/")):
            child.chmod(0o755)
    else:
        shutil.copyfile(source, target)
    links = source.with_name(f"{source.stem}_feature_alignment.parquet")
    if source.suffix == ".parquet" and links.exists():
        shutil.copyfile(links, target.with_name(f"{target.stem}_feature_alignment.parquet"))
    return target


def fixture(layout):
    return FIXTURES / f"experiment.{layout}"


def bent(layout, folder, *, osw="", rows=None, links=None):
    """Copy the fixture and change it: an OSW by a script, Parquet files by queries of their rows, ``t``."""
    path = copy_of(fixture(layout), folder)
    if layout == "osw":
        edit_osw(path, osw)
        return path
    if rows:
        for file in [path] if path.is_file() else path.rglob("precursors_features.parquet"):
            edit_parquet(file, rows)
    if links:
        edit_parquet(links_file(path), links)
    return path


def links_file(path):
    beside = path.with_name(f"{path.stem}_feature_alignment.parquet")
    return path / "feature_alignment.parquet" if path.is_dir() else beside


def edit_osw(path, script):
    with closing(sqlite3.connect(path)) as con:
        con.executescript(script)
    return path


def query_osw(path, sql):
    with closing(sqlite3.connect(f"{path.as_uri()}?immutable=1", uri=True)) as con:
        return con.execute(sql).fetchall()


def edit_parquet(path, query):
    with duckdb.connect() as con:
        con.execute("CREATE TABLE t AS FROM read_parquet(?, hive_partitioning = false)", [str(path)])
        con.sql(query).write_parquet(str(path))


def stock(command, path, *arguments, folder):
    """Run one of stock PyProphet's exports on a copy of `path`, and return what it wrote."""
    from pyprophet.cli import export as commands

    work = folder / "stock"
    shutil.rmtree(work, ignore_errors=True)
    work.mkdir()
    out = work / "out.tsv"
    arguments = ["--in", copy_of(path, work), "--out", out, *arguments]
    getattr(commands, f"export_{command}")(list(map(str, arguments)), standalone_mode=False, obj={})
    return read_text(out)


def small_osw(path, features, *, links=None, proteins=None):
    """Write an OSW by hand.

    Parameters
    ----------
    features
        (id, run, precursor, q-value, intensity). Precursors 10 p to 10 p + 9 belong to the peptide p.
    links
        (feature, reference, alignment id, label, PEP, q-value).
    proteins
        Accessions by peptide. By default all are in the one protein P.
    """
    precursors = sorted({feature[2] for feature in features})
    peptides = sorted({precursor // 10 for precursor in precursors})
    proteins = proteins or {peptide: ["P"] for peptide in peptides}
    names = sorted({name for accessions in proteins.values() for name in accessions})
    tables = {
        "RUN(ID INT, FILENAME TEXT)": [(run, f"r{run}") for run in sorted({f[1] for f in features})],
        "PRECURSOR(ID INT, CHARGE INT, DECOY INT)": [(p, p % 10, 0) for p in precursors],
        "PEPTIDE(ID INT, UNMODIFIED_SEQUENCE TEXT, MODIFIED_SEQUENCE TEXT)": [
            (p, f"PEP{p}", f"PEP{p}") for p in peptides
        ],
        "PRECURSOR_PEPTIDE_MAPPING(PRECURSOR_ID INT, PEPTIDE_ID INT)": [(p, p // 10) for p in precursors],
        "PROTEIN(ID INT, PROTEIN_ACCESSION TEXT)": list(enumerate(names)),
        "PEPTIDE_PROTEIN_MAPPING(PEPTIDE_ID INT, PROTEIN_ID INT)": [
            (peptide, names.index(name)) for peptide, accessions in proteins.items() for name in accessions
        ],
        "FEATURE(ID INT, RUN_ID INT, PRECURSOR_ID INT, EXP_RT REAL)": [(*f[:3], 100) for f in features],
        "FEATURE_MS2(FEATURE_ID INT, AREA_INTENSITY REAL)": [(f[0], f[4]) for f in features],
        "SCORE_MS2(FEATURE_ID INT, SCORE REAL, RANK INT, QVALUE REAL)": [
            (f[0], 1, 1, f[3]) for f in features
        ],
    }
    if links is not None:
        columns = "ALIGNED_FEATURE_ID INT, REFERENCE_FEATURE_ID INT, ALIGNMENT_ID INT, LABEL INT"
        tables[f"FEATURE_MS2_ALIGNMENT({columns})"] = [link[:4] for link in links]
        tables["SCORE_ALIGNMENT(FEATURE_ID INT, ALIGNMENT_ID INT, DECOY INT, PEP REAL, QVALUE REAL)"] = [
            (link[0], *link[2:]) for link in links
        ]
    with closing(sqlite3.connect(path)) as con, con:
        for definition, rows in tables.items():
            con.execute(f"CREATE TABLE {definition}")
            marks = ", ".join("?" * (definition.count(",") + 1))
            con.executemany(f"INSERT INTO {definition.partition('(')[0]} VALUES ({marks})", rows)
    return path
