"""`inspect`: what an input holds, and what recovery would give."""

from pathlib import Path
from typing import Any

import click

from . import export_options
from .logs import one_line
from .options import export_config, input_option, resource_options


@click.command("inspect")
@input_option
@export_options.links(qvalue_default="no cut")
@export_options.thresholds
@resource_options
def command(infile: tuple[Path, ...], **settings: Any) -> None:
    """Describe a result file and its alignment, without exporting.

    \b
    Example:
      alignexport inspect --in data.osw
    """
    from ..core.progress import finish
    from ..jobs.inspect import inspect

    lines = inspect(infile, export_config(settings))
    finish()
    for line in lines:
        click.echo(one_line(line))
