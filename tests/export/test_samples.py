"""Pairs, fractions and labels reach the statistics as they were meant."""

import json

import pytest

from pyprophet_alignexport import ExportConfig, InputError, OptionError
from tests.places import REAL, needs_real_data
from tests.tools import LAYOUTS, OSW, bent, edit_osw, export, matrix, read_text, small_osw, table

CASES = REAL / "cases"
THREE_RUNS = "Run,Condition,BioReplicate\nr1,A,1\nr2,A,2\nr3,B,3\n"
TRIPLE = {"AK": [1, 2, 3], "AK(UniMod:481)": [10, 20, 30], "AK(UniMod:259)": [100, 200, 300]}


def study(folder, intensities, proteins=None, script=""):
    """Write an OSW from each sequence's intensity in each run. A peptide has one precursor and one fragment."""
    features = [
        (100 * peptide + run, run, 10 * peptide + 2, 0.001, value)
        for peptide, values in enumerate(intensities.values(), 1)
        for run, value in enumerate(values, 1)
        if value
    ]
    proteins = proteins and {peptide: [name] for peptide, name in enumerate(proteins, 1)}
    names = "".join(
        f"UPDATE PEPTIDE SET MODIFIED_SEQUENCE = '{name}', "
        f"UNMODIFIED_SEQUENCE = '{name.replace('[', '(').partition('(')[0]}' WHERE ID = {peptide};"
        for peptide, name in enumerate(intensities, 1)
    )
    fragments = """
        CREATE TABLE TRANSITION AS SELECT ID, 'y' TYPE, 4 ORDINAL, 1 CHARGE, 1 DETECTING, 0 DECOY FROM PRECURSOR;
        CREATE TABLE FEATURE_TRANSITION AS SELECT FEATURE_ID, PRECURSOR_ID TRANSITION_ID, AREA_INTENSITY
            FROM FEATURE JOIN FEATURE_MS2 ON ID = FEATURE_ID;"""
    return edit_osw(small_osw(folder / "study.osw", features, proteins=proteins), names + fragments + script)


def downstream(tool, path, design=THREE_RUNS, *options):
    if isinstance(design, str):
        (path.parent / "design.csv").write_text(design)
        design = path.parent / "design.csv"
    result = export(tool, "--in", path, "--design", design, "--out", "-", *options)
    return read_text(result), result.stderr


def warnings(log):
    return [line for line in log.splitlines() if line.startswith("Warning")]


def rows(frame):
    return frame.to_numpy().tolist()


@needs_real_data
def test_a_patient_is_one_replicate_in_both_conditions():
    long, log = downstream("msstats", CASES / "paired.osw", CASES / "paired.sdrf.tsv")
    assert long.groupby("BioReplicate")["Condition"].nunique().to_dict() == {
        f"patient {i}": 2 for i in range(1, 9)
    }
    assert "Design: 2 conditions: normal (8 samples), tumour (8); paired." in log
    assert not warnings(log)


FRACTIONS = "Run,Condition,BioReplicate,Fraction\nr1,A,a,1\nr2,A,a,2\nr3,B,b,1.0\nr4,B,b,2\n"


def test_triqler_gets_the_sum_of_a_samples_fractions(tmp_path):
    """The part of AK that spilt has the better score. The second peak group of CK is noise, as is all of DK."""
    scores = """UPDATE SCORE_MS2 SET SCORE = 9 WHERE FEATURE_ID = 102;
        UPDATE SCORE_MS2 SET SCORE = 0, QVALUE = 0.3 WHERE FEATURE_ID IN (201, 301);
        UPDATE SCORE_MS2 SET SCORE = 0.5, QVALUE = 0.2 WHERE FEATURE_ID = 302;"""
    intensities = {"AK": [80, 20, 100, None], "CK": [7, 50, None, 50], "DK": [3, 4, None, None]}
    path = study(tmp_path, intensities, script=scores)
    result, _ = downstream("triqler", path, FRACTIONS, "--max_rs_peakgroup_qvalue", 0.5)
    assert rows(result[["peptide", "run", "condition", "searchScore", "intensity"]]) == [
        ["AK", "a", "A", 9, 100],
        ["AK", "b", "B", 1, 100],
        ["CK", "a", "A", 1, 50],
        ["CK", "b", "B", 1, 50],
        ["DK", "a", "A", 0.5, 4],
    ]
    result, log = downstream("triqler", path, FRACTIONS.replace("BioReplicate", "Note"))
    assert result["run"].nunique() == 4
    assert "will take each fraction for a sample" in log


@needs_real_data
def test_eighteen_fractions_are_six_runs_with_no_false_change():
    result, _ = downstream("triqler", CASES / "fractions.osw", CASES / "fractions.tsv")
    assert sorted(set(result["run"])) == [f"s{i}" for i in range(6)]
    means = result.pivot_table("intensity", ["proteins", "peptide"], "condition")
    is_changed = means.index.get_level_values("proteins").isin([f"P{i}" for i in range(10)])
    error = means["B"] / means["A"] / (1 + 3 * is_changed)
    assert error.between(0.5, 2).all()


