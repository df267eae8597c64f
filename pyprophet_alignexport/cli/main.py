"""The root command. A subcommand's module is imported only when it runs or is listed."""

import atexit
import gc
import logging
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from importlib import import_module
from typing import Any

import click

from ..core.errors import AlignExportError
from ..core.signals import stops_as_interrupts
from ..core.version import __version__
from .logs import SEVERITIES, log_to_stderr, one_line
from .spelling import CONTEXT_SETTINGS, normalised, one_input_each

logger = logging.getLogger(__name__)

# Command name -> the module beside this one whose `command` it is.
_COMMANDS = {
    "export": "export",
    "inspect": "inspect",
    "align": "align",
    "align-ms1": "align_ms1",
    "compare": "compare",
    "example": "example",
}


class _Root(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(_COMMANDS)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        modules = {normalised(name): module for name, module in _COMMANDS.items()}
        if normalised(cmd_name) not in modules:
            return None
        command: click.Command = import_module(f".{modules[normalised(cmd_name)]}", __package__).command
        return command

    def parse_args(self, ctx: click.Context, args: list[str]) -> list[str]:
        return super().parse_args(ctx, one_input_each(args))

    def invoke(self, ctx: click.Context) -> Any:
        with stops_as_interrupts() as stops, _quick_start_and_exit():
            try:
                return super().invoke(ctx)
            except AlignExportError as error:
                raise click.ClickException(one_line(str(error))) from error
            except KeyboardInterrupt as interrupt:
                if not stops:
                    raise
                raise click.ClickException(f"stopped by {stops[0].name}") from interrupt


@contextmanager
def _quick_start_and_exit() -> Iterator[None]:
    """Spare a short job the garbage collector's walks over imported modules, and OpenBLAS's idle spinning."""
    os.environ.setdefault("OPENBLAS_THREAD_TIMEOUT", "16")  # In log2 of clock ticks.
    atexit.register(_skip_the_last_collection)
    earlier = gc.get_threshold()
    gc.set_threshold(50_000)
    try:
        yield
    finally:
        gc.set_threshold(*earlier)


def _skip_the_last_collection() -> None:
    # pyopenms lists every object of its own that was not collected as a leak, on stderr.
    if "pyopenms" not in sys.modules:
        gc.freeze()


@click.group(cls=_Root, context_settings=CONTEXT_SETTINGS)
@click.version_option(__version__, prog_name="pyprophet-alignexport")
@click.option(
    "--log-level",
    default="INFO",
    show_default=True,
    type=click.Choice(list(SEVERITIES), case_sensitive=False),
    help="The least severe messages to log.",
)
@click.option("--log-colorize/--no-log-colorize", default=True, help="Colour warnings on a terminal.")
@click.pass_context
def cli(ctx: click.Context, log_level: str, log_colorize: bool) -> None:
    """Export PyProphet results, recovering weak peak groups by cross-run alignment."""
    ctx.with_resource(log_to_stderr(log_level, log_colorize))
    if ctx.info_name == "pyprophet":
        logger.info(
            "pyprophet-alignexport %s is serving this export; PYPROPHET_ALIGNEXPORT=0 gives stock PyProphet.",
            __version__,
        )
