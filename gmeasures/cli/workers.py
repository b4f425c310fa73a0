"""Where the inversions run: here, in a pool of processes, or on a Dask cluster.

A new worker imports this module before NumPy, which is when its threads can still be limited.
"""

import logging
import multiprocessing
import os
import signal
import sys
import threading
import warnings
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from contextlib import contextmanager
from typing import Any

from .._dask import ClusterWarning

_THREAD_LIMITS = [f"{name}_NUM_THREADS" for name in ("OMP", "OPENBLAS", "MKL", "BLIS", "NUMBA")]
_THREAD_LIMITS.append("VECLIB_MAXIMUM_THREADS")


@contextmanager
def pool(processes: int) -> Iterator[ProcessPoolExecutor | None]:
    """Yield processes that share the cores and end with the command, or None for just one."""
    if processes == 1:
        yield None
        return
    cores = len(os.sched_getaffinity(0)) if sys.platform == "linux" else os.cpu_count() or 1
    context, others = multiprocessing.get_context("spawn"), multiprocessing.active_children()
    with ProcessPoolExecutor(processes, context, _start, (max(cores // processes, 1),)) as executor:
        try:
            yield executor
        except BaseException:
            for process in set(multiprocessing.active_children()).difference(others):
                process.terminate()
            raise


@contextmanager
def cluster(address: str) -> Iterator[Any]:
    """Yield a client of the Dask scheduler at an address."""
    try:
        from distributed import Client
    except ImportError:
        raise ValueError("--scheduler needs Dask: pip install 'gmeasures[dask]'") from None
    try:
        client = Client(address, timeout=10, set_as_default=False)
    except (OSError, ValueError) as error:
        raise ValueError(f"no Dask scheduler answers at {address} ({error})") from None
    # Dask logs a traceback for each connection that breaks, where the command says one line.
    before = logging.root.manager.disable
    logging.disable(logging.ERROR)
    try:
        with client, warnings.catch_warnings():
            warnings.simplefilter("error", ClusterWarning)
            yield client
    except ClusterWarning as lost:
        raise ConnectionError(f"{lost}; the results that were written are complete") from None
    finally:
        logging.disable(before)


def _start(threads: int) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    for name in _THREAD_LIMITS:
        stated = os.environ.get(name, os.environ.get("OMP_NUM_THREADS", ""))
        os.environ[name] = str(
            min(int(stated) or threads, threads) if stated.isdigit() else threads
        )
    threading.Thread(target=_end_with_parent, daemon=True).start()


def _end_with_parent() -> None:
    if parent := multiprocessing.parent_process():
        parent.join()
        os._exit(1)
