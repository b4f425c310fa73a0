"""Cell-centred finite volumes on tensor meshes, quadtrees and octrees."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import scipy.sparse as sp
from discretize import TensorMesh, TreeMesh

from .wavenumbers import far_field_decay


class FiniteVolumes:
    """Potentials at cell centres and currents on faces, with resistances added in series.

    The top of the mesh is insulating. The other sides absorb the field of a point source, or are
    insulating too if `neumann` is set.
    """

    def __init__(
        self, mesh: Any, electrodes: np.ndarray, wavenumbers: np.ndarray | None, neumann: bool
    ) -> None:
        if not isinstance(mesh, TensorMesh | TreeMesh):
            raise TypeError(
                "The cell-centred formulation needs a TensorMesh or a TreeMesh, "
                f"not a {type(mesh).__name__}. For a CurvilinearMesh use formulation='nodal'."
            )
        low, high = mesh.nodes.min(axis=0), mesh.nodes.max(axis=0)
        inside = np.clip(electrodes, low, high)
        outside = (abs(inside - electrodes) > 1e-6 * (high - low)).any(axis=1)
        if outside.any():
            raise ValueError(
                f"survey has an electrode at {electrodes[outside][0].tolist()}, outside the mesh. "
                "Enlarge the mesh or move the electrode."
            )
        self._centers, self._electrodes = mesh.cell_centers, inside
        self._interpolation = sp.csr_array(mesh.get_interpolation_matrix(inside, "cell_centers"))

        # Numbering the longest axis last keeps the band narrow.
        axes = np.argsort([len(h) for h in mesh.h], kind="stable")
        self._order = np.lexsort(mesh.cell_centers[:, axes].T)
        self._unknown = np.argsort(self._order)
        #: Where each unknown lies.
        self.points = mesh.cell_centers[self._order]

        outflow = sp.csr_array(sp.diags_array(mesh.cell_volumes) @ mesh.face_divergence)
        to_boundary = sp.csr_array(mesh.project_face_to_boundary_face)
        interior = to_boundary.sum(axis=0) == 0
        self._difference = sp.csr_array(outflow[self._order].T)[interior]
        inner_product = mesh.get_face_inner_product_deriv(np.ones(mesh.n_cells))
        self._series = sp.csr_array(inner_product(np.ones(mesh.n_faces)))[interior]

        # A product of sparse matrices drops what cancels, so the entries are summed by a fixed map.
        sides = sp.csr_array(self._difference.T)
        pattern = (abs(sides) @ abs(sides).T + sp.eye_array(mesh.n_cells)).tocsr().sorted_indices()
        rows, self._pattern = pattern.tocoo().row, (pattern.indices, pattern.indptr)
        self._couplings = sides[rows].multiply(sides[pattern.indices])
        self._diagonal = np.flatnonzero(rows == pattern.indices)

        # The interior faces of each cell and its share in their resistance, padded with zeros.
        by_cell = sp.csr_array(self._series.T)
        counts = np.diff(by_cell.indptr)
        filled = np.arange(counts.max()) < counts[:, None]
        self._faces, self._shares = np.zeros(filled.shape, dtype=int), np.zeros(filled.shape)
        self._faces[filled], self._shares[filled] = by_cell.indices, by_cell.data

        # Current that leaves a cell along strike or through the boundary, per unit sigma * u.
        squares = np.zeros(1) if wavenumbers is None else wavenumbers**2
        self._leak = np.outer(squares, mesh.cell_volumes)
        if neumann:
            # Earthing one cell fixes the free constant. No current flows there from a dipole.
            self._leak[:, 0] += mesh.cell_volumes[0] ** (1 / 3)
        else:
            areas = abs(to_boundary @ outflow.T).tocoo()
            normals = mesh.boundary_face_outward_normals[areas.row]
            faces = mesh.boundary_faces[areas.row]
            source = np.r_[np.median(inside, axis=0)[:-1], high[-1]]
            for_sides = normals[:, -1] < 0.5
            cells, normals, faces = areas.col[for_sides], normals[for_sides], faces[for_sides]
            decay = far_field_decay(wavenumbers, faces - source, normals)
            gap = np.sum((faces - mesh.cell_centers[cells]) * normals, axis=1)
            np.add.at(self._leak.T, cells, (areas.data[for_sides] * decay / (1 + decay * gap)).T)

    def sources(self, sigma: np.ndarray) -> sp.csr_array:
        """Each electrode's weights on the unknowns. Air takes no part in them."""
        ground = (sigma > 1e-7) | (sigma > 1e-3 * sigma.max())
        weights = sp.lil_array(self._interpolation * ground)
        for i in np.flatnonzero(weights.sum(axis=1) < 1e-6):
            distances = np.linalg.norm(self._centers - self._electrodes[i], axis=1)
            weights[i, np.where(ground, distances, np.inf).argmin()] = 1.0
        return sp.csr_array(sp.diags_array(1 / weights.sum(axis=1)) @ weights)[:, self._order]

    def matrices(self, sigma: np.ndarray) -> Iterator[sp.csr_array]:
        """The system matrix of each wavenumber. All have one pattern."""
        stiffness = self._couplings @ (1 / (self._series @ (1 / sigma)))
        for leak in self._leak:
            values = stiffness.copy()
            values[self._diagonal] += (leak * sigma)[self._order]
            yield sp.csr_array((values, *self._pattern))

    def factors(self, sigma: np.ndarray, greens: np.ndarray, cells: np.ndarray) -> np.ndarray:
        """For each cell F, such that ``F.T @ F`` sums ``u.T @ dA/dsigma @ u`` over wavenumbers."""
        faces = self._faces[cells].ravel()
        scale = (np.sqrt(self._shares[cells]) / sigma[cells, None]).ravel()
        fields = sp.diags_array(scale / (self._series[faces] @ (1 / sigma)))
        fields = fields @ self._difference[faces]
        n_faces, n_electrodes = self._faces.shape[1], greens.shape[-1]
        result = np.empty((len(cells), len(greens), n_faces + 1, n_electrodes), greens.dtype)
        for k, u in enumerate(greens):
            result[:, k, :-1] = (fields.astype(u.dtype) @ u).reshape(len(cells), n_faces, -1)
            result[:, k, -1] = np.sqrt(self._leak[k, cells, None]) * u[self._unknown[cells]]
        return result.reshape(len(cells), -1, n_electrodes)
