"""Protein and gene quantities: the right ions, labels kept apart, groups and counts."""

import numpy as np
import pytest

from pyprophet_alignexport import ExportConfig, OptionError
from tests.places import REAL, needs_real_data
from tests.tools import (
    OSW,
    assert_same,
    bent,
    copy_of,
    edit_osw,
    edit_parquet,
    export,
    fixture,
    matrix,
    read_text,
    refusal,
    run,
    small_osw,
    table,
)

NAN = np.nan
LAYOUTS = ("osw", "parquet", "oswpqd")  # A folder of one run is read as a folder of several is.
FIXTURE_DESIGN = "Run,Condition,BioReplicate\nrun_1,A,1\nrun_2,B,2\nrun_3,B,3\n"


def study(folder, intensities, *, proteins=None, script=""):
    """Write an OSW from each precursor's intensity by run. The feature of a run r is 10 x precursor + r."""
    features = [
        (10 * precursor + r, r, precursor, 0.01, value)
        for precursor, values in intensities.items()
        for r, value in enumerate(values, 1)
        if value is not None
    ]
    return edit_osw(small_osw(folder / "a.osw", features, proteins=proteins), script)


def transitions(rows):
    """Return SQL for (id, precursor, ordinal, quantifying, decoy, area in run 1, area in run 2)."""
    return f"""
        CREATE TABLE GIVEN(ID INT, P INT, ORDINAL INT, QUANTIFYING INT, DECOY INT, A REAL, B REAL);
        INSERT INTO GIVEN VALUES {", ".join(map(str, rows))};
        CREATE TABLE TRANSITION AS SELECT ID, 'y' TYPE, ORDINAL, 1 CHARGE, 1 DETECTING, QUANTIFYING, DECOY FROM GIVEN;
        CREATE TABLE FEATURE_TRANSITION AS SELECT 10 * P + 1 FEATURE_ID, ID TRANSITION_ID, A AREA_INTENSITY FROM GIVEN
            UNION ALL SELECT 10 * P + 2, ID, B FROM GIVEN;"""


def sequences(*modified):
    """Return SQL that names the peptides 1, 2 and so on. A label is the last thing in a name."""
    return "".join(
        f"UPDATE PEPTIDE SET MODIFIED_SEQUENCE = '{name}', UNMODIFIED_SEQUENCE = '{name.partition('(')[0]}' "
        f"WHERE ID = {i};"
        for i, name in enumerate(modified, 1)
    )


def msstats(path, *arguments, design="Run,Condition,BioReplicate\nr1,A,1\nr2,B,2\n", tool="msstats"):
    (file := path.parent / "design.csv").write_text(design)
    return export(tool, "--in", path, "--design", file, "--out", "-", *arguments)


def rows(frame):
    return frame.round(9).fillna(-1).to_numpy().tolist()


FRAGMENTS = [
    (1, 11, 4, 1, 0, 10, 20),
    (2, 11, 5, 1, 0, 40, 80),
    (3, 11, 6, 0, 0, 900, 9),
    (4, 11, 7, 1, 1, 700, 7),
    (5, 21, 4, 0, 0, 3, 12),
    (6, 21, 5, 0, 0, 27, 108),
    (7, 21, 6, 0, 1, 500, 5),
]


def test_only_quantifying_targets_count_and_a_precursor_without_any_falls_back(tmp_path):
    path = study(tmp_path, {11: [1, 1], 21: [1, 1]}, script=transitions(FRAGMENTS))
    result = msstats(path)
    assert read_text(result)["Intensity"].tolist() == [10, 20, 40, 80, 3, 12, 27, 108]
    assert "1 precursor(s) have no quantifying transitions" in result.stderr
    assert rows(matrix(path, method="maxlfq", ions="fragment").iloc[:, 2:]) == [[20, 40], [9, 36]]
    assert rows(matrix(path, method="directlfq", ions="fragment").iloc[:, 2:]) == [[50, 100], [30, 120]]
    assert table(path)["aggr_Peak_Area"][0] == "10.0;40.0;900.0;700.0"


