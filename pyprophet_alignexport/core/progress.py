"""What a job is doing, and how far it is.

A step is a log line. On a terminal the commands install a `Display`, which shows it as a bar instead. The
bar follows work that is counted: files, batches, pages, or DuckDB's own measure of a statement.
"""

import logging
import time
from collections.abc import Callable, Collection, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Protocol, TypeVar

logger = logging.getLogger(__name__)

Item = TypeVar("Item")
# Tells the share of some work that is done, from 0 to 1. Another thread may call it.
Gauge = Callable[[], float]


class Display(Protocol):
    """Shows the current step. `gauges` has the work that is going on, outermost first, with its name."""

    gauges: list[tuple[str, Gauge]]

    def show(self, label: str | None) -> None:
        """Begin the step `label`, or with None take the bar away."""


_display: ContextVar[Display | None] = ContextVar("display", default=None)


@contextmanager
def shown_on(display: Display) -> Iterator[None]:
    token = _display.set(display)
    try:
        yield
    finally:
        _display.reset(token)


def is_shown() -> bool:
    return _display.get() is not None


def step(label: str) -> None:
    """Announce the next step of a job."""
    if display := _display.get():
        display.show(label)
    else:
        logger.info("%s", label)


def finish() -> None:
    """Take the bar away, before anything goes to stdout."""
    if display := _display.get():
        display.show(None)


@contextmanager
def measured_by(gauge: Gauge, part: str = "") -> Iterator[None]:
    """Let the bar follow `gauge`, for this `part` of the step, unless wider work is measured already."""
    display = _display.get()
    gauges = display.gauges if display else []
    gauges.append((part, gauge))
    try:
        yield
    finally:
        gauges.remove((part, gauge))


def counted(items: Collection[Item]) -> Iterator[Item]:
    """Yield `items`, and let the bar follow how many of them are done."""
    if len(items) < 2:
        yield from items
        return
    done = 0
    with measured_by(lambda: done / len(items)):
        for item in items:
            yield item
            done += 1


@contextmanager
def timed(name: str) -> Iterator[None]:
    """Log at debug level how long a step took."""
    began = time.perf_counter()
    yield
    logger.debug("Step %s took %.3f s.", name, time.perf_counter() - began)
