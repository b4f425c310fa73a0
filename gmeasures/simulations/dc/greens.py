"""The potentials of all electrodes in one model, and the sensitivities that follow from them."""

from collections.abc import Iterator
from functools import cached_property
from typing import Any

import numpy as np
import scipy.sparse as sp

from ..._banded import Layout
from ..._threads import one_blas_pool
from .dissection import Dissection
from .electrodes import Electrodes
from .elements import FiniteElements
from .volumes import FiniteVolumes
from .wavenumbers import fit_wavenumbers

FORMULATIONS: dict[str, type[FiniteVolumes | FiniteElements]] = {
    "cell_centered": FiniteVolumes,
    "nodal": FiniteElements,
}

# Cells times electrodes in one batch: few enough for its work to stay in the processor's cache.
_BATCH = 8000
# The products of so many electrodes with their partners are formed at once.
_STRIP = 32
# Beyond this bandwidth, nested dissection is the faster solver.
_WIDEST_BAND = 100


class Geometry:
    """Everything that depends on the mesh and the survey but not on the model."""

    def __init__(self, mesh: Any, survey: Any, formulation: str, neumann: bool) -> None:
        self.mesh = mesh
        self.electrodes = electrodes = Electrodes(survey, mesh.dim)
        if neumann and electrodes.has_poles:
            raise ValueError(
                "bc_type='Neumann' lets no current reach a remote electrode. "
                "Use dipole sources and receivers, or bc_type='Robin'."
            )
        wavenumbers, self.weights = None, np.ones(1)
        if mesh.dim == 2:
            # The mesh cannot tell distances far below its cell size from zero.
            distances = np.maximum(electrodes.distances, mesh.edge_lengths.min() / 2)
            wavenumbers, self.weights = fit_wavenumbers(distances, electrodes.has_pole_pole)
        self.scheme = FORMULATIONS[formulation](mesh, electrodes.locations, wavenumbers, neumann)

    @cached_property
    def layout(self) -> Layout | Dissection:
        """How the matrices are best factorised."""
        matrix = next(self.scheme.matrices(np.ones(self.mesh.n_cells)))
        order = np.arange(matrix.shape[0])
        if (order - np.minimum.reduceat(matrix.indices, matrix.indptr[:-1])).max() > _WIDEST_BAND:
            return Dissection(matrix, self.scheme.points)
        return Layout.of(matrix, order)


