"""Bounds from ground truth: a map that keeps a model inside them, and bounds from a log."""

import warnings
from collections.abc import Iterable
from typing import Any

import numpy as np
import scipy.sparse as sp
from discretize import TensorMesh, TreeMesh
from numpy.typing import ArrayLike
from scipy.special import expit
from simpeg.maps import ComboMap, IdentityMap, SumMap

from . import _checks, _simpeg
from ._cells import active_mask

# The exponential is held at this argument, where its square is still a finite number.
_LARGEST_EXPONENT = 300.0
# How far inside its bounds a stray value is put, as a share of the room there is.
_MARGIN = 0.01
# Successive steps along one deviated hole turn by less than the angle of this cosine.
_STRAIGHT = np.cos(np.radians(20))


class BoundsMap(IdentityMap):
    """Map unbounded parameters x to a model m that lies between a and b, cell by cell.

    ========= ========================= =====================
    bounds    model                     parameter
    ========= ========================= =====================
    both      (a + b eˣ) / (1 + eˣ)     ln((m − a) / (b − m))
    lower     a + eˣ                    ln(m − a)
    upper     b − e⁻ˣ                   −ln(b − m)
    neither   x                         m
    a = b     a                         0
    ========= ========================= =====================

    The first row is Kim, Song & Lee (1999, eqs. 16–19). Put the map last in the simulation's
    chain of maps, and start from ``inverse(starting_model)``. As the ``mapping`` of a
    regularization it makes that act on m; the ``reference_model`` is then an x too.

    Parameters
    ----------
    lower, upper : float or array_like, optional
        In the units of m, of either sign. ``None`` or an infinite value is no bound.
    nP : int, optional
        The number of cells, for when both bounds are numbers and SimPEG asks for a size.

    Examples
    --------
    >>> bounded = BoundsMap(lower=[20, 0, -np.inf], upper=[200, np.inf, np.inf])
    >>> bounded * np.zeros(3)
    array([110.,   1.,   0.])
    >>> bounded * np.full(3, -1e4)
    array([    20.,      0., -10000.])
    """

    def __init__(
        self,
        lower: ArrayLike | None = None,
        upper: ArrayLike | None = None,
        *,
        nP: int | None = None,
    ) -> None:
        size = None if nP is None else _checks.count("nP", nP)
        self.lower, self.upper = _checks.bounds(lower, upper, size)
        super().__init__(nP=self.lower.size if self.lower.ndim else None)

    @property
    def is_linear(self) -> bool:
        """Whether no cell has a bound."""
        return bool(np.isinf(self.lower).all() and np.isinf(self.upper).all())

    def _transform(self, m: np.ndarray) -> np.ndarray:
        x, a, b, both, floor, ceiling = self._cells(m)
        model = x.copy()
        model[both] = a[both] * expit(-x[both]) + b[both] * expit(x[both])
        model[floor] = a[floor] + _exp(x[floor])
        model[ceiling] = b[ceiling] - _exp(-x[ceiling])
        return np.clip(model, a, b)

    def deriv(self, m: np.ndarray, v: Any = None) -> Any:
        """Return the diagonal matrix dm/dx at the parameters ``m``, or its product with ``v``."""
        x, a, b, both, floor, ceiling = self._cells(m)
        slope = np.ones_like(x)
        share = expit(x[both]) * expit(-x[both])
        slope[both] = b[both] * share - a[both] * share
        slope[floor] = _exp(x[floor])
        slope[ceiling] = _exp(-x[ceiling])
        matrix = sp.diags(slope, format="csr")
        return matrix if v is None else matrix @ v

    def inverse(self, D: ArrayLike) -> np.ndarray:
        """Return the parameters x of the model ``D``.

        No finite x reaches a bound, so a value on or beyond one is first moved inside, by 1 % of
        the interval, with a warning.
        """
        model, a, b, both, floor, ceiling = self._cells(_checks.vector("The model", D))
        fixed = a == b
        stray = np.where(fixed, model != a, (model <= a) | (model >= b))
        if stray.any():
            warnings.warn(
                f"The model is on or outside its bounds in cell {_checks.listed(stray)}, and was "
                "moved inside.",
                stacklevel=2,
            )
        nearest = np.clip(model, a, b)
        room = np.where(both, b - a, np.maximum(np.abs(nearest), np.abs(model - nearest)))
        margin = stray * _MARGIN * np.where(room > 0, room, 1.0)
        inwards = np.where(model <= a, margin, -margin)
        above, below = (nearest - a) + inwards, (b - nearest) - inwards
        x = np.where(both | floor | ceiling, 0.0, model)
        for cells, distance, sign in ((both | floor, above, 1), (both | ceiling, below, -1)):
            x[cells & ~fixed] += sign * np.log(distance[cells & ~fixed])
        return x

    def _cells(self, values: ArrayLike) -> tuple[np.ndarray, ...]:
        """The values, both bounds, and which cells have both, only a lower or only an upper."""
        values = np.asarray(values, dtype=float).ravel()
        if self.nP not in ("*", values.size):
            raise ValueError(f"The bounds are for {self.nP} cells, not for {values.size}.")
        a, b = (np.broadcast_to(side, values.shape) for side in (self.lower, self.upper))
        has_a, has_b = np.isfinite(a), np.isfinite(b)
        return values, a, b, has_a & has_b, has_a & ~has_b, has_b & ~has_a


