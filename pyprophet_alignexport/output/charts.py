"""The reports' charts, as SVG in the page: lines, dots and bars on two linear axes.

Matplotlib takes seconds to draw a report, and its pictures cannot name the run under the pointer.
A chart takes marks in the data's units, and `Chart.drawing` turns them into paths for a template to print.
"""

import math
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ..core.arrays import Floats
from .style import BLACK

# Sizes are in pixels.
FULL = 960
HALF = 472
QUARTER = 228
_LETTER = 7  # The width of a digit in a tick's text.
_LINE = 16
_EDGE = 8
_TICK_SPACING = {"x": 75, "y": 42}
_SLANT = math.sin(math.radians(45))
_DASHES = {"solid": "", "dashed": "6 4", "dotted": "1 4"}

Dash = Literal["solid", "dashed", "dotted"]
_Scale = Callable[[ArrayLike], Floats]


@dataclass(frozen=True)
class Axis:
    """An end that is not given lies a little beyond the marks."""

    label: str = ""
    low: float | None = None
    high: float | None = None
    kind: Literal["number", "count", "share"] = "number"  # Counts get whole ticks; shares, percent.
    ticks: Mapping[float, str] | None = None  # Places and their texts, in place of round numbers.


class Pen(NamedTuple):
    """How a mark is drawn. `size` is a line's width, or a dot's."""

    colour: str
    size: float = 1.6
    dash: Dash = "solid"
    opacity: float = 1.0

    @property
    def dashes(self) -> str:
        return _DASHES[self.dash]


class Mark(NamedTuple):
    """Rows of x and y, in the data's units. A bar is two opposite corners. `hint` shows under the pointer."""

    kind: Literal["line", "dots", "bars"]
    points: Floats
    pen: Pen
    hint: str


class Tick(NamedTuple):
    place: float
    text: str


class Drawing(NamedTuple):
    """A chart in pixels: the edges of its plot, its ticks, and each mark with its SVG path."""

    left: int
    right: int
    top: int
    bottom: int
    height: int
    x_ticks: list[Tick]
    y_ticks: list[Tick]
    is_slanted: bool
    paths: list[tuple[Mark, str]]


class Chart:
    """Add marks, back to front, and give the chart to the templates' ``chart`` macro.

    A point with a NaN is left out. An infinite place is the plot's edge. A `key` puts its mark in the legend.
    `height` is that of the plot, without its texts.
    """

    def __init__(self, title: str, x: Axis, y: Axis, *, width: int = HALF, height: int = 190) -> None:
        self.title = title
        self.x = x
        self.y = y
        self.width = width
        self.height = height
        self.marks: list[Mark] = []
        self.legend: dict[str, Mark] = {}

    def line(self, x: ArrayLike, y: ArrayLike, pen: Pen, *, key: str = "", hint: str = "") -> None:
        self._add(Mark("line", _points(x, y), pen, hint), key)

    def dots(self, x: ArrayLike, y: ArrayLike, pen: Pen, *, key: str = "", hint: str = "") -> None:
        self._add(Mark("dots", _points(x, y), pen, hint), key)

    def bars(
        self,
        x: tuple[ArrayLike, ArrayLike],
        y: tuple[ArrayLike, ArrayLike],
        pen: Pen,
        *,
        key: str = "",
        hint: str = "",
    ) -> None:
        """Add rectangles. `x` and `y` each give where they start and where they end."""
        corners = _points(x[0], y[0], x[1], y[1]).reshape(-1, 2)
        self._add(Mark("bars", corners, pen, hint), key)

    def steps(self, edges: ArrayLike, heights: ArrayLike, pen: Pen, *, key: str = "") -> None:
        """Add the outline of a histogram."""
        self.line(np.repeat(edges, 2)[1:-1], np.repeat(heights, 2), pen, key=key)

    def rule(self, *, x: float | None = None, y: float | None = None, key: str = "") -> None:
        """Add a dashed line across the plot, at `x` or at `y`."""
        across = [-math.inf, math.inf]
        self.line(across if x is None else x, across if y is None else y, Pen(BLACK, 1, "dashed"), key=key)

    def _add(self, mark: Mark, key: str) -> None:
        if len(mark.points):
            self.marks.append(mark)
            if key:
                self.legend.setdefault(key, mark)

    def drawing(self) -> Drawing:
        points = np.concatenate([np.empty((0, 2)), *(mark.points for mark in self.marks)])
        x_range = _range(self.x, points[:, 0])
        y_range = _range(self.y, points[:, 1])
        y_ticks = _ticks(self.y, *y_range, self.height / _TICK_SPACING["y"])
        x_ticks = _ticks(self.x, *x_range, self.width / _TICK_SPACING["x"])
        left = _EDGE + _LINE * bool(self.y.label) + _text_width(y_ticks.values())
        right = self.width - 2 * _EDGE
        longest = _text_width(x_ticks.values())
        is_slanted = self.x.ticks is not None and longest * len(x_ticks) > right - left
        below = _LINE + _EDGE if x_ticks else _EDGE
        if is_slanted:
            below += round(longest * _SLANT)
            left = max(left, round(longest * _SLANT))
        bottom = _EDGE + self.height
        to_x = _scale(x_range, (left, right))
        to_y = _scale(y_range, (bottom, _EDGE))
        return Drawing(
            left=left,
            right=right,
            top=_EDGE,
            bottom=bottom,
            height=bottom + below + _LINE * bool(self.x.label),
            x_ticks=[Tick(float(to_x(place)), text) for place, text in x_ticks.items()],
            y_ticks=[Tick(float(to_y(place)), text) for place, text in y_ticks.items()],
            is_slanted=is_slanted,
            paths=[(mark, _path(mark, to_x, to_y)) for mark in self.marks],
        )


