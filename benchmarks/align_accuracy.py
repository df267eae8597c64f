"""Error rates and recall of `align` on simulated cohorts: ``python -m benchmarks.align_accuracy``.

The features judged are those that the export recovers. One is true only if it and its reference are both the
analyte's peak. The model was developed on the cohorts of ``--development``; the others are held out.
"""

import logging
import tempfile
from dataclasses import replace
from pathlib import Path

import click
import numpy as np
import pandas as pd
from sklearn.ensemble import HistGradientBoostingClassifier
from sklearn.impute import SimpleImputer
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import GroupKFold, cross_val_predict
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import PolynomialFeatures, StandardScaler

from benchmarks.cohort import Design, simulate, write
from pyprophet_alignexport import AlignConfig, ExportConfig, align_runs, open_reader
from pyprophet_alignexport.align.drift import calibrate
from pyprophet_alignexport.align.matching import match
from pyprophet_alignexport.align.peaks import Peaks
from pyprophet_alignexport.align.similarity import describe
from pyprophet_alignexport.align.window import Window, find_window
from pyprophet_alignexport.core.arrays import take
from pyprophet_alignexport.results.registry import open_layout

DEVELOPMENT = {
    "3 runs": Design(runs=3, precursors=8000, seed=1),
    "10 runs": Design(runs=10, precursors=4000, seed=2),
    "60 runs": Design(runs=60, precursors=1200, seed=3),
    "often absent": Design(runs=8, precursors=4000, absent=0.5, seed=4),
    "mostly absent": Design(runs=20, precursors=3000, absent=0.75, seed=22),
    "interference": Design(runs=8, precursors=4000, interference=0.8, foreign=0.3, seed=5),
    "drift": Design(runs=8, precursors=4000, drift=120, jitter=8, seed=6),
    "mobility": Design(runs=6, precursors=4000, mobility=True, absent=0.02, seed=7),
}
HELD_OUT = {
    "3 runs": Design(runs=3, precursors=20_000, seed=101),
    "6 runs": Design(runs=6, precursors=10_000, seed=102),
    "20 runs": Design(runs=20, precursors=4000, seed=103),
    "100 runs": Design(runs=100, precursors=2000, seed=104),
    "drift 5 s, jitter 1 s": Design(runs=12, precursors=5000, drift=5, jitter=1, seed=105),
    "drift 200 s, jitter 6 s": Design(runs=12, precursors=5000, drift=200, jitter=6, seed=106),
    "none absent": Design(runs=12, precursors=5000, absent=0, seed=107),
    "40% absent": Design(runs=12, precursors=6000, absent=0.4, seed=108),
    "70% absent": Design(runs=12, precursors=10_000, absent=0.7, seed=109),
    "no interference": Design(runs=12, precursors=5000, interference=0, seed=110),
    "90% interference": Design(runs=12, precursors=6000, interference=0.9, seed=111),
    "half the library in no run": Design(runs=12, precursors=8000, foreign=0.5, seed=112),
    "weak signal": Design(runs=12, precursors=6000, signal=1.8, seed=113),
    "ion mobility": Design(runs=12, precursors=5000, mobility=True, seed=114),
}
WINDOWS = (2, 3, 5, 7.5, 10, 15, 20, 30)


def recovered(path, links, analytes, **options):
    """The export's recovered features, with whether each is `true`."""
    config = ExportConfig(alignment=links, transition_quantification=False, **options)
    table = open_reader(path, config).read().query("from_alignment == 1")
    reference = table.alignment_reference_feature_id.astype("int64")
    return table.assign(true=table.id.isin(analytes) & reference.isin(analytes))


def true_at(error, score, true):
    """The most true features in any list of top scores with at most this share of false ones."""
    hits = np.cumsum(np.asarray(true)[np.argsort(-np.asarray(score), kind="stable")])
    return int(hits[hits >= (1 - error) * np.arange(1, len(hits) + 1)].max(initial=0))


def weak_candidates(path, analytes):
    """Yield the weak peak groups in `align`'s window, then in a wider one, with all that `align` knows."""
    config = AlignConfig()
    with open_layout(path, config) as layout:
        peaks = Peaks(layout, config.max_rs_peakgroup_qvalue)
        drift = calibrate(peaks, [], config)
        found = find_window(peaks, drift, config)
        peaks.load_fragments()
        for window in (found, Window(max(2 * found.rt, 30), 2 * found.im)):
            frames = []
            for batch in peaks.batches(drift.placed):
                precursors, rows = match(batch, drift, window)
                rows |= describe(rows, peaks.fragments(rows["feature_id"]), drift, window)
                rows = take(rows, ~(rows["member"] | rows["moved"] | rows["decoy"]))
                own = take(precursors, np.searchsorted(precursors["precursor_id"], rows["precursor_id"]))
                frame = pd.DataFrame(np.hstack([rows["evidence"], own["evidence"]])).add_prefix("x")
                frames.append(
                    frame.dropna(axis=1, how="all").assign(
                        **{name: rows[name] for name in ("precursor_id", "run", "rt_offset", "score")},
                        true=np.isin(rows["feature_id"], analytes) & np.isin(own["feature_id"], analytes),
                    )
                )
            yield pd.concat(frames, ignore_index=True)


