"""The Newton system H = Aᵀ D A + M, in which M is sparse and A is close to a low rank."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy import linalg

from .in_basis import InBasis
from .sensitivity import Sensitivity, Sketch
from .sparse_solvers import Banded, Multilevel, with_diagonal

_DENSE_SIZE = 200  # up to this many unknowns, nothing beats a dense factorisation
_WIDEST_BAND = 120  # past this, conjugate gradients cost less than a banded one
_SHIFTS = np.geomspace(1e-14, 1e2, 9)  # shares of its diagonal that may make a matrix definite
_RIDGE = 1e-9  # the share of its diagonal that is added to M, which may be singular
_MOST_ITERATIONS = 300


@dataclass(frozen=True)
class Curvature:
    """The parts of H. ``wide`` holds pairs (B, h) whose Bᵀ diag(h) B would fill M."""

    sensitivity: Sensitivity
    data: np.ndarray
    sparse: Any
    wide: list[tuple[Any, np.ndarray]]

    def model_times(self, v: np.ndarray) -> np.ndarray:
        return self.sparse @ v + self.wide_times(v)

    def wide_times(self, v: np.ndarray) -> Any:
        return sum(operator.T @ (h * (operator @ v)) for operator, h in self.wide)


class System:
    """H for the ``free`` cells, with A replaced by a sketch, ready to solve.

    Woodbury's identity turns a solver for M into one for H. That solver is a banded Cholesky
    factorisation on 1-D and 2-D meshes. Otherwise it is a multilevel approximation, and the result
    preconditions conjugate gradients. Small systems are factorised whole.
    """

    def __init__(
        self, parts: Curvature, sketch: Sketch, tail: np.ndarray, free: np.ndarray, budget: float
    ) -> None:
        """``tail`` is the squared length of what the sketch leaves out of each column of A."""
        self._parts, self._sketch, self._tail = parts, sketch, parts.data.mean() * tail
        self._free = slice(None) if free.all() else np.flatnonzero(free)
        self._root = _root(sketch, parts.data)
        self._rows = rows = sketch.rows[:, self._free]
        matrix = parts.sparse if free.all() else parts.sparse[self._free][:, self._free]
        if tail.any():
            matrix = with_diagonal(matrix, self._tail[self._free])
        size, rank = rows.shape[1], len(rows)
        typical = parts.data.mean() * sketch.squared_norms[self._free]
        self._dense = size <= max(_DENSE_SIZE, rank) and 24 * size**2 <= budget
        if self._dense:
            self.is_direct, weighted = True, self._root_times(rows)
            whole = weighted.T @ weighted + matrix.toarray()
            for operator, h in parts.wide:
                columns = operator[:, self._free]
                whole += (columns.T @ sp.diags(h) @ columns).toarray()
            self._factor = cholesky(whole)
            return
        self._model_solver, self._matrix, self.is_direct = model_solver(
            matrix, parts.wide, typical, free, budget
        )
        inner = self._root_times(self._root_times(self._model_solver.gram(rows)).T)
        self._factor = cholesky(inner + np.eye(rank))

    def solve(
        self, b: np.ndarray, tolerance: float, whole: bool = False, most: int = _MOST_ITERATIONS
    ) -> np.ndarray:
        """Return H⁻¹ b, zero in the held cells; with A in place of its sketch if ``whole``."""
        if self.is_direct and not whole:
            return self._expand(self._precondition(b[self._free])[0])

        def advance(residual: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            z, product = self._precondition(residual)
            if self.is_direct:
                product = residual - product if whole else residual
            else:
                product = (0 if whole else product) + self._matrix @ z
                if self._parts.wide:
                    product += self._parts.wide_times(self._expand(z))[self._free]
            if whole:
                a, data = self._parts.sensitivity, self._parts.data
                product += a.transpose_times(data * a.times(self._expand(z)))[self._free]
                product -= self._tail[self._free] * z
            return z, product

        x, self.converged = _cg(advance, b[self._free], tolerance, most)
        return self._expand(x)

    def sketched_energy(self, v: np.ndarray) -> float:
        """vᵀ Aᵀ D A v, as the sketch has it."""
        return float(np.sum(self._root_times(self._sketch.rows @ v) ** 2) + self._tail @ v**2)

    def variances(self, whole: bool) -> np.ndarray:
        """The diagonal of A H⁻¹ Aᵀ; where it is too dear, an estimate with the right trace."""
        basis, data = self._sketch.basis, self._parts.data
        if self._dense:
            half = linalg.solve_triangular(self._factor, self._rows.T, lower=True)
            inner, outer = half.T @ half, basis
        else:  # this form has no cancellation, however weak M is
            identity = np.eye(len(self._factor))
            inner = identity - linalg.cho_solve((self._factor, True), identity)
            if data.size > 30 * len(inner):  # no datum then has much leverage, so all get the same
                inner, outer = sp.diags_array(np.full(data.size, inner.trace() / data.sum())), None
            elif basis is None:
                inner, outer = inner / self._root**2, None
            else:
                outer = linalg.solve_triangular(self._root, basis.T, lower=True).T
        q = inner.diagonal() if outer is None else np.einsum("ij,ij->i", outer @ inner, outer)
        # Few degrees of freedom depend little on how well M is solved, or on the sketch's tail.
        few = q @ data < max(0.4 * len(self._rows), 0.04 * data.size) and len(self._rows) >= 64
        if (self.is_direct and not whole) or few:
            return np.maximum(q, 0)
        # Hutchinson's estimate, always with the same signs, so that it is smooth in β.
        count = int(np.clip(100 / max(q @ data, 1), 1, 6))
        signs = np.random.default_rng(0).choice([-1.0, 1.0], (count, data.size))
        pulls = [self._parts.sensitivity.transpose_times(np.sqrt(data) * s) for s in signs]
        trace = np.mean([b @ self.solve(b, 0.1, whole) for b in pulls])
        missing = max(trace - q @ data, 0) / max(data @ (1 - q * data), 1e-300)
        return np.maximum(q + missing * (1 - q * data), 0)

    def _precondition(self, b: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return z ≈ H⁻¹ b, and the sketch's part of H z, which comes at no cost."""
        if self._dense:
            z = linalg.cho_solve((self._factor, True), b, check_finite=False)
            return z, self._back(self._root_times(self._rows @ z))
        solve = self._model_solver.solve
        seen = self._root_times(self._rows @ solve(b))
        pull = self._back(linalg.cho_solve((self._factor, True), seen, check_finite=False))
        return solve(b - pull), pull

    def _root_times(self, x: np.ndarray) -> np.ndarray:
        if self._root.ndim == 1:
            return (x.T * self._root).T
        if x.ndim == 1:
            return self._root.T @ x
        return linalg.blas.dtrmm(1.0, self._root, x, lower=1, trans_a=1)

    def _back(self, y: np.ndarray) -> np.ndarray:
        return (self._root @ y if self._root.ndim == 2 else self._root * y) @ self._rows

    def _expand(self, v: np.ndarray) -> np.ndarray:
        full = np.zeros(self._sketch.rows.shape[1])
        full[self._free] = v
        return full


