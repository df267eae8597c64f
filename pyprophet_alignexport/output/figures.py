"""The style of every plot: colours, sizes, safe labels, and saving."""

import base64
import io
import warnings
from pathlib import Path
from typing import Any

from matplotlib.axes import Axes
from matplotlib.figure import Figure

# From Okabe and Ito's palette, which readers with colour blindness can tell apart.
BLUE, ORANGE, GREEN, RED, GREY = "#0072b2", "#e69f00", "#009e73", "#d55e00", "#8a8a8a"
SKY, PINK = "#56b4e9", "#cc79a7"
_PAGE_WIDTH = 9.6  # Inches.
_DOTS_PER_INCH = 150


def new_figure(rows: int = 1, columns: int = 1, height: float = 3.2) -> tuple[Figure, list[Axes]]:
    """Return a figure as wide as the page, `height` inches a row, and its axes in reading order."""
    figure = Figure(figsize=(_PAGE_WIDTH, height * rows), layout="constrained")
    axes = list(figure.subplots(rows, columns, squeeze=False).flat)
    for axis in axes:
        axis.spines[["top", "right"]].set_visible(False)
    return figure, axes


def as_label(name: str, width: int = 40) -> str:
    """Make a user's name safe as a Matplotlib label: shortened in the middle, and never math text."""
    name = " ".join(name.split())
    if len(name) > width:
        name = name[: width // 2 - 1] + "…" + name[-(width // 2) :]
    return name.replace("$", r"\$")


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
