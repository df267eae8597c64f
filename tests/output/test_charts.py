"""Where a chart puts its marks and ticks."""

import math

import pytest

from pyprophet_alignexport.output.charts import Axis, Chart, Pen

PEN = Pen("black")


def test_marks_are_scaled_and_kept_inside_and_gaps_left_out():
    chart = Chart("", Axis("", 0, 10, ticks={}), Axis("", 0, 4, ticks={}), width=124, height=100)
    chart.line([0, 5, math.nan, 20], [0, 1, 2, 4], PEN)
    chart.bars((1, 2), (-math.inf, 3), PEN)
    chart.dots(math.nan, 1, PEN, key="nothing")
    drawing = chart.drawing()
    assert (drawing.left, drawing.right, drawing.top, drawing.bottom) == (8, 108, 8, 108)
    assert [path for _, path in drawing.paths] == ["M8 108 58 83 108 8", "M18 108H28V33H18z"]
    assert chart.legend == {}


@pytest.mark.parametrize(
    ("axis", "values", "expected"),
    [
        (Axis("", 0, kind="count"), [4321], ["0", "1,000", "2,000", "3,000", "4,000"]),
        (Axis("", 0, kind="count"), [2], ["0", "1", "2"]),
        (Axis("", 0, kind="count"), [0], ["0", "1"]),
        (Axis("", 0, 0.02, "share"), [], ["0.0%", "0.5%", "1.0%", "1.5%", "2.0%"]),
        (Axis(), [-0.2, 0.2], ["-0.2", "-0.1", "0.0", "0.1", "0.2"]),
        (Axis(), [7, 7], ["6.0", "6.5", "7.0", "7.5", "8.0"]),
    ],
)
def test_ticks_are_round_numbers(axis, values, expected):
    chart = Chart("", Axis(), axis)
    chart.dots(0, values, PEN)
    assert [tick.text for tick in chart.drawing().y_ticks] == expected
