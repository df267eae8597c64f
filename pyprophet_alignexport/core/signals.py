"""The signals by which a user, a terminal or a scheduler stops a job.

Python runs signal handlers only in the main thread. In any other, these contexts do nothing.
"""

import signal
import sys
import tempfile
import threading
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from types import FrameType

from .paths import StrPath

# A closed terminal sends SIGHUP. Schedulers send the others at, or just before, a job's limit.
_NAMES = ("SIGTERM", "SIGHUP", "SIGUSR1", "SIGUSR2", "SIGXCPU", "SIGALRM")
_STOPS = [signal.Signals[name] for name in _NAMES if hasattr(signal, name)]


class _Stop(KeyboardInterrupt):
    """After a plain KeyboardInterrupt inside `exec`, Python would end by SIGINT even though it was handled."""


@contextmanager
def stops_as_interrupts() -> Iterator[list[signal.Signals]]:
    """Make the signals that would end the process raise KeyboardInterrupt, so that it cleans up first.

    Yields the list of those that have arrived. A signal that is ignored, as under ``nohup``, stays so.
    """
    arrived: list[signal.Signals] = []

    def interrupt(number: int, frame: FrameType | None) -> None:
        is_cleaning_up = bool(arrived) and sys.exc_info()[0] is not None  # SIGXCPU comes every second.
        arrived.append(signal.Signals(number))
        if not is_cleaning_up:
            raise _Stop

    with _handled([stop for stop in _STOPS if signal.getsignal(stop) == signal.SIG_DFL], interrupt):
        yield arrived


@contextmanager
def stops_postponed() -> Iterator[None]:
    """Hold back Ctrl-C and the other stops until the end of a step that must not be left half done."""
    arrived: list[int] = []
    stops = [stop for stop in (signal.SIGINT, *_STOPS) if signal.getsignal(stop) is not None]
    try:
        with _handled(stops, lambda number, _: arrived.append(number)):
            yield
    finally:
        for number in arrived:
            signal.raise_signal(number)


@contextmanager
def folder_until_exit(prefix: str, parent: StrPath | None) -> Iterator[Path]:
    """Give a new temporary folder. A stop waits while it is made or removed, or else it would be left behind."""

    def remove() -> None:
        with stops_postponed():
            folder.cleanup()

    with ExitStack() as stack:
        with stops_postponed():
            folder = tempfile.TemporaryDirectory(prefix=prefix, dir=parent)
            stack.callback(remove)
        yield Path(folder.name).absolute()


@contextmanager
def _handled(stops: Iterable[int], handler: Callable[[int, FrameType | None], None]) -> Iterator[None]:
    with ExitStack() as stack:
        if threading.current_thread() is threading.main_thread():
            for stop in stops:
                stack.callback(signal.signal, stop, signal.signal(stop, handler))
        yield
