"""Known boundaries, and the faces of a mesh that they cut."""

from itertools import pairwise
from typing import Any

import numpy as np
from scipy.interpolate import LinearNDInterpolator
from scipy.spatial import QhullError

from .differences import centers, face_gradients

#: The share of a jump that counts at an interface. It costs next to nothing, but still gives a
#: value to cells that the interface cuts off from all that the data see.
FREE = 1e-4
_FORMS = {
    1: "a coordinate",
    2: "a polyline of shape (n, 2), with two points or more",
    3: "points on a surface, of shape (n, 3), three or more and not in one line",
}


class Interfaces:
    """Points, polylines or surfaces, in the coordinates of a mesh."""

    #: For the length of a trial, what is added to the coordinates of each.
    offsets: np.ndarray | None = None

    def __init__(self, given: Any, mesh: Any) -> None:
        self._shapes = _checked(given, mesh.dim)
        #: The share of a jump that counts at each interface.
        self.shares = np.full(len(self._shapes), FREE)
        gradients = face_gradients(mesh).values() if self._shapes else ()
        cuts = [self._cuts(mesh, gradient).any(axis=1) for gradient in gradients]
        if cuts and (idle := ~np.any(cuts, axis=0)).any():
            raise ValueError(
                f"interfaces[{idle.argmax()}] passes between no two active cells. Give it in the "
                "coordinates of the mesh."
            )

    def __len__(self) -> int:
        return len(self._shapes)

    def ties(self, mesh: Any, gradient: Any) -> np.ndarray:
        """For each row of a gradient, the share of its jump that counts."""
        shares = np.where(self._cuts(mesh, gradient), self.shares[:, None], 1.0)
        return shares.min(axis=0, initial=1.0)

    def one_cell(self, mesh: Any, index: int) -> np.ndarray:
        """The ``offsets`` that move one interface by a cell, across its general run."""
        shape, gaps = self._shapes[index].reshape(-1, mesh.dim), []
        normal = np.linalg.eigh(np.cov(shape.T, ddof=0).reshape(mesh.dim, -1))[1][:, 0]
        for gradient in face_gradients(mesh).values():
            rows, here, there = _neighbours(mesh, gradient)
            gaps.append(((here - there) @ normal)[self._cuts(mesh, gradient)[index, rows]])
        return np.outer(np.arange(len(self)) == index, normal * np.median(abs(np.hstack(gaps))))

    def _cuts(self, mesh: Any, gradient: Any) -> np.ndarray:
        """Whether each interface passes between the cells of each row."""
        cuts = np.zeros((len(self), gradient.shape[0]), bool)
        rows, here, there = _neighbours(mesh, gradient)
        crosses = (_crosses_point, _crosses_line, _crosses_surface)[mesh.dim - 1]
        for k, shape in enumerate(self._shapes):
            moved = shape if self.offsets is None else shape + self.offsets[k]
            cuts[k, rows] = crosses(moved, here, there)
        return cuts


def _neighbours(mesh: Any, gradient: Any) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The rows of a gradient that have cells on both sides, and the centres of the two sides."""
    ends = [(gradient > 0).astype(float), (gradient < 0).astype(float)]
    counts = [end.getnnz(axis=1) for end in ends]
    rows = np.flatnonzero(counts[0] * counts[1])
    here, there = (
        (end @ centers(mesh))[rows] / count[rows, None]
        for end, count in zip(ends, counts, strict=True)
    )
    return rows, here, there


def _checked(given: Any, dim: int) -> list[np.ndarray]:
    if given is None:
        return []
    advice = f"interfaces must be a list in which each is {_FORMS[dim]}, in finite numbers."
    try:
        single = np.ndim(given) == 0 if dim == 1 else len(given) > 0 and np.ndim(given[0]) == 1
        shapes = [np.array(shape, dtype=float) for shape in ([given] if single else given)]
    except (TypeError, ValueError, KeyError):
        raise TypeError(advice) from None
    for shape in shapes:
        fits = shape.size == 1 if dim == 1 else shape.ndim == 2 and shape.shape[1] == dim
        if not (fits and np.isfinite(shape).all() and (dim == 1 or len(shape) >= dim)):
            raise ValueError(advice)
    return shapes


def _crosses_point(point: np.ndarray, here: np.ndarray, there: np.ndarray) -> np.ndarray:
    return (here[:, 0] > point.item()) != (there[:, 0] > point.item())


def _crosses_line(line: np.ndarray, here: np.ndarray, there: np.ndarray) -> np.ndarray:
    # A cell's centre that lies on the line would else belong to either side, by rounding.
    line = line + 1e-9 * np.ptp(here, axis=0).max(initial=0) * np.array([1, np.pi])

    def left(start: np.ndarray, end: np.ndarray, point: np.ndarray) -> np.ndarray:
        (ux, uy), (vx, vy) = (end - start).T, (point - start).T
        return ux * vy > uy * vx

    crossed = np.zeros(len(here), bool)
    for start, end in pairwise(line):
        apart = left(start, end, here) != left(start, end, there)
        crossed |= apart & (left(here, there, start) != left(here, there, end))
    return crossed


def _crosses_surface(points: np.ndarray, here: np.ndarray, there: np.ndarray) -> np.ndarray:
    """The surface is a height above the plane that fits its points best, so it may be upright."""
    middle = points.mean(axis=0)
    axes = np.linalg.svd(points - middle, full_matrices=False)[2].T
    points, here, there = ((p - middle) @ axes for p in (points, here, there))
    try:
        height = LinearNDInterpolator(points[:, :2], points[:, 2])
    except QhullError:
        raise ValueError(f"Each of the interfaces must be {_FORMS[3]}.") from None
    # Where only one end lies over the surface, its height serves for both.
    one, other = height(here[:, :2]), height(there[:, :2])
    one, other = np.where(np.isnan(one), other, one), np.where(np.isnan(other), one, other)
    return (here[:, 2] > one) != (there[:, 2] > other)
