"""Where we differ from PyProphet 3.0.15 on purpose: a test for each row of the table in docs/export.md."""

import numpy as np
import pytest

from pyprophet_alignexport import InputError
from tests.places import REAL, needs_real_data
from tests.tools import (
    LAYOUTS,
    OSW,
    PARQUETS,
    RUN_IDS,
    RUN_NAMES,
    assert_same,
    bent,
    copy_of,
    edit_osw,
    export,
    fixture,
    matrix,
    query_osw,
    small_osw,
    table,
)


@pytest.mark.parametrize("layout", PARQUETS)
def test_parquet_gives_the_table_of_the_osw_with_recovery(layout, clean):
    assert clean["from_alignment"].any() and clean["ProteinName"].str.contains(";").any()
    assert_same(table(fixture(layout)), clean, rtol=1e-6 if layout == "parquet" else 0)


def test_a_feature_with_several_links_has_one_row(tmp_path):
    features = [(1, 1, 1, 0.01, 1), (2, 2, 1, 0.01, 1), (3, 3, 1, 0.2, 1)]
    links = [(3, 1, 1, 1, 0.1, 0.1), (3, 2, 2, 1, 0.2, 0.1), (3, 2, 2, 1, 0.2, 0.1)]
    assert table(small_osw(tmp_path / "a.osw", features, links=links))["id"].tolist() == [1, 2, 3]


def test_a_link_does_not_borrow_the_score_of_a_decoy_or_another_link(tmp_path):
    features = [(1, 1, 1, 0.01, 1), (2, 2, 1, 0.2, 1), (3, 3, 1, 0.2, 1)]
    links = [(2, 1, 1, 1, 0.9, 0.9), (2, 1, 1, -1, 0.0, 0.0), (2, 3, 2, 1, 0.0, 0.0)]
    assert table(small_osw(tmp_path / "a.osw", features, links=links))["id"].tolist() == [1]


@pytest.mark.parametrize("layout", LAYOUTS)
def test_ion_mobility_is_exported(layout, tmp_path):
    path = bent(
        layout,
        tmp_path,
        osw="UPDATE FEATURE SET EXP_IM = 0.75",
        rows="SELECT * REPLACE (0.75 AS EXP_IM) FROM t",
    )
    assert table(path)["EXP_IM"].eq(0.75).all()


@pytest.mark.parametrize(("mode", "ids"), [("peptidoform", [1, 2, 2]), ("augmented", [1, 2, 3])])
def test_the_ipf_modes_recover(mode, ids, tmp_path):
    features = [(1, 1, 1, 0.01, 1), (2, 2, 1, 0.2, 1), (3, 3, 1, 0.2, 1)]
    path = small_osw(tmp_path / "a.osw", features, links=[(2, 1, 1, 1, 0.1, 0.1), (3, 1, 1, 1, 0.1, 0.1)])
    edit_osw(
        path,
        """INSERT INTO PEPTIDE VALUES (7, 'PEP0', 'P(x)EP0'), (8, 'PEP0', 'PE(x)P0');
        CREATE TABLE SCORE_IPF(FEATURE_ID INT, PEPTIDE_ID INT, PEP REAL, QVALUE REAL);
        INSERT INTO SCORE_IPF VALUES (1, 7, 0.1, 0.01), (2, 7, 0.3, 0.02), (2, 8, 0.3, 0.02), (3, 7, 0.4, 0.03)""",
    )
    rows = table(path, ipf=mode)
    assert rows["id"].tolist() == ids
    assert rows["from_alignment"].tolist() == [0, 1, 1]
    if mode == "augmented":
        assert rows["ipf_FullUniModPeptideName"].tolist() == ["P(x)EP0", "P(x)EP0;PE(x)P0", None]
    else:
        assert rows["transition_group_id"].tolist() == ["P(x)EP0_1", "P(x)EP0_1", "PE(x)P0_1"]


@pytest.mark.parametrize("layout", LAYOUTS)
def test_the_gene_level_works(layout):
    genes = {}
    for sequence, gene in query_osw(
        OSW,
        """SELECT MODIFIED_SEQUENCE, GENE_NAME FROM PEPTIDE JOIN PEPTIDE_GENE_MAPPING ON PEPTIDE.ID = PEPTIDE_ID
        JOIN GENE ON GENE.ID = GENE_ID ORDER BY 2""",
    ):
        genes.setdefault(sequence, []).append(gene)
    peptides = matrix(OSW, top_n=99)
    peptides["Gene"] = [";".join(genes[name]) for name in peptides["FullPeptideName"]]
    expected = peptides.groupby("Gene")[RUN_NAMES].mean().reset_index()
    assert_same(matrix(fixture(layout), level="gene", top_n=99), expected, rtol=1e-6)


