"""Many independent jobs, in this process, on an executor or on a Dask cluster."""

import pickle
import sys
import traceback
import warnings
from collections.abc import Callable, Generator, Iterable
from concurrent.futures import Future, ProcessPoolExecutor, as_completed
from contextlib import closing
from functools import partial
from multiprocessing.reduction import ForkingPickler
from typing import Any, TypeVar

from . import _dask

Item = TypeVar("Item")
Value = TypeVar("Value")


def run_batch(
    function: Callable[[Item], Value],
    items: Iterable[Item],
    *,
    executor: Any = None,
    progress: bool | Callable[[int, Value | Exception], None] = True,
) -> list[Value | Exception]:
    """Call a function on each item, so that one failure does not lose the other results.

    Parameters
    ----------
    function : callable
        Takes one item. For other processes it, the items and the results must pickle.
    items : iterable
        For example the soundings that :func:`read_data` returns.
    executor : concurrent.futures.Executor or dask.distributed.Client, optional
        Where to run; by default one item after another in this process. It is left open. Dask
        repeats the work of a worker that dies. A ``ProcessPoolExecutor`` cannot, and fails the
        items that it had not finished. If Dask has no worker, the batch says so and waits. If
        its scheduler closes, the batch warns once, and each item that had not ended gets a
        ``ConnectionError``.
    progress : bool or callable
        True prints a line to standard error as each item ends. False is silent, but for one
        warning if items failed. A function is called, in this process, with the index and the
        outcome of each item as it ends.

    Returns
    -------
    list
        For each item, in order, its result or the exception that it raised.

    Examples
    --------
    >>> run_batch(float, ["1.5", "x"], progress=lambda index, outcome: None)
    [1.5, ValueError("could not convert string to float: 'x'")]
    """
    if not callable(function):
        raise TypeError(f"function must be callable, not {type(function).__name__}")
    if isinstance(items, str | bytes):
        raise TypeError(f"items must be a list of items, not text; for one, pass [{items!r}]")
    if isinstance(executor, type):
        raise TypeError(f"executor must be an instance, such as {executor.__name__}(), not a class")
    if executor is not None and not hasattr(executor, "submit"):
        raise TypeError(
            "executor must be a concurrent.futures executor or a Dask client, "
            f"not {type(executor).__name__}"
        )
    # Inside a partial, Dask does not take a tuple for a task, or a string for a key.
    jobs = [partial(_attempt, function, item) for item in items]
    outcomes: dict[int, Any] = {}
    finished = _outcomes(jobs, executor, _say if progress else warnings.warn)
    try:
        for index, outcome in finished:
            outcomes[index] = outcome
            if callable(progress):
                progress(index, outcome)
            elif progress:
                ending = f"failed: {outcome!r}" if isinstance(outcome, Exception) else "done"
                print(f"[{len(outcomes)}/{len(jobs)}] item {index} {ending}", file=sys.stderr)
    except _dask.SchedulerLost as error:
        left = len(jobs) - len(outcomes)
        message = f"{error}, with {left} of {len(jobs)} items unfinished"
        warnings.warn(message, _dask.ClusterWarning, stacklevel=2)
        return [outcomes.get(index, ConnectionError(str(error))) for index in range(len(jobs))]
    finally:
        finished.close()

    failed = sorted(index for index, value in outcomes.items() if isinstance(value, Exception))
    if failed and not progress:
        warnings.warn(
            f"{len(failed)} of {len(jobs)} items failed, and their exceptions are in the results; "
            f"the first is item {failed[0]}: {outcomes[failed[0]]!r}",
            stacklevel=2,
        )
    return [outcomes[index] for index in range(len(jobs))]


def _attempt(function: Callable, item: Any) -> Any:
    try:
        return function(item)
    except Exception as error:
        where = "".join(traceback.format_tb(error.__traceback__)[1:])
        try:
            pickle.loads(pickle.dumps(error))
        except Exception:
            # On its way back such an exception would break a whole process pool.
            error = RuntimeError(f"{type(error).__name__}: {error}")
        error.add_note(f"Raised in a batch, at:\n{where}")
        # The frames of a failed inversion would keep its matrices alive.
        return error.with_traceback(None)


def _say(message: str) -> None:
    print(f"gmeasures: {message}", file=sys.stderr, flush=True)


class _Parcel:
    """An outcome that always pickles and unpickles: if its value does not, as the error.

    Dask would otherwise wait for it for ever, and a process pool fail all its other items.
    """

    def __init__(self, value: object, dumps: Callable[[object], Any] = pickle.dumps) -> None:
        self.value, self._dumps = value, dumps

    def __reduce__(self) -> tuple:
        try:
            content = self._dumps(self.value)
        except Exception as error:
            content = pickle.dumps(_undeliverable(error))
        return _unpack, (bytes(content), self._dumps)


def _pack(job: Callable[[], object], dumps: Callable[[object], Any]) -> _Parcel:
    return _Parcel(job(), dumps)


def _unpack(content: bytes, dumps: Callable[[object], Any]) -> _Parcel:
    try:
        return _Parcel(pickle.loads(content), dumps)
    except Exception as error:
        return _Parcel(_undeliverable(error))


def _undeliverable(error: Exception) -> Exception:
    return pickle.PicklingError(
        f"The result could not be sent back from its worker, as it does not pickle ({error}). "
        "Return arrays, numbers or a Result."
    )


def _outcomes(
    jobs: list[Any], executor: Any, say: Callable[[str], None]
) -> Generator[tuple[int, Any], None, None]:
    if executor is None:
        yield from ((index, job()) for index, job in enumerate(jobs))
        return
    if type(executor).__module__.startswith("distributed.") or _dask.is_client(executor):
        from cloudpickle import dumps

        jobs = [partial(_pack, job, dumps) for job in jobs]
    elif isinstance(executor, ProcessPoolExecutor):
        jobs = [partial(_pack, job, ForkingPickler.dumps) for job in jobs]
    on_cluster = _dask.is_client(executor)
    ended = _dask.outcomes(jobs, executor, say) if on_cluster else _submit(jobs, executor)
    with closing(ended):
        for index, outcome in ended:
            yield index, outcome.value if isinstance(outcome, _Parcel) else outcome


def _submit(jobs: list[Any], executor: Any) -> Generator[tuple[int, Any], None, None]:
    futures: dict[Future, int] = {}
    try:
        for index, job in enumerate(jobs):
            try:
                futures[executor.submit(job)] = index
            except Exception as error:
                yield index, error
        for future in as_completed(futures):
            try:
                outcome = future.result()
            except Exception as error:
                outcome = error
            yield futures[future], outcome
    finally:
        for future in futures:
            future.cancel()
