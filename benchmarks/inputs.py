"""Time one experiment as it may lie on disk: ``python -m benchmarks.inputs --work FOLDER``."""

import filecmp
import shutil
import sqlite3
from contextlib import closing
from functools import partial
from pathlib import Path

import click

from .processes import Cost, cohort, in_turn, ours, set_page_cache

JOBS = {"table": ["tsv"], "protein matrix": ["matrix", "--level", "protein"]}
_OWN_FEATURES = "FEATURE_ID IN (SELECT ID FROM main.FEATURE)"
# The rows that `pyprophet split` leaves in a run's file. Of the other tables it leaves all.
_ROWS_OF_RUN = {
    "RUN": "ID = {run}",
    "FEATURE": "RUN_ID = {run}",
    **dict.fromkeys(("FEATURE_MS1", "FEATURE_MS2", "FEATURE_TRANSITION", "SCORE_MS2"), _OWN_FEATURES),
    **dict.fromkeys(("SCORE_PEPTIDE", "SCORE_PROTEIN"), "RUN_ID = {run} OR RUN_ID IS NULL"),
}


def in_wal_mode(merged: Path) -> Path:
    path = merged.with_name("wal.osw")
    if not path.exists():
        with closing(sqlite3.connect(shutil.copyfile(merged, path))) as con:
            con.execute("PRAGMA journal_mode = WAL")
    return path


def file_per_run(merged: Path) -> Path:
    """Return a folder with the tables that `pyprophet split` would write, which is far slower."""
    folder = merged.with_name("per_run")
    if folder.exists():
        return folder
    with closing(sqlite3.connect(merged)) as con:
        runs = [run for (run,) in con.execute("SELECT ID FROM RUN")]
        tables = con.execute("SELECT name, sql FROM sqlite_master WHERE type = 'table'").fetchall()
    (unfinished := merged.with_name("unfinished")).mkdir(exist_ok=True)
    for i, run in enumerate(runs):
        (path := unfinished / f"run_{i}.osw").unlink(missing_ok=True)
        with closing(sqlite3.connect(path)) as con:
            con.executescript("PRAGMA journal_mode = OFF; PRAGMA synchronous = OFF")
            con.execute("ATTACH ? AS merged", [str(merged)])
            for name, definition in sorted(tables, key=lambda table: table[0] != "FEATURE"):
                rows = _ROWS_OF_RUN.get(name, "1").format(run=run)
                con.execute(definition)
                con.execute(
                    f"INSERT INTO main.{name} SELECT * FROM merged.{name} WHERE {rows} ORDER BY rowid"
                )
            con.commit()
    return unfinished.rename(folder)


def from_disk(path: Path, *arguments: object) -> Cost:
    """Time an export after taking the file `path` out of the page cache."""
    set_page_cache(path, holds=False)
    return ours(*arguments, "--in", path)


@click.command(context_settings={"show_default": True})
@click.option(
    "--work", type=click.Path(file_okay=False, path_type=Path), required=True, help="Keeps the cohorts."
)
@click.option("--runs", default=20)
@click.option("--precursors", default=10_000)
@click.option("--repeats", default=7)
def main(work: Path, runs: int, precursors: int, repeats: int) -> None:
    """It stops if an output differs from that of the merged file."""
    merged = cohort(work, "osw", runs, precursors)
    inputs = {"merged": merged, "WAL mode": in_wal_mode(merged), "a file for each run": file_per_run(merged)}
    outs = [work.resolve() / f"{i}.tsv" for i in range(len(inputs))]
    for label, job in JOBS.items():
        jobs = [
            partial(ours, *job, "--in", path, "--out", out)
            for path, out in zip(inputs.values(), outs, strict=True)
        ]
        costs = dict(zip(inputs, in_turn(jobs, repeats), strict=True))
        if not all(filecmp.cmp(outs[0], out, shallow=False) for out in outs):
            raise SystemExit(f"{label}: the outputs differ")
        [costs["merged, not in the cache"]] = in_turn([partial(from_disk, merged, *job, "--out", outs[0])], 3)
        for name, cost in costs.items():
            click.echo(f"{label:<16}{name:<26}{cost}   {cost.seconds / costs['merged'].seconds:.2f} times")


if __name__ == "__main__":
    main()
