"""Run a layout's per-run queries on the workers of a Dask scheduler.

The queries are the ones that would run locally, each over a share of the runs. A worker needs this package
and the input at the same path. It keeps no state, so Dask can repeat a lost worker's task elsewhere.
"""

import asyncio
import logging
import time
from collections.abc import Sequence
from concurrent.futures import CancelledError
from pathlib import Path
from typing import TYPE_CHECKING

from .engine import Engine, first_line, reading, start
from .errors import OptionError, ResourceError
from .resources import Resources

if TYPE_CHECKING:
    import pyarrow

logger = logging.getLogger(__name__)

CONNECT_SECONDS = 15
WORKER_WAIT_SECONDS = 600
_POLL_SECONDS = 0.02
_FETCH_SECONDS = 120
_RUNS_PER_TASK = 8
_TASKS_PER_WORKER = 4


class Cluster:
    """A connection to the scheduler at `address`, as a context. Results become tables of `engine`."""

    def __init__(self, address: str, engine: Engine) -> None:
        self._address, self._engine = address, engine

    def __enter__(self) -> "Cluster":
        try:
            from distributed import Client
        except ImportError as error:
            raise OptionError("--scheduler needs Dask: install pyprophet-alignexport[cluster]") from error
        try:
            self._client = Client(self._address, timeout=CONNECT_SECONDS, set_as_default=False)
        except (OSError, ValueError) as error:
            raise ResourceError(
                f"{self._address}: no scheduler answers there ({first_line(error)})"
            ) from error
        return self

    def __exit__(self, *_: object) -> None:
        self._client.close()

    def shares(self, runs: int) -> int:
        """Return how many tasks to split `runs` into: several for each worker, and none large."""
        return min(runs, max(_TASKS_PER_WORKER * self._wait_for_workers(), runs // _RUNS_PER_TASK))

    def table(self, name: str, queries: Sequence[str], needs: Sequence[str], path: Path) -> None:
        """Store all rows of `queries` as the table `name`. They may read the feature ids of `needs`."""
        import dask
        from distributed import KilledWorker

        client, con = self._client, self._engine.con
        ids = {t: con.execute(f"SELECT DISTINCT feature_id FROM {t}").to_arrow_table() for t in needs}
        # A task's result can be made again when its worker dies. Scattered data could not.
        with dask.config.set({"distributed.admin.large-graph-warning-threshold": "100GB"}):
            shared = client.submit(_unchanged, _Parcel(ids), pure=False)
        pending = {client.submit(_run, query, shared, path, pure=False) for query in queries}
        stored = False
        try:
            while pending:
                self._wait_for_workers()
                time.sleep(_POLL_SECONDS)
                for future in [future for future in pending if future.done()]:
                    try:
                        rows = future.result(timeout=_FETCH_SECONDS)
                    except (TimeoutError, asyncio.TimeoutError):
                        continue  # Its worker was lost, and the task runs again.
                    self._engine.table_from_arrow(name, rows, append=stored)
                    stored = True
                    pending.remove(future)
                    future.release()
        except (KilledWorker, OSError, CancelledError) as error:
            raise ResourceError(f"{self._address}: the cluster failed ({first_line(error)})") from error

    def _wait_for_workers(self) -> int:
        began, told = time.monotonic(), False
        while not (workers := self._count_workers()):
            if time.monotonic() - began > WORKER_WAIT_SECONDS:
                raise ResourceError(f"{self._address}: has had no workers for {WORKER_WAIT_SECONDS} s")
            if not told:
                logger.info("Waiting for workers at %s.", self._address)
                told = True
            time.sleep(0.2)
        return workers

    def _count_workers(self) -> int:
        try:
            if self._client.status != "running":
                raise OSError("the connection was closed")
            return len(self._client.nthreads())
        except (OSError, AttributeError) as error:  # A client that has lost its scheduler has None there.
            raise ResourceError(f"{self._address}: the scheduler was lost ({first_line(error)})") from error


class _Parcel:
    """Keeps Dask from searching the tables for tasks."""

    def __init__(self, tables: dict[str, "pyarrow.Table"]) -> None:
        self.tables = tables


def _unchanged(parcel: _Parcel) -> _Parcel:
    return parcel


def _run(query: str, shared: _Parcel, path: Path) -> "pyarrow.Table":
    """On a worker: run `query` with one of its threads, and that thread's share of its memory."""
    from distributed import get_worker

    worker = get_worker()
    memory = worker.memory_manager.memory_limit
    limit = f"{memory / worker.state.nthreads / 2e6:.0f}MB" if memory else None
    with start(Resources(threads=1, memory_limit=limit, temp_dir=worker.local_directory)) as engine:
        for name, table in shared.tables.items():
            engine.con.register(name, table)
        with reading(path):
            return engine.con.execute(query).to_arrow_table()
