"""`--correct_interference`, by hand. The strong runs give the fragments the shares 0.1, 0.2, 0.3 and 0.4."""

import pytest

from tests.studies import design_file, feature_id, study, values
from tests.tools import edit_osw, export, matrix, read_text, table

AREAS = {
    11: [
        [100, 200, 300, 400],
        [200, 400, 600, 800],
        [100, 200, 300, 4000],  # Strong, so it stays; and the median share takes no notice of it.
        [10, 20, 30, 140],  # The estimates are 100, 100, 100 and 350.
        [8, 24, 36, 100],  # They are 80, 120, 120 and 250, whose lower quartile is 110.
    ]
}
QVALUES = {(11, 4): 0.3, (11, 5): 0.02}
LINKS = [(feature_id(11, 4), feature_id(11, 1), 1, 1, 0.01, 0.01)]
DESIGN = "Run,Condition,BioReplicate\n" + "".join(f"r{run},A,{run}\n" for run in range(1, 6))


@pytest.fixture
def path(tmp_path):
    return study(tmp_path, AREAS, qvalues=QVALUES, links=LINKS)


def test_weak_and_recovered_values_are_lowered_and_strong_ones_stay(path):
    corrected = matrix(path, level="precursor", correct_interference=True)
    assert values(corrected, 5) == [[1000, 2000, 4600, 100, 8 + 22 + 33 + 44]]
    assert table(path, correct_interference=True)["Intensity"].tolist() == [1000, 2000, 4600, 200, 168]


def test_the_precursor_stays_on_the_scale_of_its_intensity(path):
    edit_osw(path, "UPDATE FEATURE_MS2 SET AREA_INTENSITY = 3 * AREA_INTENSITY")
    assert values(matrix(path, level="precursor", correct_interference=True), 5)[0][3] == 300


def test_msstats_and_triqler_get_the_corrected_values(path):
    options = (
        "--in",
        path,
        "--design",
        design_file(path.parent, DESIGN),
        "--out",
        "-",
        "--correct_interference",
    )
    fragments = read_text(export("msstats", *options)).query("Run == 'r5'")
    assert fragments["Intensity"].tolist() == pytest.approx([8, 22, 33, 44])
    assert read_text(export("triqler", *options))["intensity"].tolist() == pytest.approx(
        [1000, 2000, 4600, 100, 107]
    )


def test_what_has_no_pattern_stays_and_is_counted(tmp_path):
    areas = {
        11: [[100, 300, 0], [0, 30, 50]],  # Only one fragment has an area in both.
        21: [[10, 20], [10, 90]],  # No run is strong.
        31: [[100, 100, 200], [10, 0, 20]],  # It fits: an empty fragment does not pull the others down.
    }
    path = study(tmp_path, areas, qvalues=dict.fromkeys([(11, 2), (21, 1), (21, 2), (31, 2)], 0.02))
    result = export("matrix", "--in", path, "--level", "precursor", "--correct_interference", "--out", "-")
    assert values(read_text(result), 2) == [[400, 80], [30, 100], [400, 30]]
    assert "0 of 4 weak" in result.stderr and "3 of them stay as measured" in result.stderr


def test_without_fragments_it_says_so_and_goes_on(path):
    edit_osw(path, "DROP TABLE FEATURE_TRANSITION")
    result = export("matrix", "--in", path, "--level", "precursor", "--correct_interference", "--out", "-")
    assert values(read_text(result), 5) == [[1000, 2000, 4600, 200, 168]]
    assert "--correct_interference cannot apply" in result.stderr


@pytest.mark.parametrize("command", ["matrix", "msstats"])
def test_uncorrected_recovered_values_get_one_line_that_names_the_cure(path, command):
    def lines(*options):
        log = export(
            command, "--in", path, "--design", design_file(path.parent, DESIGN), "--out", "-", *options
        )
        return [line for line in log.stderr.splitlines() if "too high" in line]

    [line] = lines()
    assert "--correct_interference" in line
    assert lines("--correct_interference") == lines("--no-use_alignment") == []