@pytest.mark.parametrize("layout", ["osw", "oswpq"])
def test_a_library_without_genes_says_so(layout, tmp_path):
    path = bent(
        layout,
        tmp_path,
        osw="UPDATE GENE SET GENE_NAME = 'NA'",
        rows="SELECT * REPLACE ('NA' AS GENE_NAME) FROM t",
    )
    with pytest.raises(InputError, match="library has no genes"):
        matrix(path, level="gene")


def test_normalising_leaves_ids_and_charges_alone():
    raw, scaled = matrix(OSW, level="precursor"), matrix(OSW, level="precursor", normalization="median")
    raw[RUN_NAMES] /= raw[RUN_NAMES].median()
    assert_same(scaled, raw)


def test_quantile_normalisation_gives_the_runs_one_distribution(tmp_path):
    values = {1: [5, 2, 3, 4], 2: [4, 1, 4, 2], 3: [3, 4, None, 8]}
    features = [(10 * r + p, r, p, 0.01, v) for r in values for p, v in enumerate(values[r]) if v]
    result = matrix(small_osw(tmp_path / "a.osw", features), level="precursor", normalization="quantile")
    # Sorted, and stretched to four values: (2, 3, 4, 5), (1, 2, 4, 4) and (3, 11/3, 16/3, 8).
    a, b, c, d = 2, 26 / 9, 40 / 9, 17 / 3
    expected = [[d, a, b, c], [(c + d) / 2, a, (c + d) / 2, b], [a, (b + c) / 2, np.nan, d]]
    np.testing.assert_allclose(result[["r1", "r2", "r3"]].T, expected)


def test_top_n_within_each_run_holds_for_proteins_too(tmp_path):
    values = {1: [90, 50, 10], 2: [10, 20, 60]}
    features = [(10 * r + p, r, 10 * p, 0.01, v) for r in values for p, v in enumerate(values[r])]
    path = small_osw(tmp_path / "a.osw", features)
    assert matrix(path, level="protein", top_n=2, consistent_top=False).values.tolist() == [["P", 70, 40]]
    # The medians are 50, 35 and 35, and of a tie the first peptide is taken.
    assert matrix(path, level="protein", top_n=2).values.tolist() == [["P", 70, 15]]


def test_a_run_without_features_keeps_its_column(tmp_path):
    result = matrix(small_osw(tmp_path / "a.osw", [(1, 1, 1, 0.01, 5), (2, 2, 1, 0.5, 6)]))
    assert result["r1"].tolist() == [5] and result["r2"].isna().all()


@pytest.mark.parametrize("layout", ["osw", "oswpqd"])
def test_runs_of_one_name_keep_their_own_columns(layout, tmp_path, caplog):
    path = bent(
        layout,
        tmp_path,
        osw="UPDATE RUN SET FILENAME = 'a'",
        rows="SELECT * REPLACE ('a' AS FILENAME) FROM t",
    )
    names = {name: f"a_{run_id}" for name, run_id in zip(RUN_NAMES, RUN_IDS, strict=True)}
    assert_same(matrix(path), matrix(OSW).rename(columns=names))
    assert "not unique" in caplog.text


def test_split_tables_go_to_the_folder_of_out(tmp_path, monkeypatch):
    (tmp_path / "out").mkdir()
    monkeypatch.chdir(tmp_path)
    export("tsv", "--in", OSW, "--format", "legacy_split", "--out", "out/any.tsv")
    written = sorted(path.relative_to(tmp_path).as_posix() for path in tmp_path.rglob("*.tsv"))
    assert written == ["out/run_1.tsv", "out/run_2.tsv", "out/run_3.tsv"]


def test_the_default_output_replaces_only_the_suffix(tmp_path):
    folder = tmp_path / "a.osw.d"
    folder.mkdir()
    export("tsv", "--in", copy_of(OSW, folder, "b.osw.v2.osw"), "--csv")
    assert sorted(path.name for path in folder.iterdir()) == ["b.osw.v2.csv", "b.osw.v2.osw"]


@needs_real_data
def test_annotations_are_kept_where_the_charge_is_unknown():
    rows = table(REAL / "strep" / "strep.osw")
    assert rows["aggr_Fragment_Annotation"].iloc[0] == "192;193;194;195;196;197"
    assert rows["aggr_Fragment_Annotation"].str.count(";").equals(rows["aggr_Peak_Area"].str.count(";"))
