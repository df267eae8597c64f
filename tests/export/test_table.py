import gzip
import json

import pandas as pd
import pyarrow.parquet as pq
import pytest

from tests.places import REAL, ROOT, needs_real_data
from tests.tools import (
    LAYOUTS,
    OSW,
    RUN_IDS,
    assert_same,
    bent,
    edit_osw,
    export,
    fixture,
    query_osw,
    read_text,
    refusal,
    run,
    small_osw,
    table,
)


def test_fragment_lists_are_in_transition_order_and_of_equal_length(tmp_path):
    path = small_osw(tmp_path / "a.osw", [(1, 1, 1, 0.01, 1), (2, 2, 1, 0.01, 1)])
    edit_osw(
        path,
        """CREATE TABLE TRANSITION(ID INT, TYPE TEXT, ORDINAL INT, CHARGE INT);
        INSERT INTO TRANSITION VALUES (9, 'y', 4, 2), (10, 'b', 3, NULL), (11, '', -1, NULL);
        CREATE TABLE FEATURE_TRANSITION(FEATURE_ID INT, TRANSITION_ID INT, AREA_INTENSITY REAL, APEX_INTENSITY REAL);
        INSERT INTO FEATURE_TRANSITION VALUES (1, 11, 3, 30), (1, 9, NULL, 10), (1, 12, 4, NULL), (1, 10, 2.5, 20)""",
    )
    assert table(path).filter(regex="aggr_[PF]").values.tolist() == [
        [";2.5;3.0;4.0", "10.0;20.0;30.0;", "9_y4_2;10_b3;11;12"],
        [None, None, None],
    ]


def test_best_peak_only_goes_by_m_score_then_rank_then_id(tmp_path):
    features = [
        (1, 1, 1, 0.02, 1),
        (2, 1, 1, 0.01, 1),
        (3, 2, 1, 0.01, 1),
        (4, 2, 1, 0.01, 1),
        (5, 2, 1, 0.01, 1),
    ]
    path = edit_osw(
        small_osw(tmp_path / "a.osw", features), "UPDATE SCORE_MS2 SET RANK = 2 WHERE FEATURE_ID IN (2, 3)"
    )
    assert sorted(table(path, best_peak_only=True)["id"]) == [2, 4]


def test_proteotypic_leaves_out_shared_peptides(tmp_path):
    proteins = {0: ["B", "A", "A"], 1: ["A"], 2: ["A;C"], 3: ["2/A/C"], 4: ["1/D"]}
    path = small_osw(tmp_path / "a.osw", [(p, 1, 10 * p, 0.01, 1) for p in proteins], proteins=proteins)
    assert table(path)["ProteinName"].tolist() == ["A;B", "A", "A;C", "2/A/C", "1/D"]
    assert table(path, proteotypic=True)["ProteinName"].tolist() == ["A", "1/D"]


@pytest.mark.parametrize("layout", LAYOUTS)
def test_an_unscored_file_gives_every_feature_and_its_subscores(layout, tmp_path):
    drop = "DROP TABLE SCORE_MS2; DROP TABLE SCORE_PEPTIDE; DROP TABLE SCORE_PROTEIN"
    path = bent(layout, tmp_path, osw=drop, rows="SELECT COLUMNS(lambda c: c NOT LIKE 'SCORE%') FROM t")
    rows = table(path, exclude_decoys=False).sort_values("id")
    expected = query_osw(OSW, "SELECT FEATURE_ID, VAR_DOTPROD_SCORE FROM FEATURE_MS2 ORDER BY 1")
    expected = pd.DataFrame(expected, columns=["id", "var_ms2_dotprod_score"])
    assert_same(rows, expected, expected.columns, rtol=1e-6)
    assert "has no scores" in refusal("export", "matrix", "--in", path)


def test_text_gzip_parquet_and_stdout_hold_the_same_rows(tmp_path, clean):
    for name in ("a.tsv", "a.tsv.gz", "a.parquet"):
        export("tsv", "--in", OSW, "--out", tmp_path / name)
    text = (tmp_path / "a.tsv").read_bytes()
    assert gzip.decompress((tmp_path / "a.tsv.gz").read_bytes()) == text
    assert export("tsv", "--in", OSW, "--out", "-").stdout_bytes == text
    assert_same(read_text(tmp_path / "a.tsv"), clean, rtol=0)
    assert_same(read_text(export("tsv", "--in", OSW, "--out", "-", "--csv"), ","), clean, rtol=0)
    stored = pq.read_table(tmp_path / "a.parquet")
    assert stored["alignment_reference_feature_id"].drop_null().to_pylist() == (
        clean["alignment_reference_feature_id"].dropna().tolist()
    )
    assert stored.column_names == list(clean)


def test_split_tables_are_the_merged_tables_rows(tmp_path, clean):
    export("tsv", "--in", fixture("oswpqd"), "--format", "legacy_split", "--out", tmp_path, "--csv")
    for i, run_id in enumerate(RUN_IDS, 1):
        expected = clean[clean["run_id"] == run_id].assign(filename=f"run_{i}")
        assert_same(read_text(tmp_path / f"run_{i}.csv", ","), expected, rtol=0)


def test_split_files_stay_in_their_folder_and_apart(tmp_path):
    names = ["C:\\d\\a.mzML", "../x.mzML", "a.v2.mzML.gz", "b/X.mzML", "..", "empty.mzML"]
    path = small_osw(tmp_path / "a.osw", [(i, i, 1, 0.01 if i < 5 else 0.5, 1) for i in range(6)])
    edit_osw(
        path, ";".join(f"UPDATE RUN SET FILENAME = '{name}' WHERE ID = {i}" for i, name in enumerate(names))
    )
    (tmp_path / "out").mkdir()
    export("tsv", "--in", path, "--format", "legacy_split", "--out", tmp_path / "out")
    found = {
        file.relative_to(tmp_path).as_posix(): read_text(file)["id"].tolist()
        for file in tmp_path.rglob("*.tsv")
    }
    expected = {"a": [0], "x_1": [1], "a.v2.mzML": [2], "X_3": [3], "run": [4], "empty": []}
    assert found == {f"out/{stem}.tsv": ids for stem, ids in expected.items()}


