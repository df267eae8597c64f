"""The log on stderr: plain lines, with a progress bar under them on a terminal."""

import logging
import os
import shutil
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager

import click

# PyProphet's level names. Its SUCCESS lies between INFO and WARNING.
LEVELS = {"TRACE": 5, "DEBUG": 10, "INFO": 20, "SUCCESS": 25, "WARNING": 30, "ERROR": 40, "CRITICAL": 50}
_BAR_WIDTH = 24


class _Lines(logging.Handler):
    def __init__(self, colorize: bool) -> None:
        super().__init__()
        self._colorize = colorize

    def emit(self, record: logging.LogRecord) -> None:
        if not record.getMessage():
            return
        prefix = ""
        if record.levelno >= logging.WARNING:
            prefix = click.style("Warning: ", fg="yellow") if self._colorize else "Warning: "
        click.echo(prefix + one_line(record.getMessage()), err=True)


class _LinesAndBar(_Lines):
    """Shows progress records as a bar, whose clock ticks through long steps."""

    def __init__(self, colorize: bool) -> None:
        super().__init__(colorize)
        self._step: tuple[str, float] | None = None
        self._start = time.monotonic()
        self._finished = threading.Event()
        threading.Thread(target=self._tick, daemon=True).start()

    def emit(self, record: logging.LogRecord) -> None:
        done = getattr(record, "progress", None)
        if done is None:
            self._erase()
            super().emit(record)
        else:
            self._step = (record.getMessage(), done) if done < 1 else None
        self._draw()

    def close(self) -> None:
        self._finished.set()
        self.acquire()
        self._erase()
        self._step = None
        self.release()
        super().close()

    def _tick(self) -> None:
        while not self._finished.wait(1):
            self.acquire()
            self._draw()
            self.release()

    def _erase(self) -> None:
        click.echo("\r\x1b[K", err=True, nl=False)

    def _draw(self) -> None:
        self._erase()
        if self._step:
            label, done = self._step
            bar = ("#" * round(done * _BAR_WIDTH)).ljust(_BAR_WIDTH, "-")
            line = f"[{bar}] {done:4.0%} {time.monotonic() - self._start:4.0f} s  {one_line(label)}"
            click.echo(line[: shutil.get_terminal_size().columns - 1], err=True, nl=False)


def one_line(text: str) -> str:
    """Spell out line breaks and other control characters, which names in users' files can hold."""
    return "".join(char if char.isprintable() else repr(char)[1:-1] for char in text)


@contextmanager
def log_to_stderr(level: str, colorize: bool) -> Iterator[None]:
    on_terminal = sys.stderr.isatty() and os.environ.get("TERM") != "dumb"
    handler = (_LinesAndBar if on_terminal else _Lines)(colorize)
    logger = logging.getLogger("pyprophet_alignexport")
    earlier = logger.level
    logger.setLevel(LEVELS[level.upper()])
    logger.addHandler(handler)
    try:
        yield
    finally:
        logger.removeHandler(handler)
        logger.setLevel(earlier)
        handler.close()
