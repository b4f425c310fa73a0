"""Nodal finite elements on tensor and curvilinear meshes, quadratic where that pays."""

from collections.abc import Iterator
from itertools import product
from typing import Any

import numpy as np
import scipy.sparse as sp
from discretize import CurvilinearMesh, TensorMesh
from scipy.spatial import KDTree

from .wavenumbers import far_field_decay

# A parabola is kept if its cell is longer than this part of the way to an electrode.
_QUADRATIC = {2: 0.3, 3: 0.4}  # by dimension
_GAUSS = 0.3  # its greatest share in the quadrature


class FiniteElements:
    """Potentials at nodes, plus quadratic terms on the edges, faces and cells that need them.

    The basis is hierarchical: along each axis two linear functions and a parabola that vanishes
    at both ends. Any parabola can be left out and the potential stays continuous. The unknowns
    sit on a grid of twice the mesh's resolution, in which an odd index stands for a parabola.

    The top of the mesh is insulating. The other sides absorb the field of a point source, or are
    insulating too if `neumann` is set.
    """

    def __init__(
        self, mesh: Any, electrodes: np.ndarray, wavenumbers: np.ndarray | None, neumann: bool
    ) -> None:
        if not isinstance(mesh, TensorMesh | CurvilinearMesh):
            raise TypeError(
                "The nodal formulation needs a TensorMesh or a CurvilinearMesh, "
                f"not a {type(mesh).__name__}. For a TreeMesh use formulation='cell_centered'."
            )
        dim, shape = mesh.dim, mesh.shape_cells
        origin = np.median(electrodes, axis=0)
        electrodes = electrodes - origin
        nodes = (mesh.nodes - origin).reshape(*mesh.shape_nodes, dim, order="F")
        index = np.array(np.unravel_index(np.arange(mesh.n_cells), shape, order="F"))
        corners = nodes[tuple(index[:, :, None] + _lattice([0, 1], dim).T[:, None])]

        numbers = _number_unknowns(nodes, electrodes)
        self._n = numbers.max() + 1
        #: Where each unknown lies on the doubled grid.
        self.points = np.argwhere(numbers >= 0)[np.argsort(numbers[numbers >= 0])]
        unknowns = numbers[tuple(2 * index[:, :, None] + _lattice([0, 1, 2], dim).T[:, None])]
        kept = unknowns >= 0
        self._unknowns = np.maximum(unknowns, 0)

        cells, points = _locate(corners, electrodes, origin)
        weights = _basis(points, quadratic=True)[0] * kept[cells]
        rows = np.repeat(np.arange(len(cells)), 3**dim)
        self._sources = sp.csr_array(
            (weights.ravel(), (rows, self._unknowns[cells].ravel())), shape=(len(cells), self._n)
        )

        # Inner cells of one shape that keep the same parabolas are of one kind, with one matrix.
        shapes, shape_of = _distinct(corners - corners[:, :1])
        outer = (index == 0).any(axis=0) | (shape[:-1] == index[:-1].T + 1).any(axis=1)
        labels = np.where(outer, -1 - np.arange(outer.size), shape_of) * 2**3**dim
        labels += kept @ 2 ** np.arange(3**dim)
        _, samples, self._kinds = np.unique(labels, return_index=True, return_inverse=True)
        batches = np.array_split(shapes, len(shapes) // 256 + 1)
        parts = zip(*map(_integrate, batches), strict=True)
        stiffness, mass = (np.concatenate(part)[shape_of[samples]] for part in parts)
        squares = np.zeros(1) if wavenumbers is None else wavenumbers**2
        local = stiffness + squares[:, None, None, None] * mass
        if neumann:
            # Earthing one node fixes the free constant. No current flows there from a dipole.
            local[:, self._kinds[0], 0, 0] *= 2
        else:
            top = nodes[..., -1, :].reshape(-1, dim)
            source = top[np.linalg.norm(top[:, :-1], axis=1).argmin()]
            for axis, side in list(product(range(dim), (0, 1)))[:-1]:
                cells = index[axis] == side * (shape[axis] - 1)
                absorbed = _absorb(corners[cells] - source, axis, side, wavenumbers)
                local[:, self._kinds[cells]] += absorbed

        # The matrices are linear in sigma and share one pattern.
        cells, rows, columns = np.nonzero(kept[:, :, None] & kept[:, None, :])
        keys = unknowns[cells, rows] * self._n + unknowns[cells, columns]
        keys, self._slots = np.unique(keys, return_inverse=True)
        self._pattern = keys % self._n, np.searchsorted(keys, np.arange(self._n + 1) * self._n)
        self._entries = np.ascontiguousarray(local[:, self._kinds[cells], rows, columns])
        self._n_kept = kept.sum(axis=1)

        # A constant potential costs no energy, so Cholesky needs a nudge of rounding size.
        local *= 1 + 1e-13 * np.eye(3**dim)
        # With the unknowns that a cell keeps put first, its factor ends where they do.
        first = np.argsort(~kept, axis=1, kind="stable")
        self._unknowns, kept = (np.take_along_axis(a, first, 1) for a in (self._unknowns, kept))
        first, kept = first[samples], kept[samples]
        local = local[:, np.arange(len(first))[:, None, None], first[:, :, None], first[:, None]]
        roots = np.linalg.cholesky(local) * kept[:, :, None]
        self._roots = roots.transpose(1, 0, 3, 2).copy()

    def sources(self, sigma: np.ndarray) -> sp.csr_array:
        """Each electrode's weights on the unknowns."""
        return self._sources

    def matrices(self, sigma: np.ndarray) -> Iterator[sp.csr_array]:
        """The system matrix of each wavenumber."""
        scale = np.repeat(sigma, self._n_kept**2)
        for entries in self._entries:
            values = np.bincount(self._slots, scale * entries)
            yield sp.csr_array((values, *self._pattern), shape=(self._n, self._n))

    def factors(self, sigma: np.ndarray, greens: np.ndarray, cells: np.ndarray) -> np.ndarray:
        """For each cell F, such that ``F.T @ F`` sums ``u.T @ dA/dsigma @ u`` over wavenumbers."""
        most = self._n_kept[cells].max()
        local = greens.take(self._unknowns[cells, :most], axis=1).swapaxes(0, 1)
        roots = self._roots[self._kinds[cells], :, :most, :most].astype(greens.dtype, copy=False)
        result = np.matmul(roots, local, out=np.empty(local.shape, greens.dtype))
        return result.reshape(len(cells), -1, greens.shape[-1])


def _distinct(corners: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The different shapes among the cells, and which of them each cell has."""
    flat = corners.reshape(len(corners), -1)
    size = 2.0 ** np.round(np.log2(abs(flat).max(axis=1, keepdims=True)))
    keys = np.c_[size, np.round(flat / size, 11) + 0.0]
    rows = np.ascontiguousarray(keys).view(f"V{keys[0].nbytes}").ravel()
    _, first, index = np.unique(rows, return_index=True, return_inverse=True)
    return corners[first], index


def _lattice(values: Any, dim: int) -> np.ndarray:
    return np.array(list(product(values, repeat=dim)))


def _quadrature(dim: int, share: Any = 0.0) -> tuple[np.ndarray, np.ndarray]:
    """Points and weights on the unit square or cube: Simpson's rule, with a `share` of Gauss's."""
    gauss, weights = np.polynomial.legendre.leggauss(3)
    points = np.r_[_lattice([0, 0.5, 1], dim), _lattice((gauss + 1) / 2, dim)]
    simpson = _lattice([1 / 6, 4 / 6, 1 / 6], dim).prod(axis=1)
    exact = _lattice(weights / 2, dim).prod(axis=1)
    return points, np.hstack([(1 - share) * simpson, share * exact])


def _basis(points: np.ndarray, quadratic: bool) -> tuple[np.ndarray, np.ndarray]:
    """Values (point, function) and gradients (point, axis, function) in the unit cell."""
    t, dim = points.T, points.shape[1]
    one = np.ones_like(t)
    values, slopes = np.array([1 - t, 4 * t * (1 - t), t]), np.array([-one, 4 - 8 * t, one])
    pick = _lattice([0, 1, 2] if quadratic else [0, 2], dim), np.arange(dim)
    values, slopes = values[pick], slopes[pick]
    gradients = [np.where(axis[:, None], slopes, values).prod(axis=1) for axis in np.eye(dim) > 0]
    return values.prod(axis=1).T, np.transpose(gradients, (2, 0, 1))


def _number_unknowns(nodes: np.ndarray, electrodes: np.ndarray) -> np.ndarray:
    """The number of each unknown on the doubled grid, or -1 where it is left out."""
    dim = nodes.shape[-1]
    grid = nodes
    for axis in range(dim):
        half = np.arange(2 * grid.shape[axis] - 1)
        grid = (grid.take(half // 2, axis) + grid.take((half + 1) // 2, axis)) / 2
    distance = KDTree(electrodes).query(grid)[0]
    # A product of parabolas matters less than each of them.
    need = np.ones(distance.shape)
    for axis in range(dim):
        line, way, needed = (np.moveaxis(a, axis, 0) for a in (grid, distance, need))
        length = np.linalg.norm(line[2::2] - line[:-2:2], axis=-1)
        needed[1::2] *= length / np.maximum(2 * way[1::2], length)
    kept = need > _QUADRATIC[dim] / 2
    # Numbering the longest axis last keeps the band narrow.
    axes = np.argsort(kept.shape)[::-1]
    numbers = np.full(kept.shape, -1, np.int64)
    numbers.transpose(axes)[kept.transpose(axes)] = np.arange(kept.sum())
    return numbers


def _invert(matrices: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Inverses and determinants of 2 x 2 or 3 x 3 matrices, far faster than LAPACK's."""
    if matrices.shape[-1] == 2:
        cofactors = matrices[..., ::-1, ::-1] * np.array([[1, -1], [-1, 1]])
    else:
        cofactors = np.cross(matrices[..., [1, 2, 0], :], matrices[..., [2, 0, 1], :])
    determinants = np.einsum("...i,...i", matrices[..., 0, :], cofactors[..., 0, :])
    return cofactors.swapaxes(-1, -2) / determinants[..., None, None], determinants


def _integrate(corners: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The stiffness and mass matrix of each cell, for unit conductivity."""
    dim = corners.shape[-1]
    # The errors of the two rules have opposite signs. But under Gauss's a point source rings
    # through elongated cells, and spoils the shortest arrays by tens of per cent.
    sides = np.linalg.norm(corners[:, 2 ** np.arange(dim)] - corners[:, :1], axis=-1)
    squareness = sides.min(axis=1, keepdims=True) / sides.max(axis=1, keepdims=True)
    points, weights = _quadrature(dim, np.minimum(_GAUSS, squareness**2))
    values, gradients = _basis(points, quadratic=True)
    jacobian = _basis(points, quadratic=False)[1] @ corners[:, None]
    inverse, determinant = _invert(jacobian)
    volume = weights * abs(determinant)
    scaled = (inverse * np.sqrt(volume)[..., None, None]) @ gradients
    scaled = scaled.reshape(len(corners), -1, values.shape[1])
    return scaled.swapaxes(1, 2) @ scaled, (values.T * volume[:, None]) @ values


def _absorb(
    corners: np.ndarray, axis: int, side: int, wavenumbers: np.ndarray | None
) -> np.ndarray:
    """The boundary term on one side of each cell, for a source at the origin."""
    points, weights = _quadrature(corners.shape[-1] - 1)
    points = np.insert(points, axis, side, axis=1)
    linear, gradients = _basis(points, quadratic=False)
    jacobian = gradients @ corners[:, None]
    normals = (2 * side - 1) * np.linalg.inv(jacobian)[..., axis]
    length = np.linalg.norm(normals, axis=-1)
    area = weights * abs(np.linalg.det(jacobian)) * length
    decay = far_field_decay(wavenumbers, linear @ corners, normals / length[..., None])
    values = _basis(points, quadratic=True)[0]
    return (values.T * (decay * area)[:, :, None]) @ values


def _locate(
    corners: np.ndarray, electrodes: np.ndarray, origin: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The cell of each electrode and its coordinates in the unit cell, by Newton's method."""
    low, high = corners.min(axis=1), corners.max(axis=1)
    low, high = (low - 0.25 * (high - low)).T.copy(), (high + 0.25 * (high - low)).T.copy()
    boxes = [np.flatnonzero(((low <= e) & (e <= high)).all(axis=0)) for e in electrodes[..., None]]
    owner = np.repeat(np.arange(len(boxes)), [len(box) for box in boxes])
    cells = np.concatenate(boxes)
    points = np.full((len(cells), corners.shape[-1]), 0.5)
    for _ in range(8):
        values, gradients = _basis(points, quadratic=False)
        miss = electrodes[owner] - np.einsum("pc,pcd->pd", values, corners[cells])
        step = np.einsum("pd,pda->pa", miss, np.linalg.inv(gradients @ corners[cells]))
        points = np.clip(points + step, -0.5, 1.5)
    excess = abs(points - 0.5).max(axis=1) - 0.5
    # An electrode just above a faceted surface counts as on it.
    lost = np.setdiff1d(np.arange(len(boxes)), owner[excess <= 0.25])
    if len(lost):
        raise ValueError(
            f"survey has an electrode at {(electrodes[lost[0]] + origin).tolist()}, outside the "
            "mesh. Enlarge the mesh or move the electrode."
        )
    order = np.lexsort([excess, owner])
    best = order[np.searchsorted(owner[order], np.arange(len(boxes)))]
    return cells[best], np.clip(points[best], 0.0, 1.0)
