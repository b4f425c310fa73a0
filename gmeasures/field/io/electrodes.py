"""The geometry of four-electrode readings.

Electrodes are an (n_rows, 4, dim) array in the order A, B, M, N, with NaN for a remote one. The
last coordinate is elevation.
"""

from collections.abc import Mapping

import numpy as np
from scipy.interpolate import griddata
from scipy.spatial import QhullError

from ..._rows import unique_rows

_CURRENT, _POTENTIAL = [0, 0, 1, 1], [2, 3, 2, 3]
_SIGNS = np.array([1.0, -1.0, -1.0, 1.0])


def distinct(electrodes: np.ndarray) -> np.ndarray:
    """Return each position once, sorted, without the remote ones."""
    return numbered(electrodes.reshape(-1, electrodes.shape[-1]))[0]


def numbered(electrodes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the distinct positions, and the index among them of each electrode; -1 if remote."""
    present = ~np.isnan(electrodes).any(axis=-1)
    index = np.full(present.shape, -1)
    points, index[present] = unique_rows(electrodes[present])
    return points, index


def in_boreholes(electrodes: np.ndarray) -> bool:
    """Whether some electrodes lie straight below others."""
    points = distinct(electrodes)
    return len(unique_rows(points[:, :-1])[0]) < len(points)


def separations(electrodes: np.ndarray) -> np.ndarray:
    """Return the distances AM, AN, BM and BN of each row."""
    return np.linalg.norm(electrodes[:, _CURRENT] - electrodes[:, _POTENTIAL], axis=-1)


def geometric_factor(electrodes: np.ndarray) -> np.ndarray:
    """Return apparent resistivity per unit resistance, infinite where a half-space gives no signal.

    Borehole electrodes lie below a flat surface, at zero or at the highest of them; all others
    lie on the surface.
    """
    images = electrodes.copy()
    if in_boreholes(electrodes):
        surface = max(np.nanmax(electrodes[..., -1]), 0.0)
        images[:, :2, -1] = 2 * surface - images[:, :2, -1]
    with np.errstate(divide="ignore", invalid="ignore"):
        terms = 1 / separations(electrodes) + 1 / separations(images)
        total = np.nansum(terms * _SIGNS, axis=1)
        return np.where(abs(total) > 1e-10 * np.nansum(terms, axis=1), 4 * np.pi / total, np.inf)


def sheet_response(electrodes: np.ndarray) -> np.ndarray:
    """Return the response of a thin conducting sheet, which falls off the most slowly of all."""
    with np.errstate(divide="ignore", invalid="ignore"):
        return -np.log(separations(electrodes)) @ _SIGNS


def line_axes(electrodes: np.ndarray) -> tuple[np.ndarray, np.ndarray] | None:
    """Return the map origin and direction of a 3-D layout that is really one line, else None."""
    points = np.unique(distinct(electrodes)[:, :2], axis=0)
    for axis in (0, 1):
        if np.ptp(points[:, 1 - axis]) == 0:
            return np.zeros(2), np.eye(2)[axis]
    direction = np.linalg.svd(points - points.mean(axis=0), full_matrices=False)[2][0]
    direction *= np.sign(direction[np.argmax(abs(direction))])
    points = points[np.argsort(points @ direction)]
    steps = np.diff(points, axis=0)
    axes = points[0], direction
    in_order = (steps @ direction > 0.9 * np.linalg.norm(steps, axis=1)).all()
    shortened = separations(onto_line(electrodes, *axes)) < 0.98 * separations(electrodes)
    return axes if in_order and not shortened.any() else None


def onto_line(points: np.ndarray, origin: np.ndarray, direction: np.ndarray) -> np.ndarray:
    """Turn x, y, z into distance along a line and z."""
    along = ((points[..., :2] - origin) * direction).sum(axis=-1)
    return np.stack([along, points[..., 2]], axis=-1)


def ground_height(topography: np.ndarray, across: np.ndarray) -> np.ndarray:
    """Return the elevation at horizontal positions: linear between points, and level beyond."""
    known, z = topography[:, :-1], topography[:, -1]
    if known.shape[1] == 2:
        try:
            inside = griddata(known, z, across)
            return np.where(np.isnan(inside), griddata(known, z, across, "nearest"), inside)
        except QhullError:  # The points lie on one line.
            direction = np.linalg.svd(known - known[0], full_matrices=False)[2][:1].T
            known, across = known @ direction, across @ direction
    order = np.argsort(known[:, 0])
    return np.interp(across[:, 0], known[order, 0], z[order])


def of_rows(columns: Mapping[str, np.ndarray]) -> np.ndarray:
    """Return the electrodes from the columns ``xa``, ``za`` and so on that locate each row."""
    axes = "xyz" if "ya" in columns else "xz"
    return np.transpose([[columns[axis + name] for axis in axes] for name in "abmn"], (2, 0, 1))


def median_depth(electrodes: np.ndarray) -> np.ndarray:
    """Return the depth above which a half-space gives half of each reading (Edwards, 1977)."""
    distances = separations(electrodes)

    def from_below(depth: np.ndarray) -> np.ndarray:
        return np.nansum(_SIGNS / np.hypot(distances, 2 * depth[:, None]), axis=1)

    low, high = np.zeros(len(distances)), 2 * np.nanmax(distances, axis=1)
    whole = from_below(low)
    for _ in range(20):
        middle = (low + high) / 2
        deeper = from_below(middle) * np.sign(whole) > abs(whole) / 2
        low, high = np.where(deeper, middle, low), np.where(deeper, high, middle)
    return low