def test_a_quantifying_transition_needs_no_score_but_must_not_fail_one(tmp_path):
    scores = """CREATE TABLE SCORE_TRANSITION(FEATURE_ID INT, TRANSITION_ID INT, PEP REAL);
        INSERT INTO SCORE_TRANSITION VALUES (112, 2, 0.9), (111, 3, 0.1), (111, 4, 0.1), (211, 5, 0.1), (212, 5, 0.9)"""
    path = study(tmp_path, {11: [1, 1], 21: [1, 1]}, script=transitions(FRAGMENTS) + scores)
    assert read_text(msstats(path))["Intensity"].tolist() == [10, 20, 40, 3]


@pytest.mark.parametrize("layout", LAYOUTS)
def test_every_layout_leaves_out_decoy_and_identifying_transitions(layout, tmp_path):
    script = "UPDATE TRANSITION SET DECOY = DECOY OR ID % 6 = 0, QUANTIFYING = ID % 6 <> 1"
    path = bent(layout, tmp_path, osw=script)
    for file in {"osw": [], "parquet": [path]}.get(layout, path.rglob("transition_features.parquet")):
        flags = "TRANSITION_ID % 6 = 0 AS TRANSITION_DECOY, TRANSITION_ID % 6 <> 1 AS TRANSITION_DETECTING"
        edit_parquet(file, f"SELECT * REPLACE ({flags}) FROM t")
    whole = read_text(msstats(copy_of(OSW, tmp_path, "whole.osw"), design=FIXTURE_DESIGN))
    expected = whole[whole["FragmentIon"].str.split("_").str[0].astype(int) % 6 > 1]
    assert_same(read_text(msstats(path, design=FIXTURE_DESIGN)), expected, rtol=1e-6)


def test_decoys_that_were_asked_for_keep_their_own_transitions(tmp_path):
    script = transitions([(1, 11, 4, 1, 1, 10, 20)]) + "UPDATE PRECURSOR SET DECOY = 1"
    path = study(tmp_path, {11: [1, 1]}, script=script)
    assert read_text(msstats(path, "--no-exclude-decoys"))["Intensity"].tolist() == [10, 20]


@needs_real_data
def test_a_real_ipf_file_without_its_scores_gives_no_decoy_transition(tmp_path):
    path = edit_osw(
        copy_of(REAL / "osw" / "ipf.osw", tmp_path), "DROP TABLE SCORE_TRANSITION; DROP TABLE SCORE_IPF"
    )
    design = "Run,Condition,BioReplicate\n" + "".join(f"{name},A,1\n" for name in set(table(path)["run_id"]))
    assert len(read_text(msstats(path, design=design))) == 844 - 402


def test_a_recovered_peptidoform_never_displaces_a_base_feature(tmp_path):
    features = [(1, 1, 1, 0.01, 100), (2, 2, 1, 0.01, 14265), (3, 2, 1, 0.2, 483), (4, 3, 1, 0.2, 7)]
    path = small_osw(tmp_path / "a.osw", features, links=[(3, 1, 1, 1, 0.1, 0.1), (4, 1, 1, 1, 0.1, 0.1)])
    edit_osw(
        path,
        """CREATE TABLE SCORE_IPF(FEATURE_ID INT, PEPTIDE_ID INT, PEP REAL, QVALUE REAL);
        INSERT INTO SCORE_IPF VALUES (1, 0, 0.1, 0.1), (2, 0, 0.3, 0.3), (3, 0, 0.01, 0.01), (4, 0, 0.1, 0.1)""",
    )
    assert sorted(table(path)["id"]) == [1, 2, 3, 4]
    assert rows(matrix(path).iloc[:, 2:]) == [[100, 14265, 7]]
    assert sorted(table(path, best_peak_only=True)["id"]) == [1, 2, 4]


GENES = """CREATE TABLE GENE AS SELECT ID, 'G' || PROTEIN_ACCESSION GENE_NAME FROM PROTEIN;
    CREATE TABLE PEPTIDE_GENE_MAPPING AS SELECT PEPTIDE_ID, PROTEIN_ID GENE_ID FROM PEPTIDE_PROTEIN_MAPPING;"""


