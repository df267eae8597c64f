"""How the exports grow, and keep to their limits: ``python -m benchmarks.scaling --work FOLDER``."""

import filecmp
from pathlib import Path

import click

from .processes import cohort, ours

JOBS = {"table": ["tsv"], "protein matrix": ["matrix", "--level", "protein"]}
BOUNDED = ("--memory_limit", "500MB", "--threads", "4")  # The most threads that this limit allows.


@click.command()
@click.option(
    "--work", type=click.Path(file_okay=False, path_type=Path), required=True, help="Keeps the cohorts."
)
def main(work: Path) -> None:
    """It needs about 12 GB of disk."""
    free, limited = work.resolve() / "free.tsv", work.resolve() / "limited.tsv"
    for layout in ("osw", "oswpqd"):
        small, large = (cohort(work, layout, runs, 10_000) for runs in (10, 100))
        for name, job in JOBS.items():
            few, many = (ours(*job, "--in", path, "--out", free, repeats=3) for path in (small, large))
            bounded = ours(*job, "--in", large, "--out", limited, *BOUNDED)
            if not filecmp.cmp(free, limited, shallow=False):
                raise SystemExit(f"{layout}, {name}: the memory limit changed the output")
            click.echo(
                f"{layout:<7}{name:<15}10 runs {few}   100 runs {many} ({many.seconds / few.seconds:.1f} times)   "
                f"with --memory_limit 500MB {bounded}"
            )


if __name__ == "__main__":
    main()
