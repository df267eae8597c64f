"""The progress bar, drawn by tqdm."""

import sys
import threading
from collections.abc import Callable
from typing import Any

from tqdm import tqdm

from ..core.progress import Gauge

_SECONDS_PER_DRAWING = 0.2
_MEASURED = "{desc} {percentage:3.0f}%|{bar:24}| {elapsed}"
_UNMEASURED = "{desc} {elapsed}"


class Bar:
    """A `progress.Display` on stderr, as a context. A thread redraws it, so it moves during long steps."""

    def __init__(self, printable: Callable[[str], str]) -> None:
        self.gauges: list[Gauge] = []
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

    def _keep_drawing(self) -> None:
        while not self._closed.wait(_SECONDS_PER_DRAWING):
            outermost = self.gauges[:1]
            with self._lock:
                if self._bar is not None:
                    self._bar.bar_format = _MEASURED if outermost else _UNMEASURED
                    self._bar.n = min(max(outermost[0](), 0), 1) if outermost else 0
                    self._bar.refresh()
