import pandas as pd
import pytest

from pyprophet_alignexport import InputError, open_reader
from tests.places import REAL, ROOT, needs_real_data
from tests.tools import (
    LAYOUTS,
    OSW,
    PARQUETS,
    assert_same,
    bent,
    edit_osw,
    export,
    fixture,
    links_file,
    refusal,
    small_osw,
    table,
)

GOOD, WEAK = 0.01, 0.2


def experiment(tmp_path, qvalues, links):
    """Feature i is in run i, and all are of one precursor."""
    features = [(i, i, 1, qvalue, 10) for i, qvalue in qvalues.items()]
    return small_osw(tmp_path / "a.osw", features, links=links)


def flags(path, **options):
    rows = table(path, **options)
    return dict(zip(rows["id"], rows["from_alignment"], strict=True))


def test_base_and_aligned_features_are_united(tmp_path):
    qvalues = {i: GOOD if i <= 5 else WEAK for i in range(1, 10)}
    path = experiment(tmp_path, qvalues, [(i, 1, 1, 1, 0.1, 0.1) for i in (3, 4, 6, 7, 8)])
    assert flags(path) == {1: 0, 2: 0, 3: 0, 4: 0, 5: 0, 6: 1, 7: 1, 8: 1}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_textbook_case(layout):
    def textbook(**options):
        return table(fixture(layout), **options).query("Sequence == 'TEXTPEPTIDEK'")

    rows = textbook()
    assert rows["m_score"].tolist() == [0.02, 0.08, 0.03]
    assert rows["from_alignment"].tolist() == [0, 1, 0]
    assert rows["alignment_pep"].iloc[1] == pytest.approx(0.4)
    assert rows["alignment_reference_feature_id"].iloc[1] == rows["id"].iloc[0]
    assert textbook(max_alignment_pep=0.3)["m_score"].tolist() == [0.02, 0.03]


@needs_real_data
@pytest.mark.parametrize("layout", LAYOUTS)
def test_strep_agrees_with_a_separate_implementation(layout):
    path = REAL / "strep" / f"strep_aligned.{layout}"
    expected = pd.read_csv(REAL / "strep" / "expected_default.tsv", sep="\t").sort_values("id")
    rows = table(path)
    assert_same(rows.sort_values("id"), expected, ["id", "from_alignment", "alignment_pep"], rtol=1e-6)
    assert rows["from_alignment"].value_counts().to_dict() == {0: 650, 1: 64}
    assert_same(rows, table(path.with_suffix(".osw")), rtol=1e-6 if layout == "parquet" else 0)
    assert table(path, max_alignment_pep=0.5)["from_alignment"].sum() == 59
    assert table(path, require_confident_reference=False)["from_alignment"].sum() == 679


def test_thresholds_are_strict(tmp_path):
    links = [(3, 1, 1, 1, 0.7, 0.0), (4, 1, 1, 1, 0.69, 0.05), (5, 1, 1, 1, 0.69, 0.049)]
    path = experiment(tmp_path, {1: 0.049, 2: 0.05, 3: WEAK, 4: WEAK, 5: WEAK}, links)
    assert flags(path) == {1: 0, 4: 1, 5: 1}
    assert flags(path, max_alignment_qvalue=0.05) == {1: 0, 5: 1}


def test_an_unconfident_reference_holds_a_link_back_even_if_it_is_recovered(tmp_path):
    links = [(2, 1, 1, 1, 0.1, 0.1), (3, 2, 2, 1, 0.1, 0.1), (4, -1, 3, 1, 0.1, 0.1)]
    path = experiment(tmp_path, {1: GOOD, 2: WEAK, 3: WEAK, 4: WEAK}, links)
    assert flags(path) == {1: 0, 2: 1}
    assert flags(path, require_confident_reference=False) == {1: 0, 2: 1, 3: 1, 4: 1}
    log = export("tsv", "--in", path).stderr
    assert "1 accepted, 2 held back" in log
    assert "filled 1 of 3 empty" in log


def test_the_best_link_is_by_pep_then_qvalue_then_alignment_id(tmp_path):
    links = [(5, 1, 1, 1, 0.3, 0.0), (5, 2, 2, 1, 0.2, 0.2), (5, 4, 4, 1, 0.2, 0.1), (5, 3, 3, 1, 0.2, 0.1)]
    rows = table(experiment(tmp_path, {1: GOOD, 2: GOOD, 3: GOOD, 4: GOOD, 5: WEAK}, links)).set_index("id")
    assert rows.loc[5, ["alignment_reference_feature_id", "alignment_pep", "alignment_qvalue"]].tolist() == [
        3,
        0.2,
        0.1,
    ]


def test_groups_are_numbered_by_precursor_and_alignment_id(tmp_path):
    features = [
        (1, 1, 1, GOOD, 1),
        (2, 2, 1, WEAK, 1),
        (3, 1, 2, GOOD, 1),
        (4, 2, 2, GOOD, 1),
        (5, 3, 2, GOOD, 1),
    ]
    path = small_osw(tmp_path / "a.osw", features, links=[(2, 1, 7, 1, 0.1, 0.1), (4, 3, 7, 1, 0.2, 0.1)])
    rows = table(path)
    assert rows["alignment_group_id"].tolist() == [1, 1, 2, 2, pd.NA]
    assert rows["alignment_pep"].fillna(-1).tolist() == [-1, 0.1, -1, 0.2, -1]


