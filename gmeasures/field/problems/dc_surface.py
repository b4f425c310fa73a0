"""The ground surface of a DC survey, from its electrodes and any further points."""

from collections.abc import Callable

import numpy as np
from scipy.interpolate import LinearNDInterpolator
from scipy.spatial import ConvexHull, KDTree, QhullError

Surface = Callable[[np.ndarray], np.ndarray]


def ground_surface(electrodes: np.ndarray, topography: np.ndarray | None) -> Surface:
    """The elevation of the ground as a function of horizontal position, an (n, dim - 1) array.

    The surface is linear between the points known to lie on it, and level beyond them. An
    electrode is such a point unless it is in a borehole or below the given `topography`.
    """
    tolerance = 0.05 * np.median(KDTree(electrodes).query(electrodes, k=2)[0][:, 1])
    tops, is_head = _uppermost(electrodes)
    points, heads = tops[~is_head], tops[is_head]
    if topography is not None:
        height = points[:, -1] - _interpolate(topography, points[:, :-1])
        low, high = topography[:, :-1].min(axis=0), topography[:, :-1].max(axis=0)
        covered = ((low <= points[:, :-1]) & (points[:, :-1] <= high)).all(axis=1)
        # Topography that passes under an electrode only adds to what the electrodes show.
        if not (height[covered] > tolerance).any():
            points = points[~covered | (height >= -tolerance)]
        points = _merge(points, topography, tolerance)
    if not len(points):
        # Boreholes alone: their coordinates are elevations if any is positive, else depths.
        points = heads if heads[:, -1].max() > 0 else np.r_[heads[0, :-1], 0.0][None]
    exposed = heads[:, -1] >= _interpolate(points, heads[:, :-1]) - tolerance
    points = _merge(heads[exposed], points, tolerance)
    return lambda positions: _interpolate(points, positions)


def _uppermost(electrodes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The electrodes with none steeply above them, and which of these head a borehole."""
    across, z = electrodes[:, :-1], electrodes[:, -1]
    under = np.array(
        [(z - e[-1] > 3 * np.linalg.norm(across - e[:-1], axis=1)).any() for e in electrodes]
    )
    is_head = np.zeros((~under).sum(), dtype=bool)
    is_head[KDTree(across[~under]).query(across[under])[1]] = True
    return electrodes[~under], is_head


def _merge(points: np.ndarray, others: np.ndarray, tolerance: float) -> np.ndarray:
    """`points`, and those of `others` that are not at the same horizontal position as one."""
    distance = KDTree(points[:, :-1]).query(others[:, :-1])[0]
    return np.vstack([points, others[distance > tolerance]])


def _interpolate(points: np.ndarray, positions: np.ndarray) -> np.ndarray:
    across, z = points[:, :-1] - points[0, :-1], points[:, -1]
    positions = positions - points[0, :-1]
    if across.shape[1] == 2:
        try:
            return _triangulate(across, z, positions)
        except QhullError:  # The points lie on one straight line.
            direction = np.linalg.svd(across, full_matrices=False)[2][:1].T
            across, positions = across @ direction, positions @ direction
    order = np.argsort(across[:, 0])
    return np.interp(positions[:, 0], across[order, 0], z[order])


def _triangulate(across: np.ndarray, z: np.ndarray, positions: np.ndarray) -> np.ndarray:
    """Linear within the hull of the points; outside, the value at the nearest place on it."""
    interpolate = LinearNDInterpolator(across, z)
    values = interpolate(positions)
    outside = np.flatnonzero(np.isnan(values))
    start, end = across[ConvexHull(across).simplices.T]
    edge, offset = end - start, positions[outside, None] - start
    along = np.clip((offset * edge).sum(axis=-1) / (edge**2).sum(axis=-1), 0, 1)
    step = along[..., None] * edge - offset
    rim = positions[outside] + step[np.arange(len(step)), (step**2).sum(axis=-1).argmin(axis=1)]
    values[outside] = interpolate(rim + 1e-9 * (across.mean(axis=0) - rim))
    return np.where(np.isnan(values), z[KDTree(across).query(positions)[1]], values)