def scaled_decoys(targets: Floats, decoys: Floats) -> Floats:
    """Scale a histogram of decoy scores, so that its lower half holds as many as the targets' does there.

    `align` makes more decoy links than target links. Unscaled, they would make good targets look like chance.
    """
    low = slice(int(np.searchsorted(np.cumsum(decoys), decoys.sum() / 2)) + 1)
    return decoys * (targets[low].sum() + 1) / max(decoys[low].sum(), 1)


def _points(*columns: ArrayLike) -> Floats:
    rows = np.column_stack(np.broadcast_arrays(*columns)).astype(np.float64)
    return rows[~np.isnan(rows).any(axis=1)]


def _range(axis: Axis, places: Floats) -> tuple[float, float]:
    given = [end for end in (axis.low, axis.high) if end is not None]
    values = np.concatenate([given, places])
    values = values[np.isfinite(values)]
    least, most = (values.min(), values.max()) if len(values) else (0, 0)
    margin = 0.04 * (most - least) if most - least > 1e-9 else 1
    low = least - margin if axis.low is None else axis.low
    high = most + margin if axis.high is None else axis.high
    return low, high


def _ticks(axis: Axis, low: float, high: float, about: float) -> Mapping[float, str]:
    """Return `about` as many round numbers between `low` and `high`, each with its text."""
    if axis.ticks is not None:
        return {place: text for place, text in axis.ticks.items() if low <= place <= high}
    rough = max((high - low) / max(about, 3), 1 if axis.kind == "count" else 0)
    power = 10.0 ** math.floor(math.log10(rough))
    step = min((each * power for each in (1, 2, 5, 10)), key=lambda step: abs(math.log(step / rough)))
    places = [i * step for i in range(math.ceil(low / step - 1e-9), math.floor(high / step + 1e-9) + 1)]
    decimals = -math.floor(math.log10(step) + 1e-9)
    form = f".{max(decimals - 2, 0)}%" if axis.kind == "share" else f",.{max(decimals, 0)}f"
    return {place: format(place, form) for place in places}


def _text_width(texts: Iterable[str]) -> int:
    return round(_LETTER * max(map(len, texts), default=0))


def _scale(values: tuple[float, float], pixels: tuple[int, int]) -> _Scale:
    """What lies beyond an end is put at that end."""
    return lambda places: np.interp(np.asarray(places), values, pixels).round(1)


def _path(mark: Mark, to_x: _Scale, to_y: _Scale) -> str:
    points = list(zip(to_x(mark.points[:, 0]).tolist(), to_y(mark.points[:, 1]).tolist(), strict=True))
    if mark.kind == "line":
        return "M" + " ".join(f"{x:g} {y:g}" for x, y in points)
    if mark.kind == "dots":  # A line of no length, with round ends.
        return "".join(f"M{x:g} {y:g}h0" for x, y in points)
    corners = zip(points[::2], points[1::2], strict=True)
    return "".join(f"M{x0:g} {y0:g}H{x1:g}V{y1:g}H{x0:g}z" for (x0, y0), (x1, y1) in corners)
