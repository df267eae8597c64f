"""The progress bar, drawn by tqdm."""

import sys
import threading
from collections.abc import Callable
from typing import Any

from tqdm import tqdm

from ..core.progress import Gauge

_SECONDS_PER_DRAWING = 0.2
_MEASURED = "{desc} {percentage:3.0f}%|{bar:24}| {elapsed}{postfix}"
_UNMEASURED = "{desc} {elapsed}"


class Bar:
    """A `progress.Display` on stderr, as a context. A thread redraws it, so it moves during long steps."""

    def __init__(self, printable: Callable[[str], str]) -> None:
        self.gauges: list[tuple[str, Gauge]] = []
        self._printable = printable
        self._bar: tqdm[Any] | None = None
        self._lock = threading.RLock()
        self._closed = threading.Event()
        self._drawer = threading.Thread(target=self._keep_drawing, daemon=True)
        tqdm.set_lock(self._lock)  # Its own lock is one for several processes, which needs /dev/shm.

    def __enter__(self) -> "Bar":
        self._drawer.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._closed.set()
        self._drawer.join()
        self.show(None)

    def show(self, label: str | None) -> None:
        with self._lock:
            if self._bar is not None:
                self._bar.close()
                self._bar = None
            if label is not None:
                self._bar = tqdm(
                    desc=self._printable(label),
                    total=1,
                    leave=False,
                    dynamic_ncols=True,
                    bar_format=_UNMEASURED,
                )

    def write(self, line: str) -> None:
        """Print a line above the bar."""
        tqdm.write(line, file=sys.stderr)

    def draw(self) -> None:
        """Show how far the outermost work is that can be measured."""
        with self._lock:
            if self._bar is None:
                return
            self._bar.bar_format = _UNMEASURED
            for part, gauge in self.gauges[:1]:
                self._bar.bar_format = _MEASURED
                self._bar.n = min(max(gauge(), 0), 1)
                self._bar.set_postfix_str(part.replace("_", " "), refresh=False)
            self._bar.refresh()

    def _keep_drawing(self) -> None:
        while not self._closed.wait(_SECONDS_PER_DRAWING):
            self.draw()
