"""The charts of an export's report."""

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from ...core.arrays import Floats, row_quantile
from ...output.charts import FULL, HALF, Axis, Chart, Pen, scaled_decoys
from ...output.style import BLACK, BLUE, COLOURS, GREEN, GREY, ORANGE, PALE, RED, shortened, telling_parts
from ..diagnostics.funnel import Count
from .confirmation import Check
from .coverage import MOST_PEPTIDES, Coverage
from .link_scores import LinkScores
from .variation import Components, CVs

NAMED_COLUMNS = 40  # Beyond this, an axis has numbers for names.
_SIDE_BY_SIDE = 12
_HINTED_COLUMNS = 200  # Beyond this, a column is too narrow to point at.
_NAME_LETTERS = 20
_SHADES = 12
_TALL = 320  # Pixels.
_MOST_TICKS = 20
_EDGES = (-math.inf, math.inf)
_FLAGGED = Pen(RED, opacity=0.2)


class Columns(NamedTuple):
    """The runs, or the samples that they were merged into. `kind` says which."""

    kind: str
    names: list[str]
    conditions: list[str]
    fractions: list[str]
    is_flagged: list[bool]

    @property
    def numbers(self) -> Floats:
        return np.arange(1, len(self.names) + 1, dtype=np.float64)

    def hint(self, column: int) -> str:
        condition = self.conditions[column]
        return f"{column + 1}: {self.names[column]}" + (f" ({condition})" if condition else "")

    def axis(self) -> Axis:
        count = len(self.names)
        if count > NAMED_COLUMNS:
            return Axis(f"{self.kind.capitalize()} number", 0.4, count + 0.6, "count")
        labels = [shortened(name, _NAME_LETTERS) for name in telling_parts(self.names, _NAME_LETTERS // 2)]
        return Axis("", 0.4, count + 0.6, ticks={i: f"{i}: {label}" for i, label in enumerate(labels, 1)})

    def span(self) -> tuple[Floats, Floats]:
        """Where each one's bar starts and ends. Thin bars touch."""
        half = 0.38 if len(self.names) <= _HINTED_COLUMNS else 0.5
        return self.numbers - half, self.numbers + half


def counts_chart(level: str, counts: Sequence[Count], columns: Columns) -> Chart:
    base, recovered = np.array(counts).T
    title = f"{level.capitalize()}s in each {columns.kind}"
    chart = _by_column(title, Axis("", 0, kind="count"), columns)
    chart.bars(columns.span(), (0, base), Pen(BLUE), key="base")
    if recovered.any():
        chart.bars(columns.span(), (base, base + recovered), Pen(ORANGE), key="only by recovery")
    _add_hints(chart, columns, [f"{each.base:,} base, {each.recovered:,} recovered" for each in counts])
    return chart


def intensity_chart(title: str, log2: Floats, columns: Columns) -> Chart:
    """Draw a box for each column, from its lower to its upper quartile, with the median."""
    low, middle, high = (row_quantile(log2.T, share) for share in (0.25, 0.5, 0.75))
    chart = _by_column(title, Axis("log2 intensity"), columns)
    chart.bars(columns.span(), (low, high), Pen(PALE, opacity=0.7), key="middle half")
    for key, colour, members in _by_condition(columns):
        pen = Pen(colour, _dot_size(columns))
        chart.dots(columns.numbers[members], middle[members], pen, key=key or "median")
    _add_hints(chart, columns, [f"median {each:.1f}" for each in middle])
    return chart


def difference_chart(differences: Floats, columns: Columns) -> Chart:
    """`differences` are in log2."""
    chart = _by_column("Difference from the closest replicate or run", Axis("Median fold", 1), columns)
    chart.width = HALF
    chart.height = _TALL
    for key, colour, members in _by_condition(columns):
        chart.dots(
            columns.numbers[members], 2 ** differences[members], Pen(colour, _dot_size(columns)), key=key
        )
    _add_hints(chart, columns, [f"{2**each:.2f}-fold" for each in differences])
    return chart


def _by_column(title: str, y: Axis, columns: Columns) -> Chart:
    count = len(columns.names)
    chart = Chart(title, columns.axis(), y, width=HALF if count <= _SIDE_BY_SIDE else FULL, height=160)
    flagged = columns.numbers[columns.is_flagged]
    chart.bars(_wide_enough(flagged, count), _EDGES, _FLAGGED, key="needs a look")
    return chart


def _add_hints(chart: Chart, columns: Columns, figures: Sequence[str]) -> None:
    """Cover each column with a clear bar that names it. Among many, only the flagged ones."""
    for column, number in enumerate(columns.numbers):
        if len(figures) <= _HINTED_COLUMNS or columns.is_flagged[column]:
            hint = f"{columns.hint(column)}\n{figures[column]}"
            chart.bars(_wide_enough(number, len(figures)), _EDGES, Pen(BLACK, opacity=0), hint=hint)


def _wide_enough(numbers: Floats, count: int) -> tuple[Floats, Floats]:
    half = 0.5 * max(count / _HINTED_COLUMNS, 1)
    return numbers - half, numbers + half


def _dot_size(columns: Columns) -> int:
    return 9 if len(columns.names) <= NAMED_COLUMNS else 4


def _by_condition(columns: Columns) -> list[tuple[str, str, list[int]]]:
    """Return a key, a colour and the columns, for each condition. Those beyond the last colour share one."""
    colours = dict(zip(dict.fromkeys(columns.conditions), COLOURS, strict=False))
    groups: dict[tuple[str, str], list[int]] = {}
    for column, condition in enumerate(columns.conditions):
        look = (condition, colours[condition]) if condition in colours else ("other conditions", GREY)
        groups.setdefault(look, []).append(column)
    return [(key, colour, members) for (key, colour), members in groups.items()]


def components_chart(components: Components, columns: Columns, level: str) -> Chart:
    x, y = (Axis(f"Component {i} ({share:.0%})") for i, share in enumerate(components.shares, 1))
    chart = Chart(f"Principal components of the {level}s", x, y, height=_TALL)
    size = _dot_size(columns)
    flagged = np.array(columns.is_flagged)
    chart.dots(
        components.x[flagged], components.y[flagged], _FLAGGED._replace(size=size + 10), key="needs a look"
    )
    for key, colour, members in _by_condition(columns):
        for column in members:
            pen = Pen(colour, size, opacity=0.8)
            chart.dots(components.x[column], components.y[column], pen, key=key, hint=columns.hint(column))
    return chart


def correlation_chart(correlation: Floats, columns: Columns, level: str) -> Chart | None:
    """Draw a square for each pair of columns, in the order of their conditions. Darker is more alike."""
    count = len(correlation)
    others = correlation[~np.eye(count, dtype=bool)]
    if np.isnan(others).all():
        return None
    order, ticks = _grouped(columns)
    label = "" if any(columns.conditions) else f"{columns.kind.capitalize()} number"
    x = Axis(label, 0, count, ticks=ticks)
    y = Axis(label, -count, 0, ticks={-place: text for place, text in ticks.items()})
    chart = Chart(f"Correlation of the {level}s' log intensities", x, y, height=_TALL)
    lowest, highest = np.nanquantile(
        others, [0.05, 1], method="lower"
    )  # One bad run must not use up the shades.
    shades = np.round((_SHADES - 1) * np.clip((correlation - lowest) / max(highest - lowest, 1e-9), 0, 1))
    keys = {0: f"r = {lowest:.3f} or less", _SHADES - 1: f"r = {highest:.3f}"}
    diagonal = np.arange(count)
    chart.bars((diagonal, diagonal + 1), (-diagonal, -diagonal - 1), Pen(PALE))
    for row, first in enumerate(order):
        for place, second in enumerate(order):
            if first != second and not math.isnan(shade := shades[first, second]):
                pen = Pen(BLUE, opacity=round((shade + 1) / _SHADES, 2))
                hint = f"{first + 1} and {second + 1}: r = {correlation[first, second]:.3f}"
                chart.bars((place, place + 1), (-row, -row - 1), pen, key=keys.get(shade, ""), hint=hint)
    return chart


def _grouped(columns: Columns) -> tuple[list[int], dict[float, str]]:
    """Return the columns in the order of their conditions, and ticks that name those, or else give numbers."""
    order = sorted(range(len(columns.names)), key=lambda i: columns.conditions.index(columns.conditions[i]))
    if any(columns.conditions):
        conditions = np.array(columns.conditions)[order]
        ticks = {
            float(np.flatnonzero(conditions == name).mean() + 0.5): shortened(name, _NAME_LETTERS // 2)
            for name in dict.fromkeys(columns.conditions)
        }
    else:
        ticks = {column + 0.5: str(column + 1) for column in order}
    return order, dict(list(ticks.items())[:: math.ceil(len(ticks) / _MOST_TICKS)])


def cv_chart(series: Mapping[str, Sequence[CVs]]) -> Chart:
    """Draw how many rows have each CV or less, summed over the conditions."""
    chart = Chart(
        "Precursors up to each CV", Axis("CV", 0, 1, "share"), Axis("In all conditions", 0, kind="count")
    )
    limits = np.linspace(0, 1, 101)
    for (key, conditions), colour in zip(series.items(), (BLUE, ORANGE), strict=False):
        ranked = np.sort(np.concatenate([each.values for each in conditions]))
        chart.line(limits, np.searchsorted(ranked, limits, side="right"), Pen(colour, 2), key=key)
    return chart


def completeness_chart(coverage: Coverage, kind: str) -> Chart:
    x = Axis(f"With a value in at least this many {kind}s", kind="count")
    chart = Chart(f"Completeness of the {coverage.level}s", x, Axis("", 0, kind="count"))
    series = [(coverage.seen_before, BLUE, "base")]
    if coverage.filled.recovered:
        series.append((coverage.seen_after, ORANGE, "with recovery"))
    for seen, colour, key in series:
        at_least = np.cumsum(seen[:0:-1])[::-1]
        places = np.arange(len(at_least)) + 1
        chart.line(places, at_least, Pen(colour, 2), key=key)
        if len(places) <= NAMED_COLUMNS:
            chart.dots(places, at_least, Pen(colour, 6))
    return chart


def peptides_chart(proteins: Mapping[int, int]) -> Chart:
    """`proteins` has their count by their number of peptides."""
    ticks = {float(count): str(count) for count in range(1, MOST_PEPTIDES)} | {
        MOST_PEPTIDES: f"{MOST_PEPTIDES}+"
    }
    x = Axis("Peptides", 0.4, MOST_PEPTIDES + 0.6, ticks=ticks)
    chart = Chart("Proteins by their number of peptides", x, Axis("", 0, kind="count"))
    for peptides, count in proteins.items():
        chart.bars((peptides - 0.38, peptides + 0.38), (0, count), Pen(BLUE), hint=f"{count:,} proteins")
    return chart


def check_chart(check: Check) -> Chart:
    """Draw a bar for each kind of value, divided by how its values fared."""
    rows = check.tallies
    y = Axis("", 0.4 - len(rows), 0.6, ticks={-place: name for place, name in enumerate(rows)})
    chart = Chart(check.title, Axis("", 0, 1, "share"), y, height=26 * len(rows))
    for place, tally in enumerate(rows.values()):
        start = 0.0
        for count, colour, key in (
            (tally.confirmed, GREEN, "confirmed"),
            (tally.off, RED, "over twofold off"),
            (tally.alone, PALE, "no other value there"),
        ):
            end = start + count / tally.values
            hint = f"{key}: {count:,} of {tally.values:,}"
            chart.bars((start, end), (-place - 0.36, -place + 0.36), Pen(colour), key=key, hint=hint)
            start = end
    chart.rule(x=check.base.share)
    return chart


def links_chart(links: LinkScores, *, is_ours: bool) -> Chart | None:
    """Stack the target links that pass and the others, and outline the decoys."""
    if (histogram := links.histogram) is None:
        return None
    x = Axis("Link PEP (lower is better)" if links.is_pep else "Link score")
    chart = Chart("Target and decoy links", x, Axis("Links", 0, kind="count"), width=FULL)
    edges = histogram.edges
    passing, failing, decoys = (
        np.array(histogram.counts.get(kind, np.zeros(len(edges) - 1)))
        for kind in ("passing", "failing", "decoy")
    )
    span = (edges[:-1], edges[1:])
    chart.bars(span, (0, passing), Pen(GREEN), key="target links that pass")
    chart.bars(span, (passing, passing + failing), Pen(GREEN, opacity=0.3), key="other target links")
    if decoys.any() and is_ours:
        chart.steps(edges, scaled_decoys(passing + failing, decoys), Pen(RED), key="decoy links, scaled")
    elif decoys.any():
        chart.steps(edges, decoys, Pen(RED), key="decoy links")
    if links.lowest_passing_score is not None and not is_ours:
        chart.rule(x=links.lowest_passing_score, key="lowest score that passes")
    return chart