def test_alignment_columns_stay_when_nothing_is_recovered_and_go_when_it_is_off():
    assert table(OSW, max_alignment_pep=0)["from_alignment"].eq(0).all()
    assert not [name for name in table(OSW, use_alignment=False) if "alignment" in name]


def test_the_least_schema_gets_the_bare_rule_and_a_notice(tmp_path, caplog):
    path = experiment(tmp_path, {1: GOOD, 2: WEAK, 3: WEAK}, None)
    edit_osw(
        path,
        """CREATE TABLE FEATURE_MS2_ALIGNMENT AS SELECT 2 ALIGNED_FEATURE_ID, 1 LABEL UNION ALL VALUES (2, 1), (3, -1);
        CREATE TABLE SCORE_ALIGNMENT AS SELECT 2 FEATURE_ID, 0.1 PEP, 0.1 QVALUE UNION ALL VALUES (3, 0.1, 0.1)""",
    )
    assert flags(path) == {1: 0, 2: 1}
    assert "name no reference" in caplog.text


@pytest.mark.parametrize("layout", LAYOUTS)
def test_a_decoy_column_in_the_usual_sense(layout, tmp_path, clean, caplog):
    path = bent(
        layout,
        tmp_path,
        osw="UPDATE SCORE_ALIGNMENT SET DECOY = DECOY = -1",
        links="SELECT * REPLACE ((DECOY = -1)::INT AS DECOY) FROM t",
    )
    assert_same(table(path), clean, rtol=1e-6)
    assert "0 is read as target" in caplog.text


@pytest.mark.parametrize(
    ("layout", "advice"),
    [("osw", "`pyprophet score --level alignment --in "), ("oswpqd", "`--align` computes")],
)
def test_unscored_links_give_a_standard_export_and_name_the_command(layout, advice, tmp_path, caplog):
    columns = "SELECT COLUMNS(lambda c: c NOT LIKE 'SCORE%') FROM t"
    path = bent(layout, tmp_path, osw="DROP TABLE SCORE_ALIGNMENT", links=columns)
    assert_same(table(path), table(OSW, use_alignment=False))
    assert advice in caplog.text
    assert not open_reader(path).has_alignment


@pytest.mark.parametrize("layout", ["osw", "parquet"])
def test_an_alignment_from_another_experiment(layout, tmp_path, caplog):
    path = bent(
        layout,
        tmp_path,
        osw="UPDATE FEATURE_MS2_ALIGNMENT SET ALIGNED_FEATURE_ID = ALIGNED_FEATURE_ID / 2;"
        "UPDATE SCORE_ALIGNMENT SET FEATURE_ID = FEATURE_ID / 2",
        links="SELECT * REPLACE (FEATURE_ID // 2 AS FEATURE_ID) FROM t",
    )
    assert table(path)["from_alignment"].eq(0).all()
    assert "another experiment" in caplog.text


@pytest.mark.parametrize("layout", PARQUETS)
def test_an_unreadable_alignment_is_an_error_unless_it_is_not_used(layout, tmp_path):
    path = bent(layout, tmp_path)
    links_file(path).write_bytes(links_file(path).read_bytes()[:500])
    assert "feature_alignment.parquet: is damaged" in refusal("export", "tsv", "--in", path)
    assert len(table(path, use_alignment=False)) == len(table(OSW, use_alignment=False))


def test_an_alignment_file_takes_the_place_of_the_inputs_own(tmp_path, clean):
    path = bent("osw", tmp_path, osw="UPDATE SCORE_ALIGNMENT SET PEP = 1")
    assert_same(table(path, alignment=links_file(fixture("oswpq"))), clean)
    with pytest.raises(InputError, match="no such alignment file"):
        table(path, alignment=tmp_path / "none.parquet")


def test_a_qvalue_threshold_needs_qvalues(tmp_path):
    path = bent("osw", tmp_path, osw="ALTER TABLE SCORE_ALIGNMENT DROP COLUMN QVALUE")
    with pytest.raises(InputError, match="no q-values"):
        table(path, max_alignment_qvalue=0.05)


def test_ids_keep_every_digit_and_a_link_to_nothing_is_ignored(tmp_path):
    big = 2**62
    features = [(big + 1, big + 1, 1, GOOD, 1), (big + 2, big + 2, 1, WEAK, 1), (-big - 1, -7, 1, WEAK, 1)]
    links = [
        (big + 2, big + 1, 1, 1, 0.1, 0.1),
        (-big - 1, big + 1, 1, 1, 0.1, 0.1),
        (-1, big + 1, 1, 1, 0, 0),
    ]
    path = small_osw(tmp_path / "a.osw", [*features, (-1, 5, 1, WEAK, 1)], links=links)
    rows = table(path)
    assert rows["id"].tolist() == [-big - 1, big + 1, big + 2]
    assert rows["alignment_reference_feature_id"].tolist() == [big + 1, pd.NA, big + 1]
    assert f"\t{big + 2}\t" in export("tsv", "--in", path, "--out", "-").stdout


def test_links_made_for_another_qvalue_cut_get_a_warning(caplog):
    (links,) = (ROOT / "tests" / "stored").glob("*v1*.parquet")
    table(OSW, alignment=links)
    assert "error rates are for" not in caplog.text
    table(OSW, alignment=links, max_rs_peakgroup_qvalue=0.01)
    assert "error rates are for --max_rs_peakgroup_qvalue 0.05, and this export has 0.01" in caplog.text
