"""Keeps the thread pools of NumPy and SciPy out of each other's way."""

from contextlib import AbstractContextManager
from functools import cache
from pathlib import Path

import scipy.linalg  # noqa: F401  (loads its BLAS)
from threadpoolctl import ThreadpoolController


def one_blas_pool() -> AbstractContextManager:
    """Hold the BLAS that SciPy's wheel brings, if any, to one thread.

    Its idle threads spin against those of NumPy's, which can make a run ten times as long.
    """
    return _scipys_own_blas().limit(limits=1)


@cache
def _scipys_own_blas() -> ThreadpoolController:
    controller = ThreadpoolController()
    paths = [library["filepath"] for library in controller.select(user_api="blas").info()]
    return controller.select(filepath=[p for p in paths if "scipy" in Path(p).parent.name])
