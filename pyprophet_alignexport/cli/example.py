"""`example`: a simulated study to try the commands on."""

import logging
from pathlib import Path

import click

logger = logging.getLogger(__name__)


@click.command("example")
@click.argument("folder", type=click.Path(file_okay=False, path_type=Path))
def command(folder: Path) -> None:
    """Write a small simulated study into FOLDER.

    It has the scored results (data.osw), their design (design.tsv) and each protein's true change
    (truth.tsv). No existing file is replaced.

    \b
    Example:
      alignexport example study
    """
    from ..jobs.example import write_example

    folder = folder.expanduser()
    write_example(folder)
    logger.info("%s: the scored results of 3 control and 3 treated runs, simulated", folder / "data.osw")
    logger.info("%s: which sample each run is", folder / "design.tsv")
    logger.info("%s: each protein's true change, treated against control", folder / "truth.tsv")
