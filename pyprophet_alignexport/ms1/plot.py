"""The picture of an MS1 alignment."""

from pathlib import Path

import numpy as np

from ..output.figures import as_label, new_figure, save_figure
from ..output.style import GREY, RED, SKY
from .doubts import collapse, doubts
from .rt_table import RTTable


def save_plot(table: RTTable, reference: str, query: str, path: Path) -> None:
    """Above, the map with the window searched. Below, the same without the linear stretch, close up."""
    figure, (whole, close) = new_figure(rows=2, height=3.6)
    order = np.argsort(table.query_rt, kind="stable")
    x = table.query_rt[order]
    dots = table.dot_product[order]
    matched, aligned, calibrated = (
        values[order] for values in (table.matched_rt, table.aligned_rt, table.calibrated_rt)
    )
    linear = x / table.scale
    for axis, base in ((whole, 0), (close, linear)):
        points = axis.scatter(x, matched - base, c=dots, s=9, lw=0, vmin=0, vmax=1, cmap="viridis_r")
        points.set(label="matched_rt", rasterized=True)
        axis.plot(x, aligned - base, color=SKY, lw=1.2, label="aligned_rt")
        axis.plot(x, calibrated - base, color=RED, lw=1.5, label="calibrated_rt")
    if collapse(table):  # Or the axis would span only the few scans that were matched.
        margin = 0.05 * table.reference_rt[-1]
        whole.set_ylim(table.reference_rt[0] - margin, table.reference_rt[-1] + margin)
    if np.isfinite(table.tolerance):
        reach = table.tolerance / table.scale
        whole.set_ylim(whole.get_ylim())
        whole.fill_between(
            x, linear - reach, linear + reach, color=GREY, alpha=0.15, lw=0, zorder=0, label="window"
        )

    margin = max(2 * np.nanquantile(np.abs(matched - calibrated), 0.9), 1)
    low = (calibrated - linear).min() - margin
    high = (calibrated - linear).max() + margin
    beyond = np.count_nonzero((matched - linear < low) | (matched - linear > high))
    close.set(ylim=(low, high), xlim=whole.get_xlim(), xlabel="Query time (s)")
    stretch = "" if abs(table.scale - 1) < 1e-5 else f" / {table.scale:.5g}"
    close.set_ylabel(f"Reference \N{MINUS SIGN} query{stretch} (s)")
    close.set_title(f"Close up; {beyond:,} matches lie outside this panel", loc="left", fontsize=10)
    whole.set_ylabel("Reference time (s)")
    whole.set_title(f"{as_label(query)} aligned to {as_label(reference)}", loc="left")
    whole.legend(loc="upper left", frameon=False)
    figure.colorbar(points, ax=[whole, close], label="Dot product", shrink=0.5)
    if doubts(table):
        figure.suptitle("This map is doubtful: see the warnings in the log", color=RED)
    save_figure(figure, path)
