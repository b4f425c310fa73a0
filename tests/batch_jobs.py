"""Jobs for the tests of run_batch, in a module that worker processes can import."""

import os
import threading
from pathlib import Path

import numpy as np


class Stubborn(Exception):
    """Pickles, but cannot be unpickled."""

    def __init__(self, first, second):
        super().__init__(f"{first} {second}")


def solve(seed):
    if seed == "stubborn":
        raise Stubborn("no", "way")
    rng = np.random.default_rng(seed)
    return np.linalg.solve(rng.normal(size=(5, 5)), rng.normal(size=5)).tolist()


def solve_or_die(item):
    """Given a path, kill this worker unless the path exists, and create it if that is possible."""
    if isinstance(item, Path):
        if item.exists():
            return "survived"
        if item.parent.exists():
            item.touch()
        os._exit(1)
    return solve(item)


class OneWay:
    """Like Stubborn, but no exception: importing Dask may teach those to unpickle."""

    def __reduce__(self):
        return int, ("no way",)


def awkward(item):
    """Return something that does not pickle, or does not unpickle."""
    return {"lock": threading.Lock(), "stubborn": OneWay()}.get(item, item)