def test_repeat_injections_get_a_warning_where_a_tool_cannot_take_them(tmp_path):
    path = study(tmp_path, {"AK": [1, 2, 3, 4]})
    repeats = FRACTIONS.replace("B,b", "A,a")
    assert "repeat injections" not in downstream("msstats", path, FRACTIONS)[1]
    assert "MSstats fails on fractions with repeat injections" in downstream("msstats", path, repeats)[1]
    assert not warnings(downstream("msstats", path, repeats.replace("Fraction", "Day"))[1])
    result, log = downstream("triqler", path, repeats)
    assert rows(result[["run", "intensity"]]) == [["a_1", 3], ["a_2", 7]]
    assert "takes repeat injections for biological replicates" in log


def test_msstats_is_told_of_fractions_that_do_not_make_a_sample(tmp_path):
    path = study(tmp_path, {"AK": [1, 2, 3, 4]})
    log = downstream("msstats", path, FRACTIONS.replace("r4,B,b", "r4,B,c"))[1]
    assert "lack some of the 2 fractions, and so the peptides in them: b, c." in log
    assert "there are 4, but only 2 of a fraction" in log


def test_a_standard_that_a_run_misses(tmp_path):
    path = study(tmp_path, {"AK": [1, 2, 3], "AK(UniMod:259)": [5, None, 5]})
    [warning] = warnings(downstream("msstats", path)[1])
    assert "drop the 1 run(s) without any: r2." in warning and "--label L" in warning
    for label, intensities in (("L", [1, 2, 3]), ("H", [5, 5])):
        long, log = downstream("msstats", path, THREE_RUNS, "--label", label)
        assert rows(long[["IsotopeLabelType", "Intensity"]]) == [["L", value] for value in intensities]
        assert not warnings(log)


@needs_real_data
def test_one_standard_among_ninety_peptides():
    inputs = ("msstats", CASES / "one_standard.osw", CASES / "one_standard.tsv")
    [warning] = warnings(downstream(*inputs)[1])
    assert "1 of 90 peptides" in warning and "B2.mzML, B3.mzML" in warning
    long, log = downstream(*inputs, "--label", "L")
    assert set(long["IsotopeLabelType"]) == {"L"} and len(long) == 90 * 6 * 4
    assert not warnings(log)


@pytest.mark.parametrize(
    ("options", "light", "heavy"),
    [(["L,M"], 1, 10), (["m", "--label", "l"], 1, 10), (["H,M"], 10, 100), (["L,H"], 1, 100)],
)
def test_the_heavier_of_two_labels_is_written_as_heavy(tmp_path, options, light, heavy):
    long, log = downstream("msstats", study(tmp_path, TRIPLE), THREE_RUNS, "--label", *options)
    columns = ["PeptideSequence", "FragmentIon", "IsotopeLabelType", "Intensity"]
    assert rows(long.query("Run == 'r1'")[columns]) == [
        ["AK", "y4_1", "L", light],
        ["AK", "y4_1", "H", heavy],
    ]
    assert not warnings(log)


def test_two_labels_that_are_left_of_three_are_light_and_heavy(tmp_path):
    path = study(tmp_path, TRIPLE, script="UPDATE SCORE_MS2 SET QVALUE = 0.5 WHERE FEATURE_ID > 300")
    long, _ = downstream("msstats", path)
    assert rows(long.query("Run == 'r1'")[["IsotopeLabelType", "Intensity"]]) == [["L", 1], ["H", 10]]


def test_a_label_is_a_step_of_the_funnel_in_every_export(tmp_path):
    path = study(tmp_path, TRIPLE)
    assert table(path, label="M")["Intensity"].tolist() == [10, 20, 30]
    assert rows(matrix(path, level="protein", label="M")) == [["P", 10, 20, 30]]
    assert rows(matrix(path, level="protein", label=["L", "M"])) == [
        ["P", "L", 1, 2, 3],
        ["P", "M", 10, 20, 30],
    ]
    result, log = downstream("triqler", path, THREE_RUNS, "--label", "M", "--summary", tmp_path / "s.json")
    assert result["intensity"].tolist() == [10, 20, 30]
    assert "- 6  removed: isotope label not M" in log and "will mix" not in log
    removed = json.loads((tmp_path / "s.json").read_text())["funnel"]["removed"]
    assert {"filter": "label", "base": 6, "recovered": 0} in removed


@pytest.fixture(scope="module")
def whole():
    return table(OSW, transition_quantification=False)


