"""Plots that are files of their own, drawn by Matplotlib: their size, safe labels, and saving."""

import warnings
from pathlib import Path
from typing import Any

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from .style import shortened

_PAGE_WIDTH = 9.6  # Inches.
_DOTS_PER_INCH = 150


def new_figure(rows: int = 1, columns: int = 1, height: float = 3.2) -> tuple[Figure, list[Axes]]:
    """Return a figure as wide as a page, `height` inches a row, and its axes in reading order."""
    figure = Figure(figsize=(_PAGE_WIDTH, height * rows), layout="constrained")
    axes = list(figure.subplots(rows, columns, squeeze=False).flat)
    for axis in axes:
        axis.spines[["top", "right"]].set_visible(False)
    return figure, axes


def as_label(name: str, width: int = 40) -> str:
    """Make a user's name safe as a Matplotlib label: shortened in the middle, and never math text."""
    return shortened(name, width).replace("$", r"\$")


def save_figure(figure: Figure, target: Path, **options: Any) -> None:
    """Save in the format that a path's suffix names. `options` go to Matplotlib's ``savefig``."""
    with warnings.catch_warnings():
        # A name in a script that the font lacks shows as boxes here, and whole in the tables.
        warnings.filterwarnings("ignore", message="Glyph .* missing")
        figure.savefig(target, dpi=_DOTS_PER_INCH, **options)


def save_png(figure: Figure, target: Path) -> None:
    """Save a PNG whose bytes do not name Matplotlib's version."""
    save_figure(figure, target, format="png", metadata={"Software": None})
