"""An export's report. It answers one question: should I trust the recovery?"""

from collections.abc import Iterator
from pathlib import Path

from ...output.page import Html, paragraph, picture, section, table, write_page
from ..funnel import Funnel
from ..selection import Selection
from ..summary import effective_options
from . import plots as plots
from .evidence import Evidence, LinkScores, gather

# Beyond these shares of the recovered features, the page warns.
_HIGH_FALSE_SHARE = 0.1
_HIGH_RECOVERED_SHARE = 0.5


def write_report(path: Path, command: str, selection: Selection, funnel: Funnel) -> None:
    """Write the page of a finished export."""
    evidence = gather(selection)
    layout = selection.layout
    parts = [
        paragraph(f"export {command} of {layout.path}: {layout.name}, {len(funnel.runs):,} run(s)."),
        section("Should I trust the recovery?", *_verdict(selection, funnel, evidence)),
    ]
    if evidence.links:
        parts += [_yields(selection, evidence), _links(evidence.links)]
    if funnel.exported.total:
        parts += [_likeness(evidence), _completeness(funnel, evidence)]
    parts += [_runs(funnel), _funnel(funnel), _options(selection)]
    write_page(path, f"Recovery report: {Path(layout.path).name}", parts)


def _verdict(selection: Selection, funnel: Funnel, evidence: Evidence) -> Iterator[Html]:
    exported = funnel.exported
    if selection.alignment is None:
        yield paragraph(f"No alignment was used, so none of the {exported.total:,} features is recovered.")
        return
    if not exported.recovered:
        yield paragraph(f"Nothing was recovered. The export has {exported.base:,} base features.")
        return
    false = evidence.expected_false
    share, decimals = false / exported.recovered, int(false < 100)
    yield paragraph(
        f"Alignment added {exported.recovered:,} features to {exported.base:,} base features, and filled "
        f"{funnel.cells.recovered:,} of {funnel.empty_cells:,} empty run-by-precursor cells. By the links' "
        f"PEPs, about {false:,.{decimals}f} of the recovered features are false ({share:.1%})."
    )
    if share > _HIGH_FALSE_SHARE:
        safe = [
            y for y in evidence.yields if y.exported and y.expected_false <= y.exported * _HIGH_FALSE_SHARE
        ]
        advice = (
            f"--max_alignment_pep {safe[-1].threshold:g} would stay within that, and recover {safe[-1].exported:,}."
            if safe
            else "No threshold stays within that."
        )
        yield paragraph(f"That is more than {_HIGH_FALSE_SHARE:.0%}. {advice}", alert=True)
    leaning = [
        run for run in funnel.runs if run.exported.recovered > _HIGH_RECOVERED_SHARE * run.exported.total
    ]
    if leaning:
        yield paragraph(
            f"In {len(leaning):,} run(s) most features are recovered; the first is {leaning[0].filename}. "
            "Check that such a run is not a blank or a failed injection.",
            alert=True,
        )
    yield paragraph(
        "The estimate is only as good as the PEPs. Those of `pyprophet score --level alignment` describe all "
        "links, most of which join confident peaks, and can be too low for the recovered ones. If the plots "
        "below show recovered features far from their expected time, lower the threshold."
    )


def _yields(selection: Selection, evidence: Evidence) -> Html:
    return section(
        "Gain and cost of the threshold",
        paragraph(
            "The recovered features that this export would have at each threshold. The expected number of "
            "false ones is the sum of their PEPs."
        ),
        picture(
            plots.yields_plot(evidence.yields, selection.config.max_alignment_pep),
            "Recovered features and expected false recoveries against the PEP threshold",
        ),
    )


def _links(links: LinkScores) -> Html:
    if links.histogram is None:
        return section("Link scores", paragraph("The alignment holds no scored links."))
    decoys = sum(links.histogram.second)
    text = f"{links.targets_passing:,} of {sum(links.histogram.first):,} target links pass the threshold"
    if not links.is_pep and links.threshold is not None:
        text += ", and the line marks the lowest score among them"
    if decoys:
        text += (
            f". {links.decoys_passing:,} of {decoys:,} decoy links do as well as that; the fewer, the better."
        )
    else:
        text += ". The alignment holds no scored decoy links to compare them with."
    plot = picture(plots.links_plot(links, links.histogram), "Scores of target and decoy links")
    return section("Link scores", paragraph(text), plot)


def _likeness(evidence: Evidence) -> Html:
    text = (
        "Recovered features should be weaker than base features, but about as close to their expected time. "
        "That is the median time of the precursor's best base features in the other runs, with each run's "
        "drift removed. The end bars include everything beyond them."
    )
    base, recovered = evidence.log_intensity.medians if evidence.log_intensity else (None, None)
    if base is not None and recovered is not None:
        text += f" The median recovered intensity is {10 ** (recovered - base):.2f} times the base one."
    plot = picture(
        plots.likeness_plot(evidence), "Intensity and time deviation of base and recovered features"
    )
    return section("Recovered against base features", paragraph(text), plot)


def _completeness(funnel: Funnel, evidence: Evidence) -> Html:
    before, after = evidence.completeness
    cells = funnel.precursors * len(funnel.runs)
    rows: list[list[object]] = [
        ["Cells with a value", funnel.cells.base, funnel.cells.total],
        ["Share of all cells", f"{funnel.cells.base / cells:.1%}", f"{funnel.cells.total / cells:.1%}"],
        ["Precursors seen in every run", before[-1], after[-1]],
    ]
    return section(
        "Completeness",
        table([f"{funnel.precursors:,} precursors", "Before", "After"], rows),
        picture(
            plots.completeness_plot(before, after), "Precursors by the number of runs that they are seen in"
        ),
    )


def _runs(funnel: Funnel) -> Html:
    rows = [
        [i, run.filename, run.exported.base, run.exported.recovered, run.cells.recovered]
        for i, run in enumerate(funnel.runs, 1)
    ]
    return section(
        "Runs",
        picture(plots.runs_plot(funnel.runs), "Base and recovered features in each run"),
        table(["", "Run", "Base", "Recovered", "Cells filled"], rows),
    )


def _funnel(funnel: Funnel) -> Html:
    rows: list[list[object]] = [["In the file", None, None, funnel.features]]
    steps = [("Selected", funnel.selected), *((f"Removed: {r.label}", r.count) for r in funnel.removals)]
    for label, count in (*steps, ("Exported", funnel.exported)):
        rows.append([label, count.base, count.recovered, count.total])
    return section("Filter funnel", table(["Features", "Base", "Recovered", "All"], rows))


def _options(selection: Selection) -> Html:
    rows = [
        [name, None if value is None else str(value)] for name, value in effective_options(selection).items()
    ]
    return section("Options", table(["Option", "Value"], rows))
