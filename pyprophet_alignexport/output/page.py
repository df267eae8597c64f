"""The parts of a report: one HTML file with no script and no outside resource.

Every function escapes the text that it is given, and returns `Html`, which is not escaped again.
"""

import base64
import html
import io
import warnings
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import NewType

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ..core.version import __version__

Html = NewType("Html", str)

# From Okabe and Ito's palette, which readers with colour blindness can tell apart.
BLUE, ORANGE, GREEN, RED, GREY = "#0072b2", "#e69f00", "#009e73", "#d55e00", "#8a8a8a"
_LONG_TABLE = 25
_STYLE = """
body{font:15px/1.5 system-ui,sans-serif;color:#1c1c1c;background:#fff;max-width:62rem;margin:2rem auto;
padding:0 1rem;overflow-wrap:anywhere}
h1{font-size:1.6rem}h2{font-size:1.2rem;margin-top:2.2rem;border-bottom:1px solid #ddd}
img{max-width:100%;height:auto}footer{color:#666;margin-top:3rem;font-size:.85rem}
table{border-collapse:collapse;margin:.6rem 0}th{position:sticky;top:0;background:#f3f3f3;overflow-wrap:normal}
td,th{padding:.2rem .8rem;text-align:left;border-bottom:1px solid #e5e5e5}
.number{text-align:right;font-variant-numeric:tabular-nums;white-space:nowrap}
.scroll{max-height:28rem;overflow:auto}
.alert{background:#fff4e0;border-left:4px solid #e69f00;padding:.5rem .8rem}
"""


def paragraph(text: str, *, alert: bool = False) -> Html:
    return Html(('<p class="alert">' if alert else "<p>") + f"{html.escape(text)}</p>")


def section(heading: str, *parts: Html) -> Html:
    return Html(f"<section><h2>{html.escape(heading)}</h2>{''.join(parts)}</section>")


def table(headers: Sequence[str], rows: Sequence[Sequence[object]]) -> Html:
    """Numbers are formatted and set right. A long table scrolls under its header."""
    numeric = [any(_is_number(row[i]) for row in rows) for i in range(len(headers))]

    def line(tag: str, cells: Iterable[object]) -> str:
        opening = [f'<{tag} class="number">' if flag else f"<{tag}>" for flag in numeric]
        return (
            "<tr>" + "".join(f"{o}{_text(c)}</{tag}>" for o, c in zip(opening, cells, strict=True)) + "</tr>"
        )

    body = f"<table>{line('th', headers)}{''.join(line('td', row) for row in rows)}</table>"
    return Html(f'<div class="scroll">{body}</div>' if len(rows) > _LONG_TABLE else body)


def new_figure(rows: int = 1, columns: int = 1, height: float = 3.2) -> tuple[Figure, list[Axes]]:
    """Return a figure as wide as the page, `height` inches a row, and its axes in reading order."""
    figure = Figure(figsize=(9.6, height * rows), layout="constrained")
    axes = list(figure.subplots(rows, columns, squeeze=False).flat)
    for axis in axes:
        axis.spines[["top", "right"]].set_visible(False)
    return figure, axes


def plain(name: str, width: int = 40) -> str:
    """Make a user's name safe as a Matplotlib label: shortened in the middle, and never math text."""
    name = " ".join(name.split())
    if len(name) > width:
        name = name[: width // 2 - 1] + "…" + name[-(width // 2) :]
    return name.replace("$", r"\$")


def picture(figure: Figure, description: str) -> Html:
    """Embed `figure` as a PNG, whose size does not grow with the number of points."""
    buffer = io.BytesIO()
    with warnings.catch_warnings():
        # A name in a script that the font lacks shows as boxes here, and whole in the tables.
        warnings.filterwarnings("ignore", message="Glyph .* missing")
        figure.savefig(buffer, format="png", dpi=150, metadata={"Software": None})
    data = base64.b64encode(buffer.getvalue()).decode()
    return Html(f'<img alt="{html.escape(description)}" src="data:image/png;base64,{data}">')


def write_page(path: Path, title: str, parts: Iterable[Html]) -> None:
    title = html.escape(title)
    path.write_text(
        '<!doctype html>\n<html lang="en"><head><meta charset="utf-8">'
        '<meta name="viewport" content="width=device-width,initial-scale=1">'
        f"<title>{title}</title><style>{_STYLE}</style></head>\n<body><h1>{title}</h1>\n"
        + "\n".join(parts)
        + f"\n<footer>pyprophet-alignexport {__version__}</footer></body></html>\n",
        encoding="utf-8",
        errors="replace",
    )


def _is_number(value: object) -> bool:
    return isinstance(value, int | float) and not isinstance(value, bool)


def _text(value: object) -> str:
    if isinstance(value, float):
        return f"{value:,.0f}" if abs(value) >= 1000 else f"{value:.3g}"
    if _is_number(value):
        return f"{value:,}"
    return "" if value is None else html.escape(str(value))
