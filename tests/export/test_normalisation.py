"""Normalising by ratios: along the gradient, with blanks, labels and fractions, and on a list of proteins."""

import numpy as np
import pytest

from pyprophet_alignexport import ExportConfig, OptionError
from tests.places import REAL, needs_real_data
from tests.studies import design_file, study, values
from tests.tools import edit_osw, export, matrix, read_text, refusal

BY_RATIOS = pytest.mark.parametrize("method", ["ratio", "local"])
CASES = REAL / "cases"


def precursors(path, method, *options):
    return export(
        "matrix", "--in", path, "--level", "precursor", "--normalization", method, "--out", "-", *options
    )


def ions(count):
    return range(11, 10 * count + 2, 10)


def sagging(folder):
    """800 precursors in order of time. The second run's spray gives a quarter of the signal for the last 400."""
    areas = {p: [64, 64 if i < 400 else 16] for i, p in enumerate(ions(800))}
    return study(folder, areas, times={(p, run): p for p in areas for run in (1, 2)})


def test_local_follows_the_gradient(tmp_path):
    found = np.array(values(read_text(precursors(sagging(tmp_path), "local")), 2))
    assert found[:250] == pytest.approx(64, rel=0.01)
    assert found[-250:] == pytest.approx(32, rel=0.01)  # The geometric mean of 64 and 16.


@pytest.mark.parametrize("time", ["NULL", "100"])
def test_without_times_local_gives_one_factor_and_says_so(tmp_path, time):
    result = precursors(edit_osw(sagging(tmp_path), f"UPDATE FEATURE SET EXP_RT = {time}"), "local")
    found = np.array(values(read_text(result), 2))
    assert len(set(found[:, 0])) == 1 and found[0, 1] == pytest.approx(4 * found[-1, 1], abs=0.01)
    assert "2 run(s) have no times" in result.stderr


def test_changed_precursors_have_little_say_in_local(tmp_path):
    rng = np.random.default_rng(0)
    change = np.where(np.arange(900) % 3 == 0, 4, 1)[:, None] ** np.array([0, 0, 0, 1, 1, 1])
    areas = 1000 * change * 2 ** rng.normal(0, 0.2, (900, 6))
    path = study(tmp_path, dict(zip(ions(900), areas.tolist(), strict=True)))

    def false_change(method):
        log2 = np.log2(values(read_text(precursors(path, method)), 6))[change[:, -1] == 1]
        return abs(log2[:, 3:].mean() - log2[:, :3].mean())

    assert false_change("local") < 0.06 and false_change("ratio") > 0.12


def test_msstats_takes_local(tmp_path):
    path = study(tmp_path, {11: [[1, 3], [4, 12]], 21: [[5, 5], [20, 20]]})
    design = design_file(tmp_path, "Run,Condition,BioReplicate\nr1,A,1\nr2,B,2\n")
    rows = read_text(
        export("msstats", "--in", path, "--design", design, "--normalization", "local", "--out", "-")
    )
    assert rows["Intensity"].tolist() == pytest.approx([2, 2, 6, 6, 10, 10, 10, 10])


@BY_RATIOS
def test_a_blank_is_left_unscaled_and_named(tmp_path, method):
    areas = {p: [100, 400, 1 if p < 30 else None] for p in ions(30)}
    result = precursors(study(tmp_path, areas), method)
    assert values(read_text(result), 3)[0] == [200, 200, 1]
    assert "left unscaled: r3." in result.stderr


@BY_RATIOS
def test_a_peptides_labels_are_summed_to_find_the_factors(tmp_path, method):
    """Heavy replaces light. The second run has four times the load."""
    path = study(tmp_path, {12: [90, 4 * 20], 22: [10, 4 * 80]})
    edit_osw(
        path,
        """UPDATE PEPTIDE SET UNMODIFIED_SEQUENCE = 'PEPK', MODIFIED_SEQUENCE = 'PEPK';
        UPDATE PEPTIDE SET MODIFIED_SEQUENCE = 'PEPK(UniMod:259)' WHERE ID = 2""",
    )
    result = precursors(path, method)
    assert values(read_text(result), 2) == [[180, 40], [20, 160]]
    assert "labels are summed" in result.stderr
    assert "sees only --label L" in precursors(path, method, "--label", "L").stderr