class GreensFunctions:
    """The potential of a unit current at each electrode, for one conductivity model.

    It holds all that the data and their derivatives need, so it stays valid whatever its
    simulation does next. With u the potentials and A the system matrix, the derivative of the
    pole-pole data is ``-u.T @ dA @ u`` (Eso et al., eq. 23): no further solve is needed.
    """

    def __init__(
        self,
        geometry: Geometry,
        sigma: np.ndarray,
        sigma_deriv: Any,
        solver: Any,
        solver_opts: dict,
        dtype: Any,
    ) -> None:
        self.geometry, self.sigma, self.sigma_deriv = geometry, sigma, sigma_deriv
        self._dtype = dtype
        self._greens: np.ndarray | None = None
        self.data = np.full(geometry.electrodes.superposition.shape[0], np.nan)
        if not (np.isfinite(sigma).all() and (sigma > 0).all()):
            return
        # Conductivities relative to a typical one keep single precision far from its limits.
        self._unit = np.exp(np.log(sigma).mean())
        with np.errstate(all="ignore"), one_blas_pool():
            self._solve(solver, solver_opts)

    def _solve(self, solver: Any, solver_opts: dict) -> None:
        scheme, weights = self.geometry.scheme, self.geometry.weights
        sources = scheme.sources(self.sigma)
        rhs = sources.T.toarray(order="C")
        greens = np.empty((len(weights), *rhs.shape), self._dtype)
        potentials = np.zeros((rhs.shape[1],) * 2)
        for k, matrix in enumerate(scheme.matrices(self.sigma / self._unit)):
            if (u := self._potentials(matrix, rhs, solver, solver_opts)) is None:
                return
            potentials += weights[k] * (sources @ u)
            np.multiply(u, np.sqrt(weights[k]), out=greens[k], casting="same_kind")
            _drop_vanishing(greens[k])
        data = self.geometry.electrodes.data(potentials / self._unit)
        if np.isfinite(data).all():
            self.data, self._greens = data, greens

    def _potentials(
        self, matrix: Any, rhs: np.ndarray, solver: Any, solver_opts: dict
    ) -> np.ndarray | None:
        """Solve one system, unless it is singular."""
        if not np.isfinite(matrix.data).all():
            return None
        if solver is None:
            return self.geometry.layout.solve(matrix.data, rhs)
        try:
            inverse = solver(sp.csc_matrix(matrix.T), **solver_opts)
            return inverse.solve(rhs).reshape(rhs.shape)
        except (np.linalg.LinAlgError, RuntimeError) as error:
            # Sparse LU solvers report a singular matrix as a RuntimeError.
            if isinstance(error, RuntimeError) and "singular" not in str(error).lower():
                raise
            return None

    @cached_property
    def _reached(self) -> np.ndarray:
        """The cells that the model reaches. Those of one parameter go together."""
        if not sp.issparse(self.sigma_deriv):
            return np.arange(len(self.sigma))
        deriv = sp.csr_array(self.sigma_deriv)
        cells = np.flatnonzero(np.diff(deriv.indptr))
        return cells[np.argsort(deriv.indices[deriv.indptr[cells]], kind="stable")]

    def _batches(self) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """Those cells, a few at a time, and their factors."""
        assert self._greens is not None
        sigma, size = self.sigma / self._unit, max(_BATCH // self._greens.shape[-1], 16)
        for start in range(0, len(self._reached), size):
            batch = self._reached[start : start + size]
            yield batch, self.geometry.scheme.factors(sigma, self._greens, batch)

    def times(self, vector: np.ndarray) -> np.ndarray:
        """J times a model vector."""
        if self._greens is None:
            return self.data.copy()
        change = (self.sigma_deriv @ vector / self._unit).astype(self._dtype)
        potentials = np.zeros((self._greens.shape[-1],) * 2)
        for cells, factors in self._batches():
            flat = factors.reshape(-1, len(potentials))
            potentials += flat.T @ (factors * change[cells, None, None]).reshape(flat.shape)
        return self.geometry.electrodes.data(potentials) / -self._unit

    def transpose_times(self, vector: np.ndarray) -> np.ndarray:
        """The transpose of J times a data vector."""
        if self._greens is None:
            return np.full(self.sigma_deriv.shape[1], np.nan)
        weights = self.geometry.electrodes.data_adjoint(vector).astype(self._dtype)
        by_cell = np.zeros(len(self.sigma))
        for cells, factors in self._batches():
            mixed = (factors.reshape(-1, len(weights)) @ weights).reshape(factors.shape)
            by_cell[cells] = np.einsum("cfe,cfe->c", mixed, factors)
        return self.sigma_deriv.T @ (by_cell / self._unit) / -self._unit

    def jacobian(self) -> np.ndarray:
        """J, summed onto the model's parameters one batch of cells at a time."""
        if self._greens is None:
            return np.full((len(self.data), self.sigma_deriv.shape[1]), np.nan, self._dtype)
        if sp.issparse(self.sigma_deriv):
            return self._jacobian(sp.csr_array(self.sigma_deriv))
        by_cell = self._jacobian(sp.eye_array(len(self.sigma), format="csr"))
        return np.asarray(self.sigma_deriv.T @ by_cell.T, dtype=self._dtype).T

    def _jacobian(self, deriv: sp.csr_array) -> np.ndarray:
        electrodes = self.geometry.electrodes
        strips = list(_strips(electrodes.pairs))
        superposition = (electrodes.superposition / -self._unit).astype(self._dtype)
        deriv = (deriv / self._unit).astype(self._dtype)
        transposed = np.zeros((deriv.shape[1], len(self.data)), self._dtype)
        for cells, factors in self._batches():
            left, by_cell = factors.copy().swapaxes(1, 2), []  # NumPy is slower at F.T @ F
            for rows, columns, places in strips:
                products = left[:, rows] @ factors[..., columns]
                by_cell.append(products.reshape(len(factors), -1).take(places, axis=1))
            part = deriv[cells]
            parameters, local = np.unique(part.indices, return_inverse=True)
            gather = sp.csc_array((part.data, local, part.indptr), (len(parameters), len(factors)))
            transposed[parameters] += (superposition @ (gather @ np.hstack(by_cell)).T).T
        return transposed.T


def _strips(pairs: np.ndarray) -> Iterator[tuple[slice, slice, np.ndarray]]:
    """Cover the sorted pairs with rectangles: their rows, their columns, and the pairs' places.

    Most surveys pair an electrode only with some of the later ones.
    """
    starts = np.flatnonzero(np.diff(pairs[0] // _STRIP)) + 1
    for first, second in np.split(pairs, starts, axis=1):
        rows, columns = (slice(each.min(), each.max() + 1) for each in (first, second))
        yield rows, columns, (first - rows.start) * (np.ptp(second) + 1) + second - columns.start


def _drop_vanishing(potentials: np.ndarray) -> None:
    """Set to zero what is far below the rounding of each electrode's greatest potential.

    High wavenumbers die away along a line. Their products would be subnormal numbers, with which
    Intel's processors take three times as long over J.
    """
    sizes = abs(potentials)
    potentials *= sizes > np.finfo(sizes.dtype).eps ** 2 * sizes.max(axis=0)