@needs_real_data
def test_when_no_row_is_left_the_advice_lets_some_through():
    path = REAL / "osw" / "galaxy_scored.osw"
    result = export("tsv", "--in", path, "--out", "-")
    assert result.stdout.count("\n") == 1 and result.stdout.startswith("transition_group_id\t")
    error = refusal("export", "matrix", "--in", path, "--out", "-")
    assert error.removeprefix("Error: ") in result.stderr
    assert len(read_text(export("matrix", "--in", path, "--out", "-", *error.split("pass with ")[1].split())))


@pytest.mark.parametrize(
    ("change", "cause", "advice"),
    [
        ("UPDATE SCORE_MS2 SET QVALUE = 0.3", "the best is 0.3", "--max_rs_peakgroup_qvalue 0.31"),
        (
            "UPDATE SCORE_PROTEIN SET QVALUE = 0.123",
            "global protein q-value",
            "--max_global_protein_qvalue 0.13",
        ),
        ("UPDATE SCORE_PEPTIDE SET RUN_ID = 5", "no run-specific peptide score", "--no-peptide"),
        ("UPDATE PRECURSOR SET DECOY = 1", "(decoy)", "--no-exclude-decoys"),
        ("DELETE FROM PROTEIN", "(no protein)", None),
    ],
)
def test_an_empty_export_names_its_filter(change, cause, advice, tmp_path):
    error = refusal("export", "matrix", "--in", bent("osw", tmp_path, osw=change))
    assert cause in error
    assert error.endswith(f"pass with {advice}" if advice else cause)


def test_the_summary_accounts_for_every_feature(tmp_path):
    features = [
        (1, 1, 1, 0.01, 1),
        (2, 1, 1, 0.02, 1),
        (3, 2, 1, 0.2, 1),
        (4, 2, 10, 0.01, 1),
        (5, 2, 2, 0.9, 1),
    ]
    path = small_osw(tmp_path / "a.osw", features, links=[(3, 1, 1, 1, 0.1, 0.1)], proteins={0: ["P"]})
    log = export("tsv", "--in", path, "--best_peak_only", "--summary", tmp_path / "s.json").stderr
    summary = json.loads((tmp_path / "s.json").read_text())
    funnel = summary["funnel"]
    assert funnel["features"] == 5
    assert (funnel["selected"], funnel["exported"]) == (
        {"base": 3, "recovered": 1},
        {"base": 1, "recovered": 1},
    )
    assert {r["filter"]: r["base"] for r in funnel["removed"] if r["base"]} == {
        "protein_mapping": 1,
        "best_peak_only": 1,
    }
    assert summary["runs"][1] == {
        "id": "2",
        "filename": "r2",
        "base": 0,
        "recovered": 1,
        "filled": 1,
        "flags": ["few_identifications", "mostly_recovered"],
    }
    assert summary["options"]["best_peak_only"] is True
    assert summary["outputs"] == [{"path": str(tmp_path / "a.tsv"), "rows": 2}]
    assert "- 1  removed: no protein (1 base, 0 recovered)" in log


def test_a_summary_still_has_every_key_of_format_1(tmp_path):
    def keys(value, prefix=""):
        if isinstance(value, list) and value:
            return keys(value[0], prefix)
        if isinstance(value, dict):
            return {key for name, item in value.items() for key in keys(item, f"{prefix}/{name}")}
        return {prefix}

    export("tsv", "--in", OSW, "--out", "-", "--summary", tmp_path / "s.json")
    stored, fresh = (
        json.loads(p.read_text()) for p in (ROOT / "tests/stored/summary_v1.json", tmp_path / "s.json")
    )
    assert keys(stored) <= keys(fresh)
    assert stored["format_version"] == fresh["format_version"]
    assert [run | {"flags": []} for run in stored["runs"]] == fresh["runs"]


def test_inspect_counts_what_exports_would_recover(tmp_path):
    lines = run("inspect", "--in", fixture("oswpqd")).stdout.splitlines()
    assert "Layout          split Parquet" in lines
    assert "Protein scores  run-specific, experiment-wide, global" in lines
    rows = {float(cells[0]): cells for cells in map(str.split, lines[-7:])}
    for threshold in (0.05, 0.7):
        recovered = table(OSW, max_alignment_pep=threshold).query("from_alignment == 1")
        assert int(rows[threshold][2]) == len(recovered)
        assert float(rows[threshold][3]) == pytest.approx(recovered["alignment_pep"].sum(), abs=0.05)


@pytest.mark.parametrize(
    ("change", "expected"),
    [
        ("DROP TABLE SCORE_ALIGNMENT", "not usable: its links have no scores"),
        ("DROP TABLE FEATURE_MS2_ALIGNMENT", "no FEATURE_MS2_ALIGNMENT"),
        ("DROP TABLE SCORE_ALIGNMENT; DROP TABLE FEATURE_MS2_ALIGNMENT", "none; `alignexport align`"),
        ("DROP TABLE SCORE_MS2", "`pyprophet score --level ms2` has not run"),
    ],
)
def test_inspect_says_what_is_missing(change, expected, tmp_path):
    assert expected in run("inspect", "--in", bent("osw", tmp_path, osw=change)).stdout