@pytest.mark.parametrize("layout", LAYOUTS)
def test_every_layout_keeps_one_label(layout, whole, tmp_path):
    sequence = whole["Sequence"][0]
    new = f"CASE UNMODIFIED_SEQUENCE WHEN '{sequence}' THEN 'AK[+8.014]' ELSE MODIFIED_SEQUENCE END"
    script = f"UPDATE PEPTIDE SET MODIFIED_SEQUENCE = {new}"
    path = bent(layout, tmp_path, osw=script, rows=f"SELECT * REPLACE ({new} AS MODIFIED_SEQUENCE) FROM t")
    heavy = table(path, label="H", transition_quantification=False)
    assert set(heavy["id"]) == set(whole["id"][whole["Sequence"] == sequence])


def test_a_label_that_cannot_apply(tmp_path, whole, caplog):
    for label in ("heavy", "L,M,H", "", 1):
        with pytest.raises(OptionError, match="one or two of L, M and H"):
            ExportConfig(label=label)
    with pytest.raises(InputError, match="has nothing for --label M; its labels are L, H"):
        table(study(tmp_path, {"AK": [1], "AK(UniMod:259)": [2]}), label="L,M")
    assert len(table(OSW, label="L")) == len(whole)
    assert "--label changes nothing" in caplog.text


@pytest.mark.parametrize(
    ("sequences", "proteins", "expected"),
    [
        (["AK", "AK[+8.014]"], "PP", [["P", "H", 20], ["P", "L", 10]]),
        (["AC(UniMod:105)", "AC(UniMod:106)"], "PP", [["P", "H", 20], ["P", "L", 10]]),
        (["AR", "CK(UniMod:259)"], "PP", [["P", "H", 20], ["P", "L", 10]]),
        (["AK", "CK(UniMod:259)"], "PQ", [["P", 10], ["Q", 20]]),
        (["AA", "CK(UniMod:259)"], "PP", [["P", 15]]),
        (
            ["PR", "PR(UniMod:267)", "P(UniMod:268)R(UniMod:267)"],
            "PPP",
            [["P", "H", 20], ["P", "H+Pro", 30], ["P", "L", 10]],
        ),
    ],
    ids=[
        "mass",
        "ICAT",
        "no twin",
        "all heavy beside a standard",
        "all heavy but the last peptide",
        "proline",
    ],
)
def test_certain_labels_are_kept_apart(tmp_path, caplog, sequences, proteins, expected):
    path = study(tmp_path, {name: [10 * i] for i, name in enumerate(sequences, 1)}, proteins)
    assert rows(matrix(path, level="protein")) == expected
    assert "WARNING" not in caplog.text


@pytest.mark.parametrize(
    ("sequences", "warning"),
    [
        (["AK", "AK[+8.050]"], "such as AK[+8.050], have what looks like an isotope label"),
        (["AK", "AK(SILAC-K-H)"], "such as AK(SILAC-K-H), have what looks like an isotope label"),
        (["AK(UniMod:481)", "CK(UniMod:259)"], "AK(UniMod:481) and CK(UniMod:259) both count as the label H"),
    ],
)
def test_a_doubtful_label_gets_a_warning_with_an_example(tmp_path, caplog, sequences, warning):
    matrix(study(tmp_path, {name: [1] for name in sequences}), level="protein")
    assert warning in caplog.text


def test_one_sequence_and_charge_at_two_masses(tmp_path, caplog):
    script = """UPDATE PRECURSOR_PEPTIDE_MAPPING SET PEPTIDE_ID = 1;
        ALTER TABLE PRECURSOR ADD PRECURSOR_MZ REAL; UPDATE PRECURSOR SET PRECURSOR_MZ = 500 + (ID > 20) * 1.5"""
    path = study(tmp_path, {"AK": [1], "CK": [2]}, script=script)
    assert len(matrix(path, level="precursor")) == len(table(path)) == 2
    assert "several m/z" not in caplog.text
    matrix(path)
    assert "as AK/2 has 500.000 and 501.500" in caplog.text


def test_filters_that_did_not_apply_are_said_not_to(tmp_path):
    def exported(path, *options):
        log = export("tsv", "--in", path, "--out", "-", "--summary", tmp_path / "s.json", *options).stderr
        return log, json.loads((tmp_path / "s.json").read_text())["not_applied"]

    path = study(tmp_path, {"AK": [1]})
    log, skipped = exported(path)
    assert log.count("Not applied: the global peptide and protein q-value filters.") == 1
    assert "no global peptide scores" in skipped["max_global_peptide_qvalue"]
    assert "no global protein scores" in skipped["max_global_protein_qvalue"]
    assert "Not applied" not in exported(path, "--no-peptide", "--no-protein")[0]
    log, skipped = exported(OSW)
    assert "Not applied" not in log
    assert not {"max_global_peptide_qvalue", "max_global_protein_qvalue"} & set(skipped)
