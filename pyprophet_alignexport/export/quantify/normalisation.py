"""`--normalization ratio` and `local`: find a factor for each peak group, before any roll-up."""

import logging
from collections import defaultdict
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pyarrow

from ...core.arrays import Floats, Ints
from ...core.engine import Engine, Table
from ...core.errors import InputError
from ...core.progress import step
from ...core.scratch import BlockStore
from ...core.sql import ordered
from ...quant.local import RunIons, ShiftCurve, run_curves
from ...quant.parsimony import accessions
from ...quant.ratio import run_factors, sparse_runs
from ...tables.design_rows import some
from ...tables.protein_list import match_proteins
from ..select.selection import Selection
from .batches import by_key, sorted_batches
from .plan import Plan

logger = logging.getLogger(__name__)

_LEAST_LISTED = 5  # Precursors.
_TIME = "coalesce(rt::FLOAT, 'nan')::DOUBLE"


class Normalisation(NamedTuple):
    """What the normalisation did. Runs go by their place in `Contents.runs`."""

    run_factors: list[float]  # What each run was multiplied by; along a gradient, the median of that.
    unscaled: list[int]  # The runs that share too few ions with the others to be normalised.
    factors: Table  # Has the column factor.
    key: str  # The columns that join it to a peak group.


class _Runs:
    """Each run's ions, on disk, so that memory does not grow with the runs."""

    def __init__(self, engine: Engine, ions: Table, folder: Path) -> None:
        self._store = BlockStore[RunIons](folder)
        self.sizes: dict[int, int] = {}
        self.n_ions = 0
        for batch in sorted_batches(engine, ions, "run"):
            self.n_ions = max(self.n_ions, int(batch["ion"].max()) + 1)
            for run, own in by_key(batch, "run"):
                self._store.put(run, RunIons(own["ion"], own["intensity"], own["time"]))
                self.sizes[run] = len(own["ion"])

    def read(self, run: int) -> RunIons:
        return self._store.get(run)

    def intensities(self, run: int) -> tuple[Ints, Floats]:
        return self.read(run)[:2]


def normalise_runs(
    selection: Selection,
    plan: Plan,
    analytes: Table,
    peaks: Table,
    fragments: Table | None,
    *,
    labelled: bool,
) -> Normalisation:
    """Find the factors of `peaks`, which have an intensity. With `fragments`, `ratio` compares their areas."""
    step("Normalising")
    engine = selection.engine
    method = selection.config.normalization
    names = [run.filename for run in selection.layout.contents.runs]
    factors = np.ones(len(names))
    curves: dict[int, ShiftCurve] = {}
    unscaled: list[int] = []
    with engine.workspace(), engine.temporary_folder() as folder:
        ions = _ions(selection, plan, analytes, peaks, fragments, labelled=labelled)
        runs = _Runs(engine, ions, folder)
        for fraction in _runs_by_fraction(plan):
            scaled = _scale(runs, fraction, names, method, factors)
            if len(fraction) > 1:
                unscaled += sorted(set(fraction).difference(*scaled))
            for connected in scaled if method == "local" else []:
                shifts = {run: float(np.log2(factors[run])) for run in connected}
                curves |= run_curves(runs.read, shifts, runs.n_ions, all_are_steady=plan.proteins is not None)
    factors[list(curves)] = [2**curve.typical for curve in curves.values()]
    _log(method, factors, curves, [names[run] for run in unscaled], plan)
    if method == "ratio":
        by_run = zip((run.id for run in selection.layout.contents.runs), factors.tolist(), strict=True)
        table = engine.store_values("factors", {"run_id": "BIGINT", "factor": "DOUBLE"}, by_run)
        return Normalisation(factors.tolist(), unscaled, table, "run_id")
    with engine.workspace() as kept:
        kept.append(engine.store_parts("factors", _along_curves(selection, curves)))
    return Normalisation(factors.tolist(), unscaled, kept[0], "feature_id")


def _runs_by_fraction(plan: Plan) -> list[list[int]]:
    runs = defaultdict(list)
    for run, fraction in enumerate(plan.fractions):
        runs[fraction].append(run)
    return list(runs.values())


def _scale(
    runs: _Runs, fraction: Sequence[int], names: Sequence[str], method: str, factors: Floats
) -> list[list[int]]:
    """Put the factors of one fraction's runs into `factors`. Return the sets of runs that were compared."""
    sizes = [0] * len(names)
    for run in fraction:
        sizes[run] = runs.sizes.get(run, 0)
    found, sets = run_factors(runs.intensities, sizes, runs.n_ions)
    if sparse := [run for each in sets for run in sparse_runs(runs.intensities, each, runs.n_ions)]:
        for run in sparse:
            sizes[run] = 0
        found, sets = run_factors(runs.intensities, sizes, runs.n_ions)
    if len(sets) > 1:
        logger.warning(
            "The runs fall into %s sets that share no ion, such as those of %s and %s. "
            "--normalization %s can only work within each set.",
            len(sets),
            names[sets[0][0]],
            names[sets[1][0]],
            method,
        )
    factors[list(fraction)] = found[list(fraction)]
    return [each for each in sets if len(each) > 1]