def bend_of_bounds(simulations: Iterable[Any], parameters: np.ndarray) -> np.ndarray:
    """How sharply the :class:`BoundsMap` that ends a simulation's maps bends; 0 if there is none.

    Gauss-Newton leaves out a map's second derivative, and so takes a cell that is pressed against
    a bound to be free. The size of the gradient times this factor is the missing curvature.
    """
    for simulation in simulations:
        for mapping in _simpeg.active_maps(simulation):
            while isinstance(mapping, ComboMap) and not isinstance(mapping, SumMap):
                mapping = mapping.maps[-1]
            if isinstance(mapping, BoundsMap):
                # The size of (d²m/dx²)/(dm/dx), which is near 1 wherever a cell is near a bound.
                floor, ceiling = np.isfinite(mapping.lower), np.isfinite(mapping.upper)
                return np.where(floor & ceiling, np.abs(np.tanh(parameters / 2)), floor | ceiling)
    return np.zeros(parameters.size)


def _exp(x: np.ndarray) -> np.ndarray:
    return np.exp(np.minimum(x, _LARGEST_EXPONENT))


def borehole_bounds(
    mesh: TensorMesh | TreeMesh,
    locations: ArrayLike,
    values: ArrayLike,
    tolerance: ArrayLike,
    active_cells: ArrayLike | None = None,
    *,
    holes: ArrayLike | None = None,
) -> tuple[np.ndarray, np.ndarray]:
    """Turn the logs of one or more boreholes into bounds on the cells that they pass through.

    A cell may take any value from the least of its samples, less the tolerance, to the greatest,
    plus the tolerance: every kind of average lies in that range. A cell that the hole crosses
    between two samples takes the range of those two.

    Parameters
    ----------
    mesh : discretize.TensorMesh or discretize.TreeMesh
    locations : (n, mesh.dim) array_like
        Where the samples are, in the coordinates of the mesh.
    values : (n,) array_like
        The log, in the units of the model.
    tolerance : float or (n,) array_like
        Added and taken away, in the units of the model. For a model of logarithms, ``log(2)``
        allows a factor of two.
    active_cells : array_like, optional
        The cells of the model, as booleans or indices.
    holes : (n,) array_like, optional
        A label for each sample. Those with one label are joined in the order given. If left out,
        samples one above the other are a vertical hole, and successive samples on a nearly
        straight line that dips by 30° or more are a deviated one.

    Returns
    -------
    lower, upper : numpy.ndarray
        One value for each active cell, infinite where the logs say nothing.

    Examples
    --------
    >>> mesh = TensorMesh([np.ones(4)])
    >>> borehole_bounds(mesh, [[0.2], [0.7], [2.5]], [10, 12, 20], tolerance=1)
    (array([  9.,  11.,  19., -inf]), array([13., 21., 21., inf]))
    """
    if not isinstance(mesh, TensorMesh | TreeMesh):
        raise TypeError(f"mesh must be a TensorMesh or a TreeMesh, not {type(mesh).__name__}.")
    active = active_mask(mesh, active_cells)
    values = _checks.vector("values", values)
    slack = _checks.filled("tolerance", tolerance, values.size)
    if (slack < 0).any():
        raise ValueError("tolerance must not be negative.")
    points = _points_in(mesh, locations, values.size)
    sampled = np.atleast_1d(mesh.point2index(points))
    if not active[sampled].any():
        raise ValueError("No sample is in an active cell. Check that locations are elevations.")
    if (idle := ~active[sampled]).any():
        warnings.warn(f"Sample {_checks.listed(idle)} is in an inactive cell.", stacklevel=2)

    cells, samples = [sampled], [np.arange(values.size)]
    nodes = _nodes(mesh)
    for pair in _links(points, holes):
        crossed = np.setdiff1d(mesh.point2index(_between(nodes, *points[pair])), sampled)
        cells.append(np.repeat(crossed, 2))
        samples.append(np.tile(pair, crossed.size))
    cell, sample = np.concatenate(cells), np.concatenate(samples)
    lower, upper = np.full(mesh.n_cells, -np.inf), np.full(mesh.n_cells, np.inf)
    lower[cell], upper[cell] = np.inf, -np.inf
    np.minimum.at(lower, cell, (values - slack)[sample])
    np.maximum.at(upper, cell, (values + slack)[sample])
    return lower[active], upper[active]


