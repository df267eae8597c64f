"""The accuracy of `export quant` on data with known amounts: ``python -m benchmarks.known_ratios DATA``.

DATA holds the folders ratios/ and plasma/. docs/measurements.md describes them, and defines the measures.
"""

import gzip
import json
import logging
import shutil
import sqlite3
import tempfile
from contextlib import closing
from pathlib import Path

import click
import numpy as np
import pandas as pd
from scipy import optimize, special, stats

from pyprophet_alignexport import ExportConfig, QuantConfig, export_quant, open_reader

# Each study's level, and the options that its design demands: everything changes in two of them.
STUDIES = {
    "sgs_human": ("protein", {"normalization": "none"}),
    "hye": ("protein", {}),
    "bruderer": ("protein", {"align": False, "normalization": "none"}),
    "spyo": ("peptide", {}),
}
PLASMA_SEEDS = (11, 12, 13)
KEYS = {"protein": "ProteinName", "peptide": "FullPeptideName", "precursor": "transition_group_id"}


def by_quant(osw, level, options):
    export_quant(osw, osw.with_name("results"), QuantConfig(**options))
    return pd.read_csv(osw.with_name("results") / f"{level}s.tsv", sep="\t")


def by_maxlfq(osw, level, options):
    """`export matrix --align --method maxlfq --normalization ratio`, as far as the study allows."""
    method = "topn" if level == "precursor" else "maxlfq"
    config = ExportConfig(**{"align": True, "normalization": "ratio", **options}, level=level, method=method)
    return open_reader(osw, config).read_matrix()


def by_top_3(osw, level, options):
    """`export matrix` with its defaults, which are PyProphet's."""
    return open_reader(osw, ExportConfig(level=level)).read_matrix()


def unpacked(packed, folder):
    osw = folder / packed.stem
    with gzip.open(packed) as source, osw.open("wb") as target:
        shutil.copyfileobj(source, target)
    return osw


def moderated_pvalues(first, second):
    """Two-sided p-values of Smyth's (2004) moderated t-test, for the rows of two frames of log2 values."""
    sides = (first, second)
    freedom = sum(side.count(axis=1) - 1 for side in sides)
    variance = sum(side.var(axis=1) * (side.count(axis=1) - 1) for side in sides) / freedom
    # The prior's two parameters come from the mean and the variance of the log variances.
    logs = np.log(variance.clip(lower=1e-5 * variance.median()) * freedom / 2) - special.digamma(freedom / 2)
    unexplained = logs.var() - special.polygamma(1, freedom / 2).mean()
    half_prior = 500
    if len(logs) > 2 and unexplained > 1e-3:
        half_prior = optimize.brentq(lambda half: special.polygamma(1, half) - unexplained, 1e-3, 1e4)
    prior_variance = np.exp(logs.mean() + special.digamma(half_prior)) / half_prior
    all_freedom = freedom + 2 * half_prior
    shrunk = (freedom * variance + 2 * half_prior * prior_variance) / all_freedom
    error = np.sqrt(shrunk * sum(1 / side.count(axis=1) for side in sides))
    t = (first.mean(axis=1) - second.mean(axis=1)) / error
    return 2 * stats.t.sf(t.abs(), all_freedom.clip(upper=freedom.sum()))


def contrast(by_condition, pair, groups, amounts):
    """Return the measured and the true log2 ratio of each row with two values on each side, and its test."""
    first, second = (by_condition[condition] for condition in pair)
    usable = (first.count(axis=1) > 1) & (second.count(axis=1) > 1)
    if not usable.any():
        return None
    first, second = first[usable], second[usable]
    true = {group: own[pair[0]] - own[pair[1]] for group, own in amounts.items()}
    pvalues = moderated_pvalues(first, second)
    return pd.DataFrame(
        {
            "ratio": first.mean(axis=1) - second.mean(axis=1),
            "true": groups[usable].map(true),
            "pvalue": pvalues,
            "is_called": stats.false_discovery_control(pvalues) < 0.05,
        }
    )