@pytest.fixture
def spiked(tmp_path):
    """S is constant, at a load of 1 and 4. All else is eightfold up, and so is a peptide that S shares."""
    areas = {p: [10, 40] if p < 60 else [10, 320] for p in ions(20)}
    proteins = {p // 10: ["S"] if p < 60 else ["S", "X"] if p < 130 else ["X"] for p in areas}
    return study(tmp_path, areas, proteins=proteins)


@BY_RATIOS
def test_normalize_on_rests_on_the_listed_proteins(spiked, method):
    (listed := spiked.parent / "list.txt").write_text("S\nGHOST\n")
    result = precursors(spiked, method, "--normalize_on", listed)
    found = values(read_text(result), 2)
    assert (found[0], found[-1]) == ([20, 20], [20, 160])
    assert "match no exported protein: GHOST" in result.stderr


def test_a_list_that_leaves_too_few_ions_is_refused(spiked):
    (listed := spiked.parent / "list.txt").write_text("S\n")
    edit_osw(spiked, "DELETE FROM SCORE_MS2 WHERE FEATURE_ID = 1101")
    options = ("export", "matrix", "--in", spiked, "--normalize_on", listed)
    assert "have 4 precursor(s)" in refusal(*options, "--normalization", "ratio")
    assert "needs --normalization" in refusal(*options)
    assert "is an input" in refusal(*options, "--normalization", "ratio", "--out", listed)


FRACTIONS = "Run,Sample,Fraction\nr1,a,1\nr2,a,2\nr3,b,1\nr4,b,2\n"


@pytest.mark.parametrize("options", [{"level": "precursor"}, {"method": "weighted", "ions": "fragment"}])
def test_fractions_are_normalised_apart_and_a_spill_shows_no_change(tmp_path, options):
    """Nothing changes. b's first fraction has four times the load, and a spills a fifth of the precursor 11."""
    areas = {11: [[60, 20], [30, 10], [300, 100], None]}
    areas |= {p: [50, None, 200, None] for p in (21, 31, 41)} | {p: [None, 70, None, 70] for p in (51, 61)}
    design = design_file(tmp_path, FRACTIONS)
    found = matrix(
        study(tmp_path, areas), design=design, merge_fractions=True, normalization="ratio", **options
    )
    assert list(found.columns[-2:]) == ["a", "b"]
    assert values(found, 2) == [[200, 200], *[[100, 100]] * 3, *[[70, 70]] * 2]


def test_a_sample_without_the_main_fraction_gets_no_value_from_the_spill(tmp_path):
    design = design_file(tmp_path, "Run,Sample,Fraction\nr1,a,1\nr2,a,2\nr3,b,2\n")
    path = study(tmp_path, {11: [80, 20, 20], 21: [None, 5, 6]})
    assert values(matrix(path, level="precursor", design=design, merge_fractions=True), 2) == [
        [100, None],
        [5, 6],
    ]


def test_merging_needs_a_design_with_fractions(tmp_path):
    with pytest.raises(OptionError, match="needs --design"):
        ExportConfig(merge_fractions=True)
    design = design_file(tmp_path, "Run,Condition\nr1,A\nr2,B\n")
    log = precursors(study(tmp_path, {11: [1, 2]}), "none", "--design", design, "--merge_fractions").stderr
    assert "--merge_fractions cannot apply" in log


@needs_real_data
@BY_RATIOS
def test_the_pulsed_and_the_blank_case(method):
    def factors(name):
        plain, scaled = (
            matrix(CASES / name, level="precursor", normalization=each) for each in ("none", method)
        )
        return (scaled.iloc[:, 5:] / plain.iloc[:, 5:]).median()

    assert factors("pulsed.osw").between(0.97, 1.03).all()
    assert factors("blank.osw")["wash.mzML"] == pytest.approx(1)
