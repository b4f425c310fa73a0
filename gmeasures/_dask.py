"""Jobs on a Dask cluster, whose workers and scheduler may leave at any time."""

import time
from collections.abc import Callable, Generator, Iterator
from contextlib import suppress
from typing import Any

# After so many seconds in which no job has ended, look whether the cluster is still there.
_QUIET = 1.0
# Seconds between looks at the jobs. Dask's callbacks would not do: a lost result also calls them.
_POLL = 0.02


class SchedulerLost(ConnectionError):
    """No more jobs can end."""


class ClusterWarning(UserWarning):
    """A batch has returned without some of its results."""


def is_client(executor: object) -> bool:
    """Whether this is a Dask client, which is found out without importing Dask."""
    return hasattr(executor, "get_executor")


def outcomes(
    jobs: list[Callable[[], object]], client: Any, say: Callable[[str], None]
) -> Generator[tuple[int, object], None, None]:
    """Yield the index of each job as it ends, with its result or its exception."""
    from distributed import KilledWorker

    # Dask blames every task on a worker that dies, so the suspects get a turn alone.
    cluster, suspects = _Cluster(client, say), []
    try:
        for index, outcome in cluster.run(dict(enumerate(jobs))):
            if isinstance(outcome, KilledWorker):
                suspects.append(index)
            else:
                yield index, outcome
        for index in suspects:
            yield from cluster.run({index: jobs[index]})
    finally:
        cluster.release()


class _Cluster:
    """Waits for jobs, and watches the cluster meanwhile, as Dask's own executor does not."""

    def __init__(self, client: Any, say: Callable[[str], None]) -> None:
        self._client, self._say = client, say
        self._address = getattr(client.scheduler, "address", "its address")
        self._pending: dict[int, Any] = {}
        self._deserted = False

    def run(self, jobs: dict[int, Callable[[], object]]) -> Iterator[tuple[int, object]]:
        for index, job in jobs.items():
            try:
                self._pending[index] = self._client.submit(job, pure=False)
            except Exception as error:
                self._check_scheduler()
                yield index, error
        last_news = time.monotonic()
        while self._pending:
            for index in list(self._pending):
                if self._pending[index].done():
                    yield index, self._fetch(self._pending.pop(index))
                    last_news = time.monotonic()
            if time.monotonic() - last_news > _QUIET:
                self._check_workers()
                last_news = time.monotonic()
            time.sleep(_POLL)

    def _fetch(self, future: Any) -> object:
        try:
            return future.result()
        except Exception as error:
            self._check_scheduler(error)
            return error

    def release(self) -> None:
        """Cancel what has not ended."""
        for future in self._pending.values():
            future.release()

    def _check_scheduler(self, error: Exception | None = None) -> None:
        broken = getattr(error, "reason", None) == "scheduler-connection-lost"
        if broken or self._client.status != "running":
            raise SchedulerLost(f"the Dask scheduler at {self._address} has closed")

    def _check_workers(self) -> None:
        self._check_scheduler()
        with suppress(OSError):  # the next look finds the scheduler gone
            deserted = not self._client.nthreads()
            if deserted and not self._deserted:
                self._say(
                    f"the cluster has no worker; waiting for a worker to join {self._address}"
                )
            self._deserted = deserted
