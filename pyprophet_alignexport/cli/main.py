"""The root command. A subcommand's module is imported only when it runs or is listed."""

import logging
import sys
from importlib import import_module
from typing import Any

import click

from ..core.budget import prepare_process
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
        _show_whole_summaries(command)
        return command

    def parse_args(self, ctx: click.Context, args: list[str]) -> list[str]:
        return super().parse_args(ctx, one_input_each(args))

    def invoke(self, ctx: click.Context) -> Any:
        prepare_process()
        with stops_as_interrupts() as stops:
            try:
                return super().invoke(ctx)
            except AlignExportError as error:
                raise click.ClickException(one_line(str(error))) from error
            except KeyboardInterrupt as interrupt:
                if not stops:
                    raise
                raise click.ClickException(f"stopped by {stops[0].name}") from interrupt


def _show_whole_summaries(command: click.Command) -> None:
    """A list of commands would cut a long first sentence off. One that is set as the short help is wrapped."""
    command.short_help = command.get_short_help_str(limit=sys.maxsize)
    for subcommand in getattr(command, "commands", {}).values():
        _show_whole_summaries(subcommand)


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
