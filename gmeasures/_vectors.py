"""Models that hold a vector in each cell: all east components, then north, then up."""

import warnings
from typing import Any

import numpy as np
from simpeg import maps


def holds_vectors(simulation: Any, mesh: Any, start: np.ndarray, mapping: Any) -> bool:
    """Whether a magnetic simulation, or each tile of one, is given three values for each cell."""
    tiles = getattr(simulation, "simulations", [simulation])
    # The tiles on a cluster cannot be asked, and then the size of the model decides.
    kinds = {getattr(tile, "model_type", "vector" if _is_remote(tile) else None) for tile in tiles}
    if kinds != {"vector"}:
        return False
    if not is_identity(mapping):
        return getattr(mapping, "shape", [0])[0] == 3 * mesh.nC
    own, size = getattr(simulation, "chiMap", None), start.size
    if any(isinstance(part, maps.SphericalSystem) for part in getattr(own, "maps", [own])):
        raise ValueError(
            "invert needs the east, north and up components of a vector, not its angles. Use "
            "chiMap=IdentityMap(nP=3 * n_active); the result gives amplitude and direction."
        )
    if size != 3 * mesh.nC and own is not None and own.shape[1] == 3 * mesh.nC:
        raise ValueError(
            f"starting_model has {size} values, but a vector in each of the {mesh.nC} active "
            f"cells takes {3 * mesh.nC}: all east components, then north, then up."
        )
    return size == 3 * mesh.nC


def is_identity(mapping: Any) -> bool:
    """Whether a regularization with this mapping acts on the model itself."""
    return mapping is None or type(mapping) is maps.IdentityMap


def _is_remote(tile: Any) -> bool:
    return type(tile).__name__ == "Future"


def component_bounds(lower: Any, upper: Any, n_cells: int) -> tuple[Any, Any]:
    """Repeat a bound that was given for each cell, so that it holds for each component."""
    bounds = [np.tile(b, 3) if np.shape(b) == (n_cells,) else b for b in (lower, upper)]
    if lower is not None and np.all(np.asarray(lower) == 0):
        warnings.warn(
            "lower=0 holds for each component, so the magnetisation can only point east, north "
            "and up. An amplitude is never negative anyway: leave lower out.",
            stacklevel=3,
        )
    return bounds[0], bounds[1]


def direction_of(vectors: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The inclination, downwards, and the declination, clockwise from north, in degrees."""
    east, north, up = np.moveaxis(vectors, -1, 0)
    angles = np.arctan2(-up, np.hypot(east, north)), np.arctan2(east, north)
    inclination, declination = np.where(vectors.any(axis=-1), np.degrees(angles), np.nan)
    return inclination, declination


def angle_between(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """In degrees, for vectors along the last axis."""
    sine = np.linalg.norm(np.cross(first, second), axis=-1)
    return np.degrees(np.arctan2(sine, np.sum(first * second, axis=-1)))
