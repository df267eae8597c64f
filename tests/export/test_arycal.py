"""Alignments as ARYCAL and PyProphet leave them: real files, and their traits in files made by hand."""

import pytest

from pyprophet_alignexport import open_reader
from tests.places import REAL, needs_real_data
from tests.tools import OSW, assert_same, bent, copy_of, edit_osw, refusal, run, small_osw, table

ARYCAL = REAL / "arycal"
SHARED_SCORE = "target and decoy links of a feature share one score"


def recovered(path, **options):
    rows = table(path, **options)
    return rows["from_alignment"].sum() if "from_alignment" in rows else 0


def apart_from_their_reference(rows):
    groups = rows.set_index("id")["alignment_group_id"]
    linked = rows[rows["alignment_reference_feature_id"].isin(groups.index)]
    return (
        linked["alignment_group_id"].to_numpy() != groups[linked["alignment_reference_feature_id"]].to_numpy()
    ).sum()


@needs_real_data
@pytest.mark.parametrize(
    ("name", "count", "warning"),
    [
        ("star.osw", 24, None),
        ("mst.osw", 28, None),
        ("random_regions.osw", 25, None),
        ("scored.oswpqd", 2, None),
        ("star_converted.oswpq", 26, SHARED_SCORE),
        ("stale.osw", 0, "Score again: `pyprophet score --level alignment --in "),
        ("unscored.oswpqd", 0, "PyProphet cannot score links in Parquet; `--align` computes"),
        ("no_decoys.osw", 0, "there are none. `--align` computes"),
    ],
)
def test_real_output(name, count, warning, caplog):
    assert recovered(ARYCAL / name) == count
    assert (SHARED_SCORE in caplog.text) == (warning == SHARED_SCORE)
    assert warning in caplog.text if warning else "nothing is recovered" not in caplog.text


@needs_real_data
def test_real_links_in_a_file_of_their_own(tmp_path):
    links, merged = ARYCAL / "links_only.osw", copy_of(ARYCAL / "features_only.osw", tmp_path)
    copies = "; ".join(
        f"CREATE TABLE {t} AS SELECT * FROM l.{t}" for t in ("FEATURE_MS2_ALIGNMENT", "SCORE_ALIGNMENT")
    )
    edit_osw(merged, f"ATTACH '{copy_of(links, tmp_path)}' AS l; {copies}")
    assert recovered(merged) > 0
    assert_same(table(ARYCAL / "features_only.osw", alignment=links), table(merged))


@needs_real_data
def test_real_chains_are_one_group():
    assert apart_from_their_reference(table(ARYCAL / "mst.osw")) == 0


def test_links_in_an_sqlite_file_of_their_own(tmp_path):
    bare = bent("osw", tmp_path, osw="DROP TABLE FEATURE_MS2_ALIGNMENT; DROP TABLE SCORE_ALIGNMENT")
    copies = "; ".join(
        f"CREATE TABLE {t} AS SELECT * FROM l.{t}" for t in ("FEATURE_MS2_ALIGNMENT", "SCORE_ALIGNMENT")
    )
    links = edit_osw(tmp_path / "links.osw", f"ATTACH '{copy_of(OSW, tmp_path, 'whole.osw')}' AS l; {copies}")
    assert_same(table(bare, alignment=links), table(OSW))
    assert "holds only links; give it to --alignment" in refusal("inspect", "--in", links)
    assert "holds no alignment" in refusal("export", "tsv", "--in", OSW, "--alignment", bare, "--out", "-")


def test_chains_and_loops_of_links_are_one_group_each(tmp_path):
    """1 <- 2 <- 3 <- 4 is a chain, and 11 and 12 are each other's reference, with 13 linked to 12."""
    features = [(10 * p + run, run, 12 + 10 * p, 0.01, 100) for p in (0, 1) for run in (1, 2, 3, 4)]
    pairs = [(2, 1, 7), (3, 2, 3), (4, 3, 5), (11, 12, 2), (12, 11, 4), (13, 12, 1)]
    path = small_osw(tmp_path / "a.osw", features, links=[(*pair, 1, 0.1, 0.1) for pair in pairs])
    groups = table(path).dropna(subset="alignment_group_id").groupby("alignment_group_id")["id"].agg(set)
    assert sorted(groups, key=min) == [{1, 2, 3, 4}, {11, 12, 13}]


def test_scores_of_earlier_links_recover_nothing(tmp_path, caplog):
    path = bent(
        "osw", tmp_path, osw="UPDATE FEATURE_MS2_ALIGNMENT SET ALIGNMENT_ID = ALIGNMENT_ID + 99 * (rowid % 2)"
    )
    assert_same(table(path), table(OSW, use_alignment=False))
    assert "its scores belong to earlier links" in caplog.text
    assert not open_reader(path).has_alignment
    assert "but not usable: its scores belong to earlier links" in run("inspect", "--in", path).stdout


def test_links_that_were_only_thinned_out_are_not_stale(tmp_path):
    assert recovered(bent("osw", tmp_path, osw="DELETE FROM FEATURE_MS2_ALIGNMENT WHERE rowid % 3 = 0")) > 0


def test_over_twenty_runs_need_an_option_to_be_scored(tmp_path, caplog):
    features = [(run, run, 12, 0.01, 100) for run in range(21)]
    path = small_osw(tmp_path / "a b.osw", features, links=[(2, 1, 1, 1, 0.1, 0.1), (2, 1, 1, -1, 0.9, 0.9)])
    table(edit_osw(path, "DROP TABLE SCORE_ALIGNMENT"))
    assert f"`pyprophet score --level alignment --in '{path}' --subsample_ratio -1`" in caplog.text


def test_a_converter_that_gives_links_their_features_best_score(tmp_path, caplog):
    table(bent("parquet", tmp_path))
    assert SHARED_SCORE not in caplog.text
    table(
        bent(
            "parquet",
            tmp_path,
            links="SELECT * REPLACE (min(PEP) OVER (PARTITION BY FEATURE_ID) AS PEP) FROM t",
        )
    )
    assert SHARED_SCORE in caplog.text
