"""The summary file: an export's funnel, per-run counts, options and versions, as JSON."""

import json
import math
import os
import platform
from dataclasses import asdict
from importlib.metadata import PackageNotFoundError, version
from pathlib import Path
from typing import Any

from ...core.version import __version__
from ..select.selection import Selection
from .flags import RunChecks
from .outcome import Outcome
from .warnings import not_applied

# Within a version, keys are only ever added.
FORMAT_VERSION = 1


def effective_options(selection: Selection) -> dict[str, Any]:
    """Return the options by name, with the threads and memory that the job was given."""
    budget = selection.engine.budget
    options = asdict(selection.config)
    options |= {"threads": budget.threads, "memory_limit": f"{budget.limit / 1e6:.0f}MB"}
    return {name: _plain(value) for name, value in options.items()}


def write_summary(path: Path, outcome: Outcome, checks: RunChecks, written: dict[str, int]) -> None:
    """`written` gives the rows of each output."""
    selection = outcome.selection
    funnel = outcome.funnel
    alignment = selection.alignment
    links = selection.links
    recovery = None
    if alignment and links:
        recovery = {"path": str(alignment.path), **links._asdict(), "expected_false": funnel.expected_false}
    summary = {
        "format_version": FORMAT_VERSION,
        "command": outcome.command,
        "versions": {
            "pyprophet-alignexport": __version__,
            **{name: _installed_version(name) for name in ("pyprophet", "duckdb")},
            "python": platform.python_version(),
        },
        "input": {
            "path": str(selection.layout.path),
            "parts": [str(path) for path in selection.layout.paths],
            "layout": selection.layout.name,
            "mode": selection.mode,
        },
        "alignment": recovery,
        "options": effective_options(selection),
        "not_applied": not_applied(selection),
        "funnel": {
            "features": funnel.features,
            "selected": funnel.selected._asdict(),
            "removed": [
                {"filter": removal.name, **removal.features._asdict()} for removal in funnel.removals
            ],
            "exported": funnel.exported._asdict(),
        },
        "cells": {
            "precursors": funnel.precursors,
            "empty": funnel.empty_cells,
            "filled": funnel.cells.recovered,
        },
        "quantities": {"correction": _correction(outcome), "normalization": _normalisation(outcome, checks)},
        "runs": [
            # As text, since many JSON readers would round a 64-bit id.
            {
                "id": str(run.id),
                "filename": run.filename,
                **run.exported._asdict(),
                "filled": run.cells.recovered,
                "flags": [flag.reason for flag in run_flags],
            }
            for run, run_flags in zip(funnel.runs, checks.flags, strict=True)
        ],
        "outputs": [{"path": name, "rows": rows} for name, rows in written.items()],
    }
    path.write_text(json.dumps(summary, indent=2, allow_nan=False) + "\n", encoding="utf-8")


def _correction(outcome: Outcome) -> dict[str, Any] | None:
    correction = outcome.quantities and outcome.quantities.correction
    if not correction:
        return None
    return {
        name: getattr(correction, name) for name in ("weak", "corrected", "without_pattern", "median_kept")
    }


def _normalisation(outcome: Outcome, checks: RunChecks) -> dict[str, Any] | None:
    if checks.factors is None:
        return None
    by_ratios = outcome.quantities and outcome.quantities.normalisation
    run_ids = [str(run.id) for run in outcome.funnel.runs]
    factors = [None if math.isnan(factor) else factor for factor in checks.factors.tolist()]
    return {
        "factors": dict(zip(run_ids, factors, strict=True)),
        "unscaled": [run_ids[run] for run in by_ratios.unscaled] if by_ratios else [],
    }


def _installed_version(package: str) -> str | None:
    """Our own commands work without PyProphet, which needs a compiler on Windows and macOS."""
    try:
        return version(package)
    except PackageNotFoundError:
        return None


def _plain(value: Any) -> Any:
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    if isinstance(value, float) and math.isinf(value):
        return "inf"
    return value.item() if hasattr(value, "item") else value
