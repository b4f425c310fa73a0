"""Measures of the whole gradient and of the whole curvature, which favour no axis of the mesh."""

from functools import cached_property
from itertools import product
from typing import Any

import numpy as np
import scipy.sparse as sp
from simpeg.regularization import BaseRegularization, SmoothnessFirstOrder
from simpeg.utils.mat_utils import coterminal

from . import differences, edges, layering
from .terms import ModelTerm, forget_operators


class _TotalTerm(ModelTerm):
    """A measure of the length of a vector of derivatives, with weights on the cells.

    Each direction is scaled by the root of its share of the largest α.
    """

    reference_model_in_smooth = False
    #: The dip and the strike of the directions in each cell, unless they are the mesh's axes.
    angles: np.ndarray | None = None
    #: For the length of a trial, the most that the last direction may be scaled by.
    layering = 1.0
    _groups: Any

    def _build(self, frames: np.ndarray) -> Any:
        """The operator that gives the derivatives along the rows of each cell's frame."""
        raise NotImplementedError

    @cached_property
    def _gradients(self) -> dict[str, Any]:
        return differences.face_gradients(self.regularization_mesh)

    @cached_property
    def _latest(self) -> dict[tuple[float, ...], Any]:
        return {}

    @property
    def _operator(self) -> Any:
        mesh, alphas = self.regularization_mesh, axis_alphas(self.parent).values()
        shares = tuple(alpha / max(alphas) if max(alphas) else 1.0 for alpha in alphas)
        shares = (*shares[:-1], min(shares[-1], self.layering**2))
        if shares not in self._latest:
            frames = layering.frames(self.angles, mesh.dim, mesh.nC)
            self._latest = {shares: self._build(np.sqrt(shares)[:, None] * frames)}
        return self._latest[shares]

    def _cells(self, m: np.ndarray) -> np.ndarray:
        cells = self.mapping * m
        if self.reference_model_in_smooth and self.reference_model is not None:
            cells = cells - self.mapping * self.reference_model
        return cells

    def f_m(self, m: np.ndarray) -> np.ndarray:
        operator, cells = self._operator, self._cells(m)
        if (self.units or "").lower() != "radian":
            return operator @ cells
        # Each row sums to zero, so its angles may be taken relative to the first of them.
        rows = np.repeat(np.arange(operator.shape[0]), np.diff(operator.indptr))
        angles = cells[operator.indices]
        turns = coterminal(angles - angles[operator.indptr[rows]])
        return np.bincount(rows, operator.data * turns, operator.shape[0])

    def f_m_deriv(self, m: np.ndarray) -> Any:
        return self._through_mapping(self._operator, m)

    def _weighting(self) -> tuple[np.ndarray, Any]:
        weights = super()._weighting()[0]
        count = self._groups.shape[0] // weights.size
        return np.tile(weights / count, count), self._groups


class TotalGradient(_TotalTerm, SmoothnessFirstOrder):
    """A measure of the length of the gradient.

    A cell has a gradient at each corner, made of the faces that meet there. Averaging the faces
    first would make a blurred step cheaper than a sharp one.
    """

    _order = 1
    _multiplier_pair = "_alpha_total"
    # It is a SmoothnessFirstOrder for SimPEG's directives to find, but its weights lie on cells.
    W = BaseRegularization.W
    _guide: np.ndarray | None = None

    def follow(self, model: np.ndarray | None) -> None:
        """Let jumps be cheap across the edges of this model, and near them. None ends that."""
        if model is not self._guide:
            self._guide = model
            forget_operators(self)

    def edge_cells(self, model: np.ndarray) -> float:
        """How many cells lie on the edges of this model."""
        return edges.count_cells(self._cells(model), self._gradients.values())

    @property
    def _is_turned(self) -> bool:
        return self.angles is not None or self._guide is not None

    @property
    def _weights_shapes(self) -> list[tuple[int]]:
        return [(self.regularization_mesh.nC,)]

    @cached_property
    def _groups(self) -> Any:
        """For each corner of each cell, the share of each entry in its squared gradient."""
        mesh = self.regularization_mesh
        if self._is_turned:
            return _sums(mesh.nC * 2 ** len(self._gradients), mesh.dim)
        sides = map(differences.sides, self._gradients.values())
        return sp.vstack([sp.hstack(corner) for corner in product(*sides)], format="csr")

    def _build(self, frames: np.ndarray) -> Any:
        gradients = {axis: self._tied(gradient) for axis, gradient in self._gradients.items()}
        if self._guide is not None:
            cells, (count, dim, _) = self._cells(self._guide), frames.shape
            seen = [part @ cells for part in differences.corner_gradients(gradients, frames)]
            derivatives, volumes = np.reshape(seen, (dim, -1, count)), self.regularization_mesh.vol
            frames = edges.easing(derivatives, gradients.values(), volumes) @ frames
        if self._is_turned:
            parts = differences.corner_gradients(gradients, frames)
        else:  # the corners share the entries of their faces
            scales = dict(zip("xyz", frames[0].diagonal(), strict=False))
            parts = [scales[axis] * gradient for axis, gradient in gradients.items()]
        return sp.vstack(parts, format="csr")


class TotalCurvature(_TotalTerm):
    """A measure of a ``length`` times the norm of the matrix of second derivatives.

    It has the units of a gradient, and is zero for a uniform slope. To it an interface is an edge
    of the mesh, so the slopes on its two sides are unrelated.
    """

    _order = 2
    _multiplier_pair = "_alpha_bend"

    def __init__(self, mesh: Any, measure: Any, length: float) -> None:
        super().__init__(mesh, measure)
        self.set_weights(volume=mesh.vol)
        self._length = length

    @property
    def _unit(self) -> float:
        return self.regularization_mesh.base_length

    @cached_property
    def _groups(self) -> Any:
        mesh = self.regularization_mesh
        return _sums(mesh.nC, mesh.dim * (mesh.dim + 1) // 2)

    def _build(self, frames: np.ndarray) -> Any:
        whole = {
            axis: sp.diags(1.0 * (self._ties(gradient) == 1)) @ gradient
            for axis, gradient in self._gradients.items()
        }
        parts = differences.curvatures(self.regularization_mesh, whole, frames)
        return self._length * sp.vstack(parts, format="csr")


def axis_alphas(reg: Any) -> dict[str, float]:
    """The α of the first derivative along each axis of a regularization's mesh."""
    return {axis: getattr(reg, f"alpha_{axis}") for axis in "xyz"[: reg.regularization_mesh.dim]}


def _sums(size: int, count: int) -> Any:
    """Adds up ``count`` stacked vectors."""
    return sp.hstack([sp.identity(size)] * count, format="csr")
