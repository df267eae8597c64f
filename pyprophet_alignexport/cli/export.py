"""`export`: tables, matrices and the inputs of downstream tools."""

import logging
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click
from click.core import ParameterSource

from . import export_options as options
from .options import export_config, quant_config, with_quant_defaults
from .spelling import begins_2x_form

if TYPE_CHECKING:
    from ..jobs.session import Job

logger = logging.getLogger(__name__)

_FORM_2X = "2.x"


class _Export(click.Group):
    """Takes options with no subcommand for PyProphet 2's form."""

    def parse_args(self, ctx: click.Context, args: list[str]) -> list[str]:
        if args and begins_2x_form(args[0]):
            args = [_FORM_2X, *args]
        return super().parse_args(ctx, args)


@click.group("export", cls=_Export)
def command() -> None:
    """Write tables and matrices, with weak peak groups recovered by alignment.

    \b
    Example:
      alignexport export quant --in data.osw --out results

    Options with no subcommand are read as PyProphet 2 read them: see `export 2.x --help`.
    """


@with_quant_defaults
@command.command()
@options.quant
def quant(infile: tuple[Path, ...], out: str, **settings: Any) -> None:
    """Write the best matrices that we can, and a report.

    It aligns the runs, recovers weak peak groups, corrects them for interference, normalises, and rolls the
    fragments up to peptides, proteins and genes.

    \b
    Example:
      alignexport export quant --in data.osw --out results
    """
    from ..jobs.quant import export_quant

    export_quant(infile, out, quant_config(settings))


@command.command()
@options.files
@click.option(
    "--format",
    "form",
    type=click.Choice(["legacy_merged", "legacy_split"]),
    default="legacy_merged",
    show_default=True,
    help="One table, or one for each run in --out's folder.",
)
@options.table
def tsv(form: str, out: str | None, **settings: Any) -> None:
    """Write a table with a row for each peak group.

    \b
    Example:
      alignexport export tsv --in data.osw --out data.tsv --align
    """
    from ..jobs import export as jobs

    job = _job(settings)
    if form == "legacy_split":
        jobs.write_split_tables(job, out)
    else:
        jobs.write_table(job, jobs.output_name(job, out))


@command.command()
@options.files
@options.matrix
def matrix(out: str | None, recovered_out: str | None, **settings: Any) -> None:
    """Write a matrix of intensities with a column for each run.

    \b
    Example:
      alignexport export matrix --in data.osw --out proteins.tsv --level protein --align
    """
    from ..jobs import export as jobs

    job = _job(settings)
    jobs.write_matrix(job, jobs.output_name(job, out), recovered_out)


@command.command()
@options.files
@options.msstats
def msstats(out: str | None, design: Path, **settings: Any) -> None:
    """Write MSstats' long format, recovered features included.

    \b
    Example:
      alignexport export msstats --in data.osw --design design.tsv
    """
    from ..jobs import export as jobs

    job = _job(settings)
    jobs.write_downstream(job, "msstats", design, jobs.output_name(job, out, ".msstats"))


@command.command()
@options.files
@options.triqler
def triqler(out: str | None, design: Path, **settings: Any) -> None:
    """Write Triqler's input, decoys and recovered features included.

    \b
    Example:
      alignexport export triqler --in data.osw --design design.tsv
    """
    from ..jobs import export as jobs

    job = _job(settings)
    jobs.write_downstream(job, "triqler", design, jobs.output_name(job, out, ".triqler"))


@command.command(_FORM_2X, hidden=True)
@options.files
@click.option(
    "--format",
    "form",
    type=click.Choice(["legacy_split", "legacy_merged", "matrix", "score_plots"]),
    default="legacy_split",
    show_default=True,
    help="A table for each run in the working folder, one table, a precursor matrix, or PyProphet's plots.",
)
@options.form_2x
@click.pass_context
def form_2x(ctx: click.Context, /, form: str, out: str | None, **settings: Any) -> None:
    """Export as PyProphet 2 did, with its defaults and file names. The word 2.x may be left out.

    \b
    Example:
      pyprophet export --in=data.osw --format=legacy_merged --out=data.tsv
    """
    from ..export.formats.matrix import PRECURSOR_KEYS_2X
    from ..jobs import export as jobs

    job = _job(settings | {"level": "precursor"})
    if form == "score_plots":
        from pyprophet.cli.export import export_score_plots

        for option in ctx.command.params:
            is_given = ctx.get_parameter_source(str(option.name)) is ParameterSource.COMMANDLINE
            if is_given and option.name not in ("infile", "form"):
                logger.warning("--format score_plots takes no notice of %s.", option.opts[0])
        for path in job.paths:
            with export_score_plots.make_context("score-plots", ["--in", str(path)], ctx) as stock:
                export_score_plots.invoke(stock)
    elif form == "legacy_split":
        if out is not None:
            logger.warning(
                "%s will not be written: without a subcommand, `export` writes a table for each run into "
                "the working folder, as PyProphet 2 did. For one table, use `export tsv`.",
                out,
            )
        jobs.write_split_tables(job, None, as_2x=True)
    elif form == "matrix":
        jobs.write_matrix(job, jobs.output_name(job, out), keys=PRECURSOR_KEYS_2X)
    else:
        jobs.write_table(job, jobs.output_name(job, out))


def _job(settings: dict[str, Any]) -> "Job":
    from ..jobs.session import Job

    return Job(settings["infile"], export_config(settings), settings.get("summary"), settings.get("report"))
