"""Where `align` puts its links and its report."""

import gzip
import json
import os
import signal
import sqlite3
import subprocess
import sys
from contextlib import closing

import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from pyprophet_alignexport import OutputError, align_runs
from pyprophet_alignexport.align import store
from tests import tools
from tests.places import ROOT

STORED = ROOT / "tests" / "stored" / "alignment_v1.parquet"

# Replaces an alignment with so many links that SQLite writes to the file, and dies before the second table.
KILLED_WRITER = """
import os, signal, sys
from pathlib import Path
from pyprophet_alignexport.align import store

create = store._create
def create_and_die(*arguments):
    create(*arguments)
    os.kill(os.getpid(), signal.SIGKILL)
store._create = create_and_die
store.write_osw(Path(sys.argv[2]), Path(sys.argv[1]), replace=True)
"""


def files(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


@pytest.mark.parametrize("layout", ["osw", "parquet", "oswpqd"])
def test_in_place_needs_force_and_equals_out(layout, tmp_path):
    path = tools.copy_of(tools.fixture(layout), tmp_path)
    before = files(tmp_path)
    assert "--force" in tools.refusal("align", "--in", path, "--in_place")
    assert files(tmp_path) == before

    assert tools.run("align", "--in", path, "--out", tmp_path / "links.parquet").exit_code == 0
    assert before.items() <= files(tmp_path).items()
    expected = tools.table(path, alignment=tmp_path / "links.parquet")
    assert expected.from_alignment.sum() > 0
    assert tools.run("align", "--in", path, "--in_place", "--force").exit_code == 0
    tools.assert_same(tools.table(path), expected)


def test_out_does_not_replace_the_input_or_its_alignment(tmp_path):
    path = tools.copy_of(tools.fixture("parquet"), tmp_path)
    before = files(tmp_path)
    assert "--force" in tools.refusal("align", "--in", path, "--out", tools.links_file(path))
    assert "is an input" in tools.refusal("align", "--in", path, "--out", path, "--force")
    assert "writes Parquet" in tools.refusal("align", "--in", path, "--out", tmp_path / "aligned.osw")
    assert "either" in tools.refusal("align", "--in", path)
    assert "either" in tools.refusal("align", "--in", path, "--in_place", "--out", tmp_path / "x.parquet")
    assert files(tmp_path) == before


def test_stock_pyprophet_recovers_the_same_features_with_the_same_peps(tmp_path):
    path = tools.bent("osw", tmp_path, osw="DROP TABLE FEATURE_MS2_ALIGNMENT; DROP TABLE SCORE_ALIGNMENT")
    align_runs(path, in_place=True)
    ours, theirs = (
        t.sort_values("id") for t in (tools.table(path), tools.stock("tsv", path, folder=tmp_path))
    )
    assert ours.from_alignment.sum() > 0
    tools.assert_same(ours, theirs, ["id", "from_alignment", "alignment_pep", "alignment_qvalue"])


@pytest.mark.skipif(os.name == "nt", reason="needs SIGKILL")
def test_a_kill_in_mid_write_leaves_the_input_whole(clean, tmp_path):
    path = tools.copy_of(tools.OSW, tmp_path)
    links = tmp_path / "links.parquet"
    pq.write_table(pa.concat_tables([pq.read_table(STORED)] * 1000), links)
    assert subprocess.run([sys.executable, "-c", KILLED_WRITER, path, links]).returncode == -signal.SIGKILL
    assert path.stat().st_size > tools.OSW.stat().st_size
    tools.assert_same(tools.table(path), clean)
    with (
        closing(sqlite3.connect(path)) as con,
        closing(sqlite3.connect(f"{tools.OSW.as_uri()}?immutable=1", uri=True)) as original,
    ):
        assert con.execute("PRAGMA integrity_check").fetchall() == [("ok",)]
        assert list(con.iterdump()) == list(original.iterdump())


def test_a_locked_file_is_left_as_it_was(tmp_path, monkeypatch):
    path = tools.copy_of(tools.OSW, tmp_path)
    monkeypatch.setattr(store, "_LOCK_WAIT_SECONDS", 0)
    with closing(sqlite3.connect(path, isolation_level=None)) as other:
        other.execute("BEGIN IMMEDIATE")
        with pytest.raises(OutputError, match="locked"):
            store.write_osw(STORED, path, replace=True)
    assert path.read_bytes() == tools.OSW.read_bytes()


def test_a_file_of_format_version_1_opens_whole():
    stored = pd.read_parquet(STORED).query("DECOY == 1").set_index("FEATURE_ID")
    unfiltered = dict.fromkeys(("peptide", "protein", "exclude_decoys"), False)
    table = tools.table(tools.OSW, alignment=STORED, max_alignment_pep=1.1, **unfiltered)
    linked = table.dropna(subset="alignment_pep").set_index("id").loc[stored.index]
    assert len(linked) == table.alignment_pep.count() == 67
    assert linked.alignment_pep.tolist() == stored.SCORE_ALIGNMENT_PEP.tolist()
    assert linked.alignment_qvalue.tolist() == stored.SCORE_ALIGNMENT_Q_VALUE.tolist()
    assert linked.alignment_reference_feature_id.tolist() == stored.REFERENCE_FEATURE_ID.tolist()
    assert linked.alignment_reference_rt.tolist() == stored.REFERENCE_RT.tolist()


def test_an_osw_file_with_links_of_format_version_1_exports_as_it_did(tmp_path):
    """The release that aligned the file also wrote the table beside it."""
    path = tmp_path / "stored.osw"
    path.write_bytes(gzip.decompress(STORED.with_suffix(".osw.gz").read_bytes()))
    expected = pd.read_csv(STORED.with_name("alignment_v1_export.tsv"), sep="\t", dtype=str)
    assert tools.run("export", "tsv", "--in", path, "--out", tmp_path / "now.tsv").exit_code == 0
    now = pd.read_csv(tmp_path / "now.tsv", sep="\t", dtype=str)
    assert (expected.from_alignment == "1").sum() > 5
    pd.testing.assert_frame_equal(now[expected.columns], expected)


def test_new_files_keep_the_columns_and_settings_of_version_1(cohort_links):
    old, new = (pq.read_schema(path) for path in (STORED, cohort_links))
    assert all(new.field(field.name).type == field.type for field in old)
    records = [json.loads(schema.metadata[b"pyprophet_alignexport"]) for schema in (old, new)]
    assert [record["format_version"] for record in records] == [1, 1]
    assert records[0]["settings"].keys() <= records[1]["settings"].keys()


def test_the_report_is_self_contained_and_escapes_names(tmp_path):
    name = "<script>alert(1)</script>$x_$"
    path = tools.bent(
        "osw", tmp_path, osw=f"UPDATE RUN SET FILENAME = '{name.replace('/', '')}' WHERE rowid = 1"
    )
    align_runs(path, report=tmp_path / "report.html")
    page = (tmp_path / "report.html").read_text()
    assert "<script" not in page and "&lt;script&gt;alert(1)" in page
    assert page.count("<figure") == 12 and "src=" not in page  # Two a run, and two in each of three sections.
    assert all(f"<h2>{title}</h2>" in page for title in ("Scores", "Drift", "Tolerance by round", "Runs"))
