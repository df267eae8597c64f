"""Progress travels as log records, so that the library needs to know nothing of terminals."""

import logging
import time
from collections.abc import Iterator
from contextlib import contextmanager

logger = logging.getLogger(__name__)


def step(label: str, done: float) -> None:
    """Announce the next step of a job, of which the share `done` (0 to 1) is finished."""
    logger.info("%s", label, extra={"progress": done})


def finish() -> None:
    """Take the bar away, before anything goes to stdout."""
    logger.info("", extra={"progress": 1.0})


@contextmanager
def timed(name: str) -> Iterator[None]:
    """Log at debug level how long a step took."""
    began = time.perf_counter()
    yield
    logger.debug("Step %s took %.3f s.", name, time.perf_counter() - began)