def _nodes(mesh: Any) -> list[np.ndarray]:
    return [getattr(mesh, f"nodes_{axis}") for axis in "xyz"[: mesh.dim]]


def _points_in(mesh: Any, locations: ArrayLike, size: int) -> np.ndarray:
    points = np.array(locations, dtype=float)
    if mesh.dim == 1 and points.ndim == 1:
        points = points[:, None]
    if points.shape != (size, mesh.dim) or size == 0:
        raise ValueError(
            f"locations must have a row of {mesh.dim} coordinates for each of the {size} values, "
            f"but has shape {points.shape}."
        )
    first, last = np.array([nodes[[0, -1]] for nodes in _nodes(mesh)]).T
    rounding = 1e-9 * (last - first)
    inside = ((points >= first - rounding) & (points <= last + rounding)).all(axis=1)
    if not inside.all():
        raise ValueError(
            f"Sample {_checks.listed(~inside)} is outside the mesh, which runs from {first} to "
            f"{last}. Check the units and the sign of locations, or leave those samples out."
        )
    return np.clip(points, first + rounding, last - rounding)


def _links(points: np.ndarray, holes: ArrayLike | None) -> np.ndarray:
    """The pairs of samples that follow one another along a hole."""
    if holes is not None:
        labels = np.asarray(holes)
        if labels.shape != (len(points),):
            raise ValueError(f"holes must hold a label for each of the {len(points)} samples.")
        order = np.argsort(labels, kind="stable")
        return _successive(order)[labels[order][1:] == labels[order][:-1]]
    order = np.lexsort(points.T[::-1])
    plumb = (np.diff(points[order, :-1], axis=0) == 0).all(axis=1)
    steps = np.diff(points, axis=0)
    steps /= np.maximum(np.linalg.norm(steps, axis=1, keepdims=True), 1e-300)
    slanting = (np.abs(steps[:, -1]) >= 0.5) & steps[:, :-1].any(axis=1)
    straight = (np.sum(steps[1:] * steps[:-1], axis=1) > _STRAIGHT) & slanting[1:] & slanting[:-1]
    in_line = np.r_[straight, False] | np.r_[len(points) == 2, straight]
    deviated = in_line[: len(steps)] & slanting
    return np.vstack([_successive(order)[plumb], _successive(np.arange(len(points)))[deviated]])


def _successive(order: np.ndarray) -> np.ndarray:
    return np.column_stack([order[:-1], order[1:]])


def _between(nodes: list[np.ndarray], start: np.ndarray, end: np.ndarray) -> np.ndarray:
    """One point on each piece into which the planes of the mesh cut a segment."""
    cuts = [(n - a) / (b - a) for n, a, b in zip(nodes, start, end, strict=True) if a != b]
    t = np.unique(np.clip(np.concatenate([[0.0, 1.0], *cuts]), 0, 1).round(9))
    return start + np.outer((t[1:] + t[:-1]) / 2, end - start)
