"""Read an input's files on the workers of a Dask scheduler.

A task is the function that would run locally, given a share of the files. A worker needs this package
and the input at the same path. It keeps no state, so Dask can repeat a lost worker's task elsewhere.
"""

import asyncio
import logging
import time
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import CancelledError
from typing import TYPE_CHECKING, Any, TypeVar

from .engine import Engine, Table, start
from .errors import OptionError, ResourceError
from .failures import first_line, reading
from .options import Resources
from .paths import StrPath
from .progress import measured_by

if TYPE_CHECKING:
    import pyarrow

logger = logging.getLogger(__name__)

CONNECT_SECONDS = 15
WORKER_WAIT_SECONDS = 600
_POLL_SECONDS = 0.02
_FETCH_SECONDS = 120
_FILES_PER_TASK = 8
_TASKS_PER_WORKER = 4

File = TypeVar("File")
# Reads some files into a table of the engine. If it gets a table of feature_ids, it needs only their rows.
Task = Callable[[Engine, Table | None], Table]


class Cluster:
    """A connection to the scheduler at `address`, as a context. Results become tables of `engine`."""

    def __init__(self, address: str, engine: Engine) -> None:
        self._address = address
        self._engine = engine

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

    def shares(self, files: Sequence[File]) -> list[Sequence[File]]:
        """Split `files` into the shares of tasks: several for each worker, and none large."""
        count = max(_TASKS_PER_WORKER * self._wait_for_workers(), len(files) // _FILES_PER_TASK)
        return [files[i::count] for i in range(min(count, len(files)))]

    def store(self, label: str, tasks: Sequence[Task], features: Table | None, path: StrPath) -> Table:
        """Return the rows of all `tasks` as one table. Each gets `features`, and a failure blames `path`."""
        import dask
        from distributed import KilledWorker

        client = self._client
        con = self._engine.con
        ids = features and con.execute(f"SELECT DISTINCT feature_id FROM {features}").to_arrow_table()
        # A task's result can be made again when its worker dies. Scattered data could not.
        with dask.config.set({"distributed.admin.large-graph-warning-threshold": "100GB"}):
            shared = client.submit(_unchanged, _Parcel(ids), pure=False)
        pending = {client.submit(_run, _Parcel(task), shared, path, pure=False) for task in tasks}
        try:
            with measured_by(lambda: 1 - len(pending) / len(tasks)):
                return self._engine.store_parts(label, self._results(pending))
        except (KilledWorker, OSError, CancelledError) as error:
            raise ResourceError(f"{self._address}: the cluster failed ({first_line(error)})") from error

    def _results(self, pending: set[Any]) -> Iterator["pyarrow.Table"]:
        """Yield the result of each future as it arrives, and take it out of `pending`."""
        while pending:
            self._wait_for_workers()
            time.sleep(_POLL_SECONDS)
            for future in [future for future in pending if future.done()]:
                try:
                    rows = future.result(timeout=_FETCH_SECONDS)
                except (TimeoutError, asyncio.TimeoutError):
                    continue  # Its worker was lost, and the task runs again.
                yield _realigned(rows)
                pending.remove(future)
                future.release()

    def _wait_for_workers(self) -> int:
        began = time.monotonic()
        told = False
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
    """Keeps Dask from searching the content for tasks of its own."""

    def __init__(self, content: Any) -> None:
        self.content = content


def _realigned(rows: "pyarrow.Table") -> "pyarrow.Table":
    """Copy a table out of Dask's message, where it may begin at any byte. Arrow would warn of each buffer."""
    import pyarrow

    columns = [
        pyarrow.chunked_array([pyarrow.concat_arrays([chunk]) for chunk in column.chunks], column.type)
        for column in rows.columns
    ]
    return pyarrow.table(columns, schema=rows.schema)


def _unchanged(parcel: _Parcel) -> _Parcel:
    return parcel


def _run(task: _Parcel, ids: _Parcel, path: StrPath) -> "pyarrow.Table":
    """On a worker: run `task` with one of its threads, and that thread's share of its memory."""
    from distributed import get_worker

    worker = get_worker()
    memory = worker.memory_manager.memory_limit
    limit = f"{memory / worker.state.nthreads / 2e6:.0f}MB" if memory else None
    resources = Resources(threads=1, memory_limit=limit, temp_dir=worker.local_directory)
    with start(resources) as engine, reading(path):
        features = None if ids.content is None else engine.store_parts("features", [_realigned(ids.content)])
        return engine.con.execute(f"FROM {task.content(engine, features)}").to_arrow_table()