def test_a_constant_standard_does_not_hide_a_change(tmp_path):
    fragments = [(1, 11, 4, 1, 0, 10, 80), (2, 21, 4, 1, 0, 500, 500), (3, 21, 5, 1, 0, 7, 7)]
    script = sequences("AK", "AK(Label:13C(6)15N(2))") + GENES + transitions(fragments)
    path = study(tmp_path, {11: [100, 800], 21: [5000, 5000]}, script=script)
    for method in ("topn", "maxlfq", "directlfq"):
        proteins = matrix(path, level="protein", method=method)
        assert rows(proteins) == [["P", "H", 5000, 5000], ["P", "L", 100, 800]]
    assert list(proteins) == ["ProteinName", "Label", "r1", "r2"]
    assert rows(matrix(path, level="gene")) == [["GP", "H", 5000, 5000], ["GP", "L", 100, 800]]
    assert "Label" not in matrix(path)
    pairs = read_text(msstats(path)).query("Run == 'r2'")
    assert rows(pairs[["PeptideSequence", "FragmentIon", "IsotopeLabelType", "Intensity"]]) == [
        ["AK", "y4_1", "L", 80],
        ["AK", "y4_1", "H", 500],
        ["AK", "y5_1", "H", 7],
    ]
    assert "will mix light and heavy" in msstats(path, tool="triqler").stderr


def test_three_labels_and_fragments_that_only_an_id_tells_apart(tmp_path):
    fragments = [
        (1, 11, 4, 1, 0, 1, 1),
        (2, 11, 4, 1, 0, 2, 2),
        (3, 21, 4, 1, 0, 3, 3),
        (4, 31, 4, 1, 0, 4, 4),
    ]
    script = sequences("AK", "AK(UniMod:481)", "AK(UniMod:259)") + transitions(fragments)
    path = study(tmp_path, {11: [1, 2], 21: [3, 4], 31: [5, 6]}, script=script)
    assert rows(matrix(path, level="protein")) == [["P", "H", 5, 6], ["P", "L", 1, 2], ["P", "M", 3, 4]]
    result = msstats(path)
    assert read_text(result).query("Run == 'r1'")["FragmentIon"].tolist() == [
        "1_y4_1",
        "2_y4_1",
        "y4_1",
        "y4_1",
    ]
    assert (
        "2 transition(s) have no ion type" in result.stderr and "two isotope labels at most" in result.stderr
    )


def test_labels_go_by_the_file_and_not_by_what_passed(tmp_path):
    intensities = {11: [1, 1], 21: [10, 10], 31: [30, 50]}
    hidden = "UPDATE SCORE_MS2 SET QVALUE = 0.5 WHERE FEATURE_ID < 200;"
    path = study(tmp_path, intensities, script=sequences("AK", "AK(UniMod:259)", "CK") + hidden)
    assert rows(matrix(path, level="protein")) == [["P", "H", 10, 10], ["P", "L", 30, 50]]
    assert rows(matrix(edit_osw(path, sequences("DK")), level="protein")) == [
        ["P", "H", 10, 10],
        ["P", "L", 30, 50],
    ]


@pytest.mark.parametrize("layout", LAYOUTS)
def test_every_layout_has_labels_groups_and_counts(layout, tmp_path):
    """A second peptide of a protein becomes the heavy form of its first."""
    peptides = matrix(OSW, level="precursor", proteotypic=True).groupby("ProteinName")["Sequence"].unique()
    protein = peptides[peptides.map(len) > 1].index[0]
    light, heavy = peptides[protein][:2]
    changes = {
        "MODIFIED_SEQUENCE": f"CASE UNMODIFIED_SEQUENCE WHEN '{heavy}' THEN '{light}(UniMod:259)' "
        f"WHEN '{light}' THEN '{light}' ELSE MODIFIED_SEQUENCE END",
        "UNMODIFIED_SEQUENCE": f"replace(UNMODIFIED_SEQUENCE, '{heavy}', '{light}')",
    }
    path = bent(
        layout,
        tmp_path,
        osw="UPDATE PEPTIDE SET " + ", ".join(f"{name} = {new}" for name, new in changes.items()),
        rows=f"SELECT * REPLACE ({', '.join(f'{new} AS {name}' for name, new in changes.items())}) FROM t",
    )
    result = matrix(path, level="protein", peptide_counts=True, protein_groups="parsimony").query(
        "Label == 'H'"
    )
    assert rows(result.iloc[:, :4]) == [[protein, "H", 1, 1]]
    np.testing.assert_allclose(
        result.iloc[:, 4:], matrix(OSW).query(f"Sequence == '{heavy}'").iloc[:, 2:], 1e-6
    )