def model_solver(
    matrix: Any, wide: list, typical: np.ndarray | float, free: np.ndarray, budget: float
) -> tuple[Any, Any, bool]:
    """Return the best cheap solver for M, its sparse part with a ridge, and whether it is exact."""
    diagonal = matrix.diagonal()

    def ridge(diagonal: np.ndarray) -> np.ndarray:
        return _RIDGE * (diagonal + typical) + (diagonal + typical == 0)

    solver: Any = InBasis.of(wide, diagonal + ridge(diagonal), free)
    lumped = 0 if solver else sum((b.power(2).T @ h)[free] for b, h in wide)
    ridged = with_diagonal(matrix, ridge(diagonal + lumped))
    if solver:
        return solver, ridged, not sp.triu(matrix, 1).count_nonzero()
    near = with_diagonal(ridged, lumped) if wide else ridged
    solver = Banded.of(near, min(_WIDEST_BAND, budget / (32 * diagonal.size)))
    return solver or Multilevel(near), ridged, bool(solver) and not wide


def _root(sketch: Sketch, data: np.ndarray) -> np.ndarray:
    """The Cholesky factor of basisᵀ D basis; a vector if that is diagonal."""
    data = np.maximum(data, 1e-10 * data.max() + 1e-300)
    if sketch.basis is None:
        return np.sqrt(data)
    # Most data share the curvature of the measure's core, and then need no product.
    basis, top = sketch.coarse_basis, data.max()
    odd = data < top
    few = odd.mean() < 0.7
    weighted = basis[odd] if few else basis.copy()
    weighted *= np.sqrt(1 - data[odd] / top if few else data / top)[:, None]
    product = (weighted.T @ weighted).astype(float)
    return cholesky(top * (np.eye(len(product)) - product if few else product))


def cholesky(matrix: np.ndarray) -> np.ndarray:
    """The lower factor, after adding as little to the diagonal as makes the matrix definite."""
    diagonal = np.abs(matrix.diagonal())
    diagonal = diagonal + (diagonal == 0)
    for shift in _SHIFTS if np.isfinite(diagonal).all() else ():
        shifted = np.array(matrix, float, order="F")
        np.fill_diagonal(shifted, matrix.diagonal() + shift * diagonal)
        factor, failed = linalg.lapack.dpotrf(shifted, lower=1, overwrite_a=1)
        if not failed:
            return factor
    raise FloatingPointError("the curvature is NaN or infinite")


def _cg(advance: Callable, b: np.ndarray, tolerance: float, most: int) -> tuple[np.ndarray, bool]:
    """Solve H x = b to a relative tolerance in the energy norm, and say whether that was reached.

    ``advance`` preconditions a residual, and also returns H times the result.
    """
    x, residual, direction, h_direction = np.zeros_like(b), b, 0.0, 0.0
    last, gains = np.inf, []
    for _ in range(most):
        z, h_z = advance(residual)
        size = residual @ z
        direction = z + size / last * direction
        h_direction = h_z + size / last * h_direction
        energy = direction @ h_direction
        if not (size > 0 and energy > 0):
            break
        x += size / energy * direction
        residual, last = residual - size / energy * h_direction, size
        gains.append(size * size / energy)
        # What the last few steps gained estimates the error before them (Hestenes & Stiefel).
        if sum(gains[-1 - len(gains) // 4 :]) <= tolerance**2 * sum(gains):
            break
    else:
        return x, False
    return x, True