def best_of_each_run(frame, column):
    best = frame.sort_values(column, ascending=False).drop_duplicates(["precursor_id", "run"])
    return best[column], best.true


def trained_on_truth(frame):
    """The better of two classifiers trained on the true labels, with its threshold set by the truth too."""
    models = (
        HistGradientBoostingClassifier(
            learning_rate=0.05, max_leaf_nodes=8, min_samples_leaf=100, random_state=0
        ),
        make_pipeline(
            SimpleImputer(),
            StandardScaler(),
            PolynomialFeatures(include_bias=False),
            LogisticRegression(C=0.01, solver="newton-cholesky"),
        ),
    )
    folds = {"groups": frame.precursor_id, "cv": GroupKFold(5), "method": "decision_function"}
    scores = (cross_val_predict(model, frame.filter(regex="^x"), frame.true, **folds) for model in models)
    return max(true_at(0.05, *best_of_each_run(frame.assign(oracle=each), "oracle")) for each in scores)


def best_in_window(frame, error):
    """The best MS2 score in a window, at the width and score threshold that the truth shows to be best."""
    return max(true_at(error, *best_of_each_run(frame[frame.rt_offset.abs() <= w], "score")) for w in WINDOWS)


def measure(design, folder):
    cohort = simulate(replace(design, links=False))
    path, links = write(cohort, "oswpq", folder, digits=2), folder / "links.parquet"
    truth = cohort.feature_truth().to_pandas()
    analytes = truth.feature_id[truth.is_analyte].to_numpy()
    seen = truth.precursor_id[truth.is_analyte & (truth.qvalue < 0.05)]
    missed = (truth.is_analyte & (truth.qvalue >= 0.05) & truth.precursor_id.isin(seen)).sum()

    align_runs(path, out=links)
    unfiltered = recovered(path, links, analytes, max_alignment_pep=1.1, peptide=False, protein=False)
    filtered = recovered(path, links, analytes)
    row = {}
    for name, table in (("", unfiltered.query("alignment_pep < 0.7")), (", filtered", filtered)):
        for level in (0.05, 0.01):
            listed = table[table.alignment_qvalue < level]
            row[f"false at {level}{name}"] = f"{1 - listed.true.mean():.1%} of {len(listed):,}"
    listed = unfiltered.query("alignment_pep < 0.7 and alignment_qvalue < 0.05")
    candidates = list(weak_candidates(path, analytes))
    ours, oracle = listed.true.sum(), max(map(trained_on_truth, candidates))
    plain = max(best_in_window(frame, 1 - listed.true.mean()) for frame in candidates)
    row |= {"recall": f"{ours / missed:.0%}", "of oracle's": f"{ours / oracle:.0%}"}
    return row | {"window rule": f"{plain / missed:.0%}"}, unfiltered[["alignment_pep", "true"]]


def by_decile(table, bins):
    groups = table.groupby(bins, observed=True)
    return groups.agg(
        features=("true", "size"), pep=("alignment_pep", "mean"), false=("true", lambda t: 1 - t.mean())
    )


@click.command()
@click.option("--development", is_flag=True, help="Use the cohorts that the model was developed on.")
@click.option("--only", multiple=True, help="Run only the cohorts whose name holds this text.")
def main(development, only):
    logging.getLogger("pyprophet_alignexport").setLevel(logging.ERROR)
    rows, tables = {}, []
    for name, design in (DEVELOPMENT if development else HELD_OUT).items():
        if not only or any(text in name for text in only):
            with tempfile.TemporaryDirectory() as folder:
                rows[name], table = measure(design, Path(folder))
            deciles = by_decile(table, pd.qcut(table.alignment_pep, 10, duplicates="drop"))
            gaps = (deciles.false - deciles.pep).to_numpy()
            rows[name]["decile gaps"] = f"{gaps.min():+.2f} to {gaps.max():+.2f}"
            tables.append(table)
    click.echo(pd.DataFrame(rows).T.to_string())
    pooled = pd.concat(tables, ignore_index=True)
    for bins in (pd.qcut(pooled.alignment_pep, 10, duplicates="drop"), pd.cut(pooled.alignment_pep, 10)):
        click.echo(by_decile(pooled, bins).round(3).to_string())


if __name__ == "__main__":
    main()
