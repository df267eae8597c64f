"""The scored peak groups of a result file, kept in DuckDB and handed out as arrays in a fixed order."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pyarrow as pa

from ..core.arrays import Columns, Ints
from ..core.engine import Table
from ..core.errors import InputError
from ..core.sql import literal
from ..results.layout import Layout
from ..results.relations import FEATURES, PRECURSORS, TRANSITIONS, Request

_CALIBRATION_QVALUE = 0.01
_COLUMNS = ("feature_id", "run_id", "precursor_id", "rt", "left_width", "right_width", "im", "intensity")


class Peaks:
    """Arrays have a row for each peak group, sorted by precursor, run and id. Their columns are feature_id,
    precursor_id, decoy, run (a position in `runs`), rt, im, left_width, right_width, log_intensity, score,
    pep and confident.
    """

    def __init__(self, layout: Layout, max_qvalue: float) -> None:
        self.path, self.runs = Path(layout.path), layout.contents.runs
        self._layout, self._engine = layout, layout.engine
        self._check_contents()
        runs = ", ".join(f"({literal(run.id)}::BIGINT, {i})" for i, run in enumerate(self.runs))
        features, decoys = layout.read(
            Request(FEATURES, [*_COLUMNS, "d_score", "pep", "qvalue"]),
            Request(PRECURSORS, ["precursor_id", "decoy"]),
        )
        # Single-file Parquet keeps intensities in 32 bits. Rounding all to that makes the layouts agree.
        self._peaks = self._engine.store(
            "peaks",
            f"""
            SELECT feature_id, precursor_id, decoy = 1 AS decoy, run::BIGINT AS run, rt, left_width, right_width,
                CASE WHEN im > 0 AND isfinite(im) THEN im END AS im,
                CASE WHEN intensity >= 0 AND intensity < 1e38 THEN ln(1 + intensity::FLOAT::DOUBLE) END
                    AS log_intensity,
                CASE WHEN isfinite(d_score) THEN d_score ELSE -ln(greatest(qvalue, 1e-30)) END AS score,
                pep, qvalue, qvalue < {literal(max_qvalue)} AS confident
            FROM {features}
            JOIN {decoys} USING (precursor_id) JOIN (VALUES {runs}) runs(run_id, run) USING (run_id)
            WHERE qvalue IS NOT NULL AND isfinite(rt)""",
        )
        self._engine.drop(features, decoys)
        self._fragments: Table | None = None

    def anchors(self) -> Columns:
        """The best peak group of each target precursor in each run, where that is at 1% FDR."""
        return self._sorted(f"""
            NOT decoy AND qvalue <= {_CALIBRATION_QVALUE}
            QUALIFY row_number() OVER (PARTITION BY precursor_id, run ORDER BY score DESC, feature_id) = 1""")

    def rivals(self, anchors: Columns) -> Columns:
        """The other peak groups of these anchors' precursors and runs, with the row of their `anchor`."""
        keys = {name: anchors[name] for name in ("precursor_id", "run", "feature_id")}
        with self._engine.lent(pa.table({**keys, "anchor": np.arange(len(keys["run"]))})) as asked:
            return self._fetch(f"""
                SELECT anchor, run, rt, im FROM {self._peaks} peak JOIN {asked} asked USING (precursor_id, run)
                WHERE peak.feature_id <> asked.feature_id ORDER BY anchor, peak.feature_id""")

    def load_fragments(self) -> bool:
        """Read the fragment areas of precursors that are confident somewhere. Tell whether there are any."""
        engine, peaks = self._engine, self._peaks
        linkable = engine.store(
            "linkable",
            f"SELECT feature_id FROM {peaks} SEMI JOIN (FROM {peaks} WHERE confident) USING (precursor_id)",
        )
        request = Request(TRANSITIONS, ["feature_id", "transition_id", "area", "detecting"], unique=False)
        [transitions] = self._layout.read(request, features=linkable)
        self._fragments = engine.store(
            "fragments",
            f"""SELECT feature_id, transition_id, area::FLOAT AS area FROM {transitions}
                WHERE area > 0 AND area < 1e38 AND transition_id IS NOT NULL AND coalesce(detecting, 1) <> 0""",
        )
        engine.drop(linkable, transitions)
        return engine.count(self._fragments) > 0

    def fragments(self, feature_ids: Ints) -> Columns:
        """row (a position in `feature_ids`), transition_id and area, sorted by the first two."""
        with self._engine.lent(
            pa.table({"feature_id": feature_ids, "row": np.arange(len(feature_ids))})
        ) as asked:
            return self._fetch(f"""
                SELECT row, transition_id, max(area)::DOUBLE AS area
                FROM {self._fragments} JOIN {asked} USING (feature_id) GROUP BY ALL ORDER BY row, transition_id""")

    def batches(self, runs: Ints) -> Iterator[Columns]:
        """All peak groups of these runs, in parts that fit in memory and hold whole precursors."""
        wanted = f"run IN (SELECT unnest({runs.tolist()}))"
        for condition in self._engine.batches("precursor_id", self._engine.count(self._peaks)):
            batch = self._sorted(f"{wanted} AND {condition}")
            if len(batch["run"]):
                yield batch

    def _sorted(self, condition: str) -> Columns:
        return self._fetch(
            f"SELECT * EXCLUDE (qvalue) FROM {self._peaks} WHERE {condition} ORDER BY precursor_id, run, feature_id"
        )

    def _fetch(self, sql: str) -> Columns:
        """Only columns of floats may hold NULL, which becomes NaN."""
        columns = self._engine.con.execute(sql).fetchnumpy()
        return {name: np.ma.filled(np.asanyarray(values), np.nan) for name, values in columns.items()}

    def _check_contents(self) -> None:
        contents = self._layout.contents
        if not contents.features:
            raise InputError(f"{self.path}: holds no features")
        if len(self.runs) < 2:
            raise InputError(
                f"{self.path}: holds one run, and aligning takes two or more; `pyprophet merge` joins runs"
            )
        if not contents.has_peak_group_scores:
            raise InputError(f"{self.path}: its peak groups have no scores; run `pyprophet score` first")
