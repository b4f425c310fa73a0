"""The depth at which the ground first crosses a value."""

import numpy as np


def first_crossing(profiles: np.ndarray, edges: np.ndarray, level: float) -> np.ndarray:
    """Return the depth at which each profile first crosses `level`, or NaN if it never does.

    The last axis of `profiles` runs down through layers between the depths `edges`. Each is taken
    to be linear between the layers' middles, so give logarithms of resistivity.

    >>> first_crossing(np.array([[1, 1, 3, 1], [5, 4, 3, 3]]), np.arange(5), 2)
    array([ 2., nan])
    """
    middles, excess = (edges[1:] + edges[:-1]) / 2, np.asarray(profiles, float) - level
    crossed = (excess > 0) != (excess[..., :1] > 0)
    below = crossed.argmax(axis=-1)
    above = np.maximum(below - 1, 0)
    first, second = (np.take_along_axis(excess, k[..., None], -1)[..., 0] for k in (above, below))
    share = first / np.where(crossed.any(axis=-1), first - second, np.nan)
    return middles[above] + share * (middles[below] - middles[above])


def crossing_interval(depths: np.ndarray, probability: float) -> dict[str, np.ndarray]:
    """Summarise the members' depths, which lie along the first axis.

    ``low``, ``median`` and ``high`` are over the members that cross, and NaN if none does.
    ``probability_absent`` is the share that do not.
    """
    absent = np.isnan(depths).mean(axis=0)
    shares = [(1 - probability) / 2, 0.5, (1 + probability) / 2]
    quantiles = np.nanquantile(np.where(absent < 1, depths, 0.0), shares, axis=0)
    low, median, high = np.where(absent < 1, quantiles, np.nan)
    return {"low": low, "median": median, "high": high, "probability_absent": absent}
