"""The style of every plot: colours, sizes, safe labels, and saving."""

import base64
import io
import re
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ..core.arrays import Floats

# From Okabe and Ito's palette, which readers with colour blindness can tell apart.
BLUE, ORANGE, GREEN, RED, GREY = "#0072b2", "#e69f00", "#009e73", "#d55e00", "#8a8a8a"
SKY, PINK = "#56b4e9", "#cc79a7"
WINE = "#882255"  # From Paul Tol's.
RUN_COLOURS = (BLUE, ORANGE, GREEN, RED, SKY, PINK, "black", WINE)
_RUN_LINES_AND_MARKERS = (("solid", "o"), ("dashed", "s"), ("dotted", "^"))
DISTINCT_RUNS = len(RUN_COLOURS) * len(_RUN_LINES_AND_MARKERS)
_PAGE_WIDTH = 9.6  # Inches.
_DOTS_PER_INCH = 150


class RunStyle(NamedTuple):
    """How one run is drawn, in Matplotlib's terms."""

    colour: str
    line: str
    marker: str


def new_figure(rows: int = 1, columns: int = 1, height: float = 3.2) -> tuple[Figure, list[Axes]]:
    """Return a figure as wide as the page, `height` inches a row, and its axes in reading order."""
    figure = Figure(figsize=(_PAGE_WIDTH, height * rows), layout="constrained")
    axes = list(figure.subplots(rows, columns, squeeze=False).flat)
    for axis in axes:
        axis.spines[["top", "right"]].set_visible(False)
    return figure, axes


def as_label(name: str, width: int = 40, *, lines: int = 1) -> str:
    """Make a user's name safe as a Matplotlib label: shortened in the middle, and never math text."""
    name, room = " ".join(name.split()), width * lines
    if len(name) > room:
        name = name[: room // 2 - 1] + "…" + name[-(room // 2) :]
    return "\n".join(name[i : i + width] for i in range(0, len(name), width)).replace("$", r"\$")


def telling_parts(names: Sequence[str], width: int) -> list[str]:
    """If any name is longer than `width`, drop the words that all names start or end with.

    Runs' names often differ only in the middle, which is the part that `as_label` would cut.
    """
    if len(set(names)) < 2 or max(map(len, names)) <= width:
        return list(names)
    words = [re.split(r"(?<=[-_ ./])", name) for name in names]
    fewest = min(map(len, words)) - 1  # Each name keeps a word.
    start = _words_in_common(words, fewest)
    end = _words_in_common([each[::-1] for each in words], fewest - start)
    return ["".join(each[start : len(each) - end]).rstrip("-_ ./") for each in words]


def _words_in_common(words: Sequence[Sequence[str]], most: int) -> int:
    return next((i for i in range(most) if len({each[i] for each in words}) > 1), most)


def scaled_decoys(targets: Floats, decoys: Floats) -> Floats:
    """Scale a histogram of decoy scores, so that its lower half holds as many as the targets' does there.

    `align` makes more decoy links than target links. Unscaled, they would make good targets look like chance.
    """
    low = slice(int(np.searchsorted(np.cumsum(decoys), decoys.sum() / 2)) + 1)
    return decoys * (targets[low].sum() + 1) / max(decoys[low].sum(), 1)


def save_figure(figure: Figure, target: Path | io.BytesIO, **options: Any) -> None:
    """Save in the format that a path's suffix names. `options` go to Matplotlib's ``savefig``."""
    with warnings.catch_warnings():
        # A name in a script that the font lacks shows as boxes here, and whole in the tables.
        warnings.filterwarnings("ignore", message="Glyph .* missing")
        figure.savefig(target, dpi=_DOTS_PER_INCH, **options)


def save_png(figure: Figure, target: Path | io.BytesIO) -> None:
    """Save a PNG whose bytes do not name Matplotlib's version."""
    save_figure(figure, target, format="png", metadata={"Software": None})


def png_address(figure: Figure) -> str:
    """Return `figure` as a ``data:`` address. A PNG's size does not grow with the number of points."""
    buffer = io.BytesIO()
    save_png(figure, buffer)
    return "data:image/png;base64," + base64.b64encode(buffer.getvalue()).decode()


def run_style(place: int) -> RunStyle:
    """Return the look of the run at `place`, from 0, among the `DISTINCT_RUNS` that a plot can tell apart."""
    lap, colour = divmod(place, len(RUN_COLOURS))
    return RunStyle(RUN_COLOURS[colour], *_RUN_LINES_AND_MARKERS[lap])