def study_figures(data, name, quantify, folder):
    level, options = STUDIES[name]
    key, stem = KEYS[level], data / "ratios" / name
    truth = json.loads(stem.with_suffix(".json").read_text())
    groups = pd.read_csv(stem.with_suffix(".truth.tsv.gz"), sep="\t").groupby(key)["group"].first()
    matrix = quantify(unpacked(stem.with_suffix(".osw.gz"), folder), level, options).set_index(key)
    matrix.columns = matrix.columns.str.removesuffix(".mzML")
    conditions = pd.Series(truth["runs"])
    matrix = matrix.reindex(index=groups.index, columns=conditions.index)
    matrix /= [2 ** truth["offsets"].get(run, 0) for run in conditions.index]
    linear = {
        name: matrix[runs].where(matrix > 0) for name, runs in conditions.groupby(conditions).groups.items()
    }
    figures = {
        "cv": 100 * pd.concat(side.std(axis=1) / side.mean(axis=1) for side in linear.values()).median()
    }
    if not truth["contrasts"]:
        return figures
    log2 = {condition: np.log2(side) for condition, side in linear.items()}
    ratios = pd.concat(contrast(log2, pair, groups, truth["amounts"]) for pair in truth["contrasts"])
    ratios = ratios.sort_values("pvalue")
    error = (ratios["ratio"] - ratios["true"]).abs()
    is_true = ratios["ratio"] * ratios["true"] > 0
    figures |= {
        "error": error.mean(),
        "wrong": (error > 0.75).sum(),
        "true_calls": (is_true & ratios.is_called).sum(),
    }
    if (ratios["true"] == 0).any():
        true_so_far = is_true.cumsum()
        figures["true_at_5"] = true_so_far[true_so_far >= 0.95 * np.arange(1, len(ratios) + 1)].max()
    return figures


def plasma_figures(data, quantify, folder):
    """Count the good and bad precursor values of all seeds. The bias is the mean of the seeds'."""
    figures = dict.fromkeys(("present", "good", "bad", "bias"), 0)
    for seed in PLASMA_SEEDS:
        osw = unpacked(data / "plasma" / f"seed{seed}.osw.gz", folder)
        cells = plasma_cells(osw, data / "plasma" / f"seed{seed}.truth.parquet")
        matrix = quantify(osw, "precursor", {"normalization": "none"}).set_index(KEYS["precursor"])
        values = matrix[cells.index.unique("run")].rename_axis(index="precursor", columns="run").stack()
        found = cells.join(values[values > 0].rename("value"), how="inner")
        error = np.log2(found["value"] / found["amount"].where(found["present"] & (found["amount"] > 0)))
        error -= error.groupby("precursor").transform("median").clip(-1, 1)
        good = (error.abs() <= 1).sum()
        figures["present"] += cells["present"].sum()
        figures["good"] += good
        figures["bad"] += len(found) - good
        figures["bias"] += error[found["qvalue"] >= 0.05].median() / len(PLASMA_SEEDS)
    return figures


def plasma_cells(osw, truth):
    """Return, by precursor and run, whether the analyte is present, its amount, and the best q-value."""
    with closing(sqlite3.connect(osw)) as con:
        peaks = pd.read_sql(
            """SELECT FEATURE_ID AS id, PRECURSOR_ID AS precursor, FILENAME AS run, AREA_INTENSITY AS area,
                   QVALUE AS qvalue
               FROM SCORE_MS2 JOIN FEATURE_MS2 USING (FEATURE_ID)
               JOIN FEATURE ON FEATURE.ID = FEATURE_ID JOIN RUN ON RUN.ID = RUN_ID""",
            con,
        )
    peaks = peaks.merge(pd.read_parquet(truth, columns=["id", "present", "share"]))
    peaks["amount"] = peaks["area"] * peaks["share"]
    return peaks.groupby(["precursor", "run"]).agg({"present": "any", "amount": "max", "qvalue": "min"})


@click.command()
@click.argument("data", type=click.Path(exists=True, file_okay=False, path_type=Path))
@click.option("--only_quant", is_flag=True, help="Leave out the methods that it is compared with.")
def main(data, only_quant):
    logging.getLogger("pyprophet_alignexport").setLevel(logging.ERROR)
    methods = {"top 3": by_top_3, "MaxLFQ": by_maxlfq, "quant": by_quant}
    with tempfile.TemporaryDirectory() as folder:
        for name in (*STUDIES, "plasma"):
            for label in ["quant"] if only_quant else methods:
                if name == "plasma":
                    figures = plasma_figures(data, methods[label], Path(folder))
                else:
                    figures = study_figures(data, name, methods[label], Path(folder))
                shown = "  ".join(f"{key} {round(float(value), 3):g}" for key, value in figures.items())
                click.echo(f"{name:10}{label:8}{shown}")


if __name__ == "__main__":
    main()