def test_a_gene_matrix_applies_the_global_gene_qvalue(tmp_path):
    path = study(tmp_path, {11: [1, 2], 21: [3, 4]}, proteins={1: ["A"], 2: ["B"]}, script=GENES)
    arguments = ["matrix", "--in", path, "--out", "-", "--max_global_gene_qvalue", 0.5]
    assert "it has no global gene scores" in export(*arguments, "--level", "gene").stderr
    assert "not a matrix of --level gene" in export(*arguments).stderr
    edit_osw(
        path,
        """CREATE TABLE SCORE_GENE(CONTEXT TEXT, RUN_ID INT, GENE_ID INT, QVALUE REAL);
        INSERT INTO SCORE_GENE VALUES ('global', NULL, 0, 0.001), ('global', NULL, 1, 0.02),
            ('run-specific', 1, 0, 0)""",
    )
    assert rows(matrix(path, level="gene")) == [["GA", 1, 2]]
    for options in ({"max_global_gene_qvalue": 0.03}, {"gene": False}):
        assert rows(matrix(path, level="gene", **options)) == [["GA", 1, 2], ["GB", 3, 4]]
    assert len(matrix(path, level="protein")) == 2 and not any("gene" in name for name in table(path))
    assert "Gene scores     run-specific, global" in run("inspect", "--in", path).stdout
    strict = refusal("export", "matrix", "--in", path, "--level", "gene", "--max_global_gene_qvalue", 0.0001)
    assert "--max_global_gene_qvalue 0.0011" in strict


@pytest.mark.parametrize("layout", LAYOUTS[1:])
def test_gene_scores_in_parquet(layout, tmp_path):
    genes = matrix(fixture(layout), level="gene", proteotypic=True)
    score = f"if(GENE_NAME = '{genes['Gene'][0]}', 0.5, 0.001)::DOUBLE AS SCORE_GENE_GLOBAL_Q_VALUE"
    path = bent(layout, tmp_path, rows=f"SELECT *, {score} FROM t")
    assert_same(matrix(path, level="gene", proteotypic=True), genes[1:])


def test_fractions_and_plain_labels_reach_the_tools(tmp_path):
    path = study(tmp_path, {11: [1, 1]}, script=transitions(FRAGMENTS[:1]))
    design = "Run,Condition,BioReplicate,Fraction\nr1,+Dox,-a,1\nr2,-/-,b,2\n"
    result = msstats(path, design=design)
    assert [line.split("\t")[6:] for line in result.stdout.splitlines()] == [
        ["Condition", "BioReplicate", "Run", "Fraction", "Intensity"],
        ["+Dox", "-a", "r1", "1", "10.0"],
        ["-/-", "b", "r2", "2", "20.0"],
    ]
    assert "needs at least 3 runs, and there are 2" in result.stderr and "apostrophe" not in result.stderr
    assert read_text(msstats(path, design=design, tool="triqler"))["condition"].tolist() == ["+Dox", "-/-"]


@pytest.mark.parametrize(
    "formulas", [("=A1", "@x"), ("+SUM(A1)", "-2+3+cmd|' /C calc'!A0"), ("+1+1", "-x!A1")]
)
def test_conditions_that_could_run_are_still_escaped(formulas, tmp_path):
    path = study(tmp_path, {11: [1, 1]}, script=transitions(FRAGMENTS[:1]))
    design = "Run,Condition,BioReplicate\nr1,{},1\nr2,{},2\n".format(*formulas)
    assert read_text(msstats(path, design=design))["Condition"].tolist() == [f"'{text}" for text in formulas]


def test_an_sdrf_is_a_design_for_msstats(tmp_path):
    path = study(tmp_path, {11: [1, 1]}, script=transitions(FRAGMENTS[:1]))
    sdrf = "source name\tcomment[data file]\tfactor value[disease]\nm1\tr1.raw\tnormal\nm2\tr2.wiff\tlung cancer\n"
    result = read_text(msstats(path, design=sdrf))
    assert rows(result.iloc[:, 6:]) == [["normal", "m1", "r1", 10], ["lung cancer", "m2", "r2", 20]]


