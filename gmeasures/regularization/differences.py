"""Derivatives of a model on the cells of any mesh, as sparse matrices."""

from dataclasses import dataclass
from functools import cached_property
from itertools import combinations_with_replacement, product
from typing import Any

import numpy as np
import scipy.sparse as sp

from .._simpeg import mesh_type


def cell_gradient(mesh: Any, axis: str) -> Any:
    """SimPEG's derivative from cells to faces, or its like on a cylinder, where it has none."""
    if mesh_type(mesh.mesh) == "TENSOR" and mesh.active_cells is None:
        return getattr(mesh.mesh, f"cell_gradient_{axis}")  # without products with the identity
    if mesh_type(mesh.mesh) != "CYL":
        return getattr(mesh, f"cell_gradient_{axis}")
    if axis == "y" and mesh.mesh.is_symmetric:
        return sp.csr_matrix((0, mesh.nC))
    outflow = getattr(mesh.mesh, f"face_{axis}_divergence").sign()
    jump = -getattr(mesh, f"Paf{axis}").T @ outflow.T @ mesh.Pac
    sizes = widths(mesh, axis)
    if axis == "y":
        sizes = sizes * centers(mesh)[:, 0]
    interior = jump.getnnz(axis=1) == 2
    return sp.csr_matrix(sp.diags(2 * interior / (abs(jump) @ sizes)) @ jump)


def face_gradients(mesh: Any) -> dict[str, Any]:
    """The jump across each face over the distance between its cells, for each axis with faces."""
    gradients = {}
    for axis in "xyz"[: mesh.dim]:
        gradient = cell_gradient(mesh, axis)
        if is_tree(mesh):
            distance = abs(gradient.sign()) @ widths(mesh, axis) / 2
            gradient = sp.diags(1 / np.where(distance > 0, distance, 1)) @ gradient.sign()
        if gradient.nnz:
            gradients[axis] = gradient
    return gradients or {"x": sp.csr_matrix((1, mesh.nC))}  # no two cells touch


def sides(gradient: Any) -> list[Any]:
    """The means over the faces behind each cell, and over those ahead of it."""
    faces = [(gradient > 0).T.astype(float), (gradient < 0).T.astype(float)]
    return [sp.csr_matrix(sp.diags(1 / np.maximum(f.getnnz(axis=1), 1)) @ f) for f in faces]


def distances(gradient: Any) -> np.ndarray:
    """The length that each row of a gradient divides its jump by; 1 for an empty row."""
    twice = abs(gradient) @ np.ones(gradient.shape[1])
    return 2 / np.where(twice > 0, twice, 2)


def is_tree(mesh: Any) -> bool:
    return mesh_type(mesh.mesh) == "TREE"


def widths(mesh: Any, axis: str) -> np.ndarray:
    return mesh.Pac.T @ mesh.mesh.h_gridded[:, "xyz".index(axis)]


def centers(mesh: Any) -> np.ndarray:
    """Those of the active cells, one in each row."""
    return mesh.Pac.T @ mesh.mesh.cell_centers.reshape(mesh.mesh.n_cells, -1)


@dataclass(frozen=True)
class _Along:
    """The derivatives along one axis, at the cells."""

    gradient: Any

    @cached_property
    def _sides(self) -> list[tuple[Any, np.ndarray]]:
        """For either side: the slope, and the distance to the neighbour, which is 0 if none."""
        lengths = distances(self.gradient)
        return [(mean @ self.gradient, mean @ lengths) for mean in sides(self.gradient)]

    @cached_property
    def slopes(self) -> list[Any]:
        """The slope behind each cell and that ahead. Where one is missing the other stands in."""
        (behind, back), (ahead, forth) = self._sides
        return [behind + _rows(back == 0, ahead), ahead + _rows(forth == 0, behind)]

    @cached_property
    def first(self) -> Any:
        return (self.slopes[0] + self.slopes[1]) / 2

    @property
    def second(self) -> Any:
        """Zero in a cell that lacks a neighbour, so that a ramp may run up to the edge."""
        (behind, back), (ahead, forth) = self._sides
        inner = (back > 0) & (forth > 0)
        return _rows(2 * inner / np.where(inner, back + forth, 1), ahead - behind)

    def of(self, slope: Any) -> Any:
        """The derivative of another slope; zero beside a cell in which that is unknown."""
        unknown = abs(slope) @ np.ones(slope.shape[1]) == 0
        return _rows(abs(self.first) @ unknown == 0, self.first) @ slope


def corner_gradients(gradients: dict[str, Any], frames: np.ndarray) -> list[Any]:
    """For each row of the ``frames`` and each corner of the cells, the derivative along that row.

    ``frames`` holds a square matrix for each cell.
    """
    axes = ["xyz".index(axis) for axis in gradients]
    corners = list(product(*(_Along(gradient).slopes for gradient in gradients.values())))
    return [
        sum(_rows(frames[:, row, axis], slope) for axis, slope in zip(axes, corner, strict=True))
        for row in range(frames.shape[1])
        for corner in corners
    ]


def curvatures(mesh: Any, gradients: dict[str, Any], frames: np.ndarray) -> list[Any]:
    """The distinct entries of F H Fᵀ, scaled so that their squares add up to its squared norm.

    H holds the second derivatives in a cell, and F is that cell's matrix in ``frames``.
    """
    along = {"xyz".index(axis): _Along(gradient) for axis, gradient in gradients.items()}
    hessian = {}
    for a, b in combinations_with_replacement(along, 2):
        hessian[a, b] = hessian[b, a] = along[a].second if a == b else along[a].of(along[b].first)
    if is_tree(mesh):
        hessian = _blind_to_ramps(hessian, {a: d.first for a, d in along.items()}, centers(mesh))
    return [
        sum(
            _rows((1 if i == j else np.sqrt(2)) * frames[:, i, a] * frames[:, j, b], entry)
            for (a, b), entry in hessian.items()
        )
        for i, j in combinations_with_replacement(range(frames.shape[1]), 2)
    ]


def _blind_to_ramps(hessian: dict, firsts: dict[int, Any], points: np.ndarray) -> dict:
    """Take out what a uniform slope adds where neighbours of two sizes are out of line."""
    points = (points - points.mean(axis=0))[:, list(firsts)]
    inverse = np.linalg.pinv(np.stack([first @ points for first in firsts.values()], axis=1))
    mended = {}
    for key, entry in hessian.items():
        shares = np.einsum("ca,cab->bc", entry @ points, inverse)
        rounding = 1e-10 * abs(entry).max() * np.ptp(points)
        rest = entry - sum(map(_rows, shares * (abs(shares) > rounding), firsts.values()))
        mended[key] = _rows(abs(rest @ points).max(axis=1) <= 10 * rounding, rest)
    return mended


def _rows(factors: np.ndarray, matrix: Any) -> Any:
    return sp.diags(factors.astype(float), format="csr") @ matrix
