"""Fill the reports' Jinja templates. Every value is escaped, unless it is HTML that `render` made.

A template is named by its path in the package, and lies in the ``templates`` folder of its report.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any

from jinja2 import Environment, PackageLoader, StrictUndefined
from markupsafe import Markup

from ..core.version import __version__


@dataclass(frozen=True)
class Share:
    """A number from 0 to 1, which a page shows as a percentage."""

    value: float


@dataclass(frozen=True)
class Fold:
    """A ratio, which a page shows with two decimals."""

    value: float


def render(template: str, **values: Any) -> Markup:
    """Return the HTML of `template`, ready to be a value of another one."""
    return Markup(_environment().get_template(template).render(values))


def write_page(path: Path, template: str, **values: Any) -> None:
    # A file name that is not valid Unicode must not cost the report.
    path.write_text(render(template, **values), encoding="utf-8", errors="replace")


@cache
def _environment() -> Environment:
    environment = Environment(
        loader=PackageLoader("pyprophet_alignexport", ""),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        keep_trailing_newline=True,
    )
    environment.filters.update(shown=_shown, share=Share)
    environment.globals.update(version=__version__, numeric_columns=_numeric_columns)
    return environment


def _shown(value: object) -> object:
    """Format a number for reading, and a missing value as nothing."""
    if is_blank(value):
        return ""
    if isinstance(value, Share):
        return f"{value.value:.1%}"
    if isinstance(value, Fold):
        return f"{value.value:,.2f}"
    if isinstance(value, float):
        return f"{value:,.0f}" if abs(value) >= 100 else f"{value:.3g}"
    if _is_number(value):
        return f"{value:,}"
    return value


def is_blank(value: object) -> bool:
    """Tell whether a page shows `value` as nothing: None, NaN, or no text."""
    number = value.value if isinstance(value, Share | Fold) else value
    return value is None or value == "" or (isinstance(number, float) and math.isnan(number))


def _numeric_columns(rows: Sequence[Sequence[object]]) -> set[int]:
    return {column for row in rows for column, value in enumerate(row) if _is_number(value)}


def _is_number(value: object) -> bool:
    return isinstance(value, int | float | Share | Fold) and not isinstance(value, bool)