@pytest.fixture
def shared(tmp_path):
    """A has two sequences of its own, one of them in two charges and two forms. C is a subset; D and E are alike."""
    intensities = {
        11: [10, 10],
        12: [10, 10],
        21: [10, 10],
        31: [40, 40],
        41: [70, 70],
        51: [5, 6],
        61: [7, 8],
    }
    proteins = {1: ["A"], 2: ["A"], 3: ["A"], 4: ["A", "B", "C"], 5: ["B"], 6: ["D", "E"]}
    fragments = [(p, p, 4, 1, 0, 1, 1) for p in intensities]
    script = sequences("AM", "AM(UniMod:35)") + GENES + transitions(fragments)
    return study(tmp_path, intensities, proteins=proteins, script=script)


def test_peptides_are_counted_by_sequence(shared):
    result = matrix(shared, level="protein", peptide_counts=True)
    assert list(result)[:3] == ["ProteinName", "Peptides", "ProteotypicPeptides"]
    assert rows(result.iloc[:, :4]) == [
        ["A", 2, 2, 20],
        ["A;B;C", 1, 0, 70],
        ["B", 1, 1, 5],
        ["D;E", 1, 0, 7],
    ]
    assert rows(matrix(shared, level="protein", min_peptides=2)) == [["A", 20, 20]]
    normalised = matrix(shared, level="protein", min_peptides=2, normalization="median")
    assert rows(normalised) == [["A", round(20 / 13.5, 9), round(20 / 14, 9)]]
    assert refusal("export", "matrix", "--in", shared, "--level", "gene", "--min_peptides", 3).endswith(
        "peptides 2"
    )


def test_parsimony_puts_no_protein_in_two_rows(shared):
    options = {"protein_groups": "parsimony", "top_n": 4}
    assert rows(matrix(shared, level="protein", peptide_counts=True, **options)) == [
        ["A", 3, 2, 32.5, 32.5],
        ["B", 1, 1, 5, 6],
        ["D;E", 1, 0, 7, 8],
    ]
    assert matrix(shared, level="gene", **options)["Gene"].tolist() == ["GA", "GB", "GD;GE"]
    assert matrix(shared, level="precursor", **options)["ProteinName"].tolist() == [*"AAAAAB", "D;E"]
    long = read_text(msstats(shared, "--protein_groups", "parsimony"))
    assert long["ProteinName"].value_counts().to_dict() == {"A": 10, "B": 2, "D;E": 2}
    ignored = export("matrix", "--in", shared, "--protein_groups", "parsimony", "--out", "-")
    assert "--protein_groups parsimony is ignored" in ignored.stderr


@pytest.mark.parametrize(
    "options",
    [
        {"peptide_counts": True},
        {"min_peptides": 2},
        {"level": "protein", "min_peptides": 0},
        {"level": "precursor", "method": "directlfq"},
    ],
)
def test_options_that_cannot_apply_are_refused(options):
    with pytest.raises(OptionError):
        ExportConfig(**options)


def test_directlfq_says_which_cells_it_cannot_fill(tmp_path):
    path = study(tmp_path, {11: [1, 2, None], 21: [10, 20, None], 31: [None, None, 33]})
    result = export("matrix", "--in", path, "--level", "protein", "--method", "directlfq", "--out", "-")
    assert rows(read_text(result)) == [["P", 22, 44, -1]]
    assert "1 cell(s) stay empty" in result.stderr


@pytest.mark.parametrize(("method", "first"), [("topn", 3), ("maxlfq", 8**0.5), ("directlfq", 6)])
def test_ratio_normalisation_is_not_misled_by_missing_values(method, first, tmp_path):
    """The loads are 1, 1/2 and 4. The second run has lost the weak protein, so its median is the highest."""
    intensities = {11: [2, None, 8], 21: [4, None, 16], 31: [1000, 500, 4000]}
    path = study(tmp_path, intensities, proteins={1: ["A"], 2: ["A"], 3: ["B"]})
    result = matrix(path, level="protein", method=method, normalization="ratio")
    np.testing.assert_allclose(result.iloc[:, 1:], [[first, NAN, first], [1000] * 3])


def test_ratio_normalisation_warns_of_runs_that_share_nothing(tmp_path):
    path = study(tmp_path, {11: [2, 8, None], 21: [None, None, 5]})
    result = export("matrix", "--in", path, "--level", "precursor", "--normalization", "ratio", "--out", "-")
    assert rows(read_text(result).iloc[:, -3:]) == [[4, 4, -1], [-1, -1, 5]]
    assert "2 sets that share no ion, such as those of r1 and r3" in result.stderr