def _ions(
    selection: Selection,
    plan: Plan,
    analytes: Table,
    peaks: Table,
    fragments: Table | None,
    *,
    labelled: bool,
) -> Table:
    """Return the run, ion, intensity and time of all that the factors rest on, in the order of the runs."""
    engine = selection.engine
    if plan.proteins is not None:
        analytes = _listed_analytes(selection, analytes, plan.proteins)
    rows = f"""
        SELECT analyte_id, run, intensity, {_TIME} AS time, feature_id
        FROM {peaks} JOIN {selection.runs} USING (run_id) SEMI JOIN {analytes} USING (analyte_id)"""
    key = "analyte_id"
    if labelled:
        logger.info("A peptide's labels are summed to find the normalisation's factors.")
        rows = f"""
            SELECT light_sequence, charge, decoy, run, list_sum({ordered("intensity")}) AS intensity,
                min(time) AS time
            FROM ({rows}) JOIN {analytes} USING (analyte_id) WHERE intensity > 0 GROUP BY ALL"""
        key = "light_sequence, charge, decoy"
    elif fragments:
        rows = f"""
            SELECT analyte_id, transition_id, run, area AS intensity, time
            FROM ({rows}) JOIN {fragments} USING (analyte_id, feature_id)"""
        key = "analyte_id, transition_id"
    return engine.store(
        "ions_by_run",
        f"""SELECT run, dense_rank() OVER (ORDER BY {key}) AS ion, intensity, time
            FROM ({rows}) WHERE intensity > 0 AND isfinite(intensity) ORDER BY run""",
    )


def _listed_analytes(selection: Selection, analytes: Table, names: Sequence[str]) -> Table:
    """Return the analytes whose proteins are all among `names`. A shared peptide may change with its other protein."""
    engine = selection.engine
    path = selection.config.normalize_on
    cells = [
        cell for (cell,) in engine.rows(f"SELECT DISTINCT protein FROM {analytes} WHERE protein IS NOT NULL")
    ]
    match = match_proteins(names, cells)
    if match.unmatched:
        logger.warning("%s: these names match no exported protein: %s.", path, some(match.unmatched))
    proteins = set(match.proteins)
    wanted = [(cell,) for cell in cells if accessions(cell) <= proteins]
    listed = engine.store_values("listed_proteins", {"protein": "VARCHAR"}, wanted)
    own = engine.store("listed_analytes", f"FROM {analytes} SEMI JOIN {listed} USING (protein)")
    shared = engine.count(f"""(
        SELECT analyte_id FROM {selection.peaks} SEMI JOIN {own} USING (analyte_id) WHERE intensity > 0
        GROUP BY analyte_id HAVING count(*) > 1)""")
    if shared < _LEAST_LISTED:
        raise InputError(
            f"{path}: its proteins have {shared} precursor(s) of their own that are in two runs or more, "
            f"and normalising needs {_LEAST_LISTED}; list more proteins"
        )
    logger.info("The normalisation rests on %s precursors of the proteins in %s.", f"{shared:,}", path)
    return own


def _along_curves(selection: Selection, curves: dict[int, ShiftCurve]) -> Iterator["str | pyarrow.Table"]:
    """Yield the feature_id and factor of each peak group."""
    engine = selection.engine
    yield "SELECT 0::BIGINT AS feature_id, 0::DOUBLE AS factor LIMIT 0"
    times = engine.store(
        "times",
        f"""SELECT DISTINCT run, feature_id, {_TIME} AS time
            FROM {selection.peaks} JOIN {selection.runs} USING (run_id) ORDER BY run""",
    )
    for batch in sorted_batches(engine, times, "run"):
        shifts = [curves.get(run, ShiftCurve.flat(0)).at(own["time"]) for run, own in by_key(batch, "run")]
        yield pyarrow.table({"feature_id": batch["feature_id"], "factor": np.exp2(np.concatenate(shifts))})


def _log(
    method: str, factors: Floats, curves: dict[int, ShiftCurve], unscaled: Sequence[str], plan: Plan
) -> None:
    within = " within their fractions" if len(set(plan.fractions)) > 1 else ""
    logger.info(
        "%s normalisation multiplied the runs%s by %.3g to %.3g.",
        method.title(),
        within,
        factors.min(),
        factors.max(),
    )
    if flat := sum(len(curve.times) == 1 for curve in curves.values()):
        logger.info(
            "%s run(s) have no times, or too few precursors to follow the gradient, and got one factor each.",
            flat,
        )
    if unscaled:
        logger.warning(
            "These share too few ions with the other runs to be normalised, as a blank does, "
            "and are left unscaled: %s.",
            some(unscaled),
        )
