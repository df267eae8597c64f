"""How the plots tell runs apart."""

from types import SimpleNamespace

import numpy as np
import pytest

from pyprophet_alignexport.align.report.plots import RunDrift, named_runs
from pyprophet_alignexport.output.charts import scaled_decoys
from pyprophet_alignexport.output.figures import as_label
from pyprophet_alignexport.output.style import telling_parts


def run_drift(number, shift=1.0, residual=1.0):
    fit = SimpleNamespace(placed_by="features")
    return RunDrift(number, f"run{number}", fit, np.arange(3.0), np.full(3, shift), residual)


@pytest.mark.parametrize("count", [3, 24])
def test_up_to_24_runs_each_have_their_own_look(count):
    styles = named_runs([run_drift(number) for number in range(1, count + 1)])
    assert len({(style.colour, style.dash) for style in styles.values()}) == count


def test_among_1000_runs_those_that_stand_out_have_their_own_colour():
    runs = [run_drift(number) for number in range(1, 1001)]
    runs[499], runs[899] = run_drift(500, shift=-90), run_drift(900, residual=40)
    styles = named_runs(runs)
    assert {500, 900} <= set(styles)
    assert len({style.colour for style in styles.values()}) == len(styles) == 8


@pytest.mark.parametrize(
    ("names", "width", "expected"),
    [
        (["lab_2024_liver_10_SW_filt", "lab_2024_liver_11_SW_filt"], 12, ["10", "11"]),
        (["lab_a_x", "lab_b_x"], 12, ["lab_a_x", "lab_b_x"]),
        (["long_name", "long_name_2"], 4, ["name", "name_2"]),
        (["only_one_name"], 4, ["only_one_name"]),
    ],
)
def test_long_names_keep_the_words_that_differ(names, width, expected):
    assert telling_parts(names, width) == expected


def test_a_label_is_cut_in_the_middle_and_never_math():
    assert as_label("$abcdefghijk", 8) == "\\$ab…hijk"


def test_decoys_are_scaled_to_the_targets_that_score_as_low():
    # The first two bins hold half of the decoys: 40, against 9 targets and one for caution.
    targets, decoys = np.array([2.0, 7, 20, 50]), np.array([8.0, 32, 32, 8])
    assert scaled_decoys(targets, decoys).tolist() == [2, 8, 8, 2]
