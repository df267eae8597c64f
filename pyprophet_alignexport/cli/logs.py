"""The log on stderr: plain lines, with a progress bar under them on a terminal."""

import logging
import os
import sys
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager

import click

from ..core import progress

# PyProphet's level names. Its SUCCESS lies between INFO and WARNING.
SEVERITIES = {"TRACE": 5, "DEBUG": 10, "INFO": 20, "SUCCESS": 25, "WARNING": 30, "ERROR": 40, "CRITICAL": 50}


class _Lines(logging.Handler):
    def __init__(self, write: Callable[[str], None], colorize: bool) -> None:
        super().__init__()
        self._write = write
        self._warning = click.style("Warning: ", fg="yellow") if colorize else "Warning: "

    def emit(self, record: logging.LogRecord) -> None:
        prefix = self._warning if record.levelno >= logging.WARNING else ""
        self._write(prefix + one_line(record.getMessage()))


def one_line(text: str) -> str:
    """Spell out line breaks and other control characters, which names in users' files can hold."""
    return "".join(char if char.isprintable() else repr(char)[1:-1] for char in text)


@contextmanager
def log_to_stderr(level: str, colorize: bool) -> Iterator[None]:
    threshold = SEVERITIES[level.upper()]
    logger = logging.getLogger("pyprophet_alignexport")
    with ExitStack() as stack:
        write: Callable[[str], None] = _echo
        if threshold <= logging.INFO and sys.stderr.isatty() and os.environ.get("TERM") != "dumb":
            from .bar import Bar  # Only a terminal pays for importing tqdm.

            bar = stack.enter_context(Bar(one_line))
            stack.enter_context(progress.shown_on(bar))
            write = bar.write
        handler = _Lines(write, colorize)
        stack.callback(logger.setLevel, logger.level)
        stack.callback(logger.removeHandler, handler)
        logger.setLevel(threshold)
        logger.addHandler(handler)
        yield


def _echo(line: str) -> None:
    click.echo(line, err=True)
