"""The covariance of a prior: the inverse of its sparse precision M, applied to many columns."""

from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy import linalg

from ..optimization.in_basis import InBasis
from ..optimization.sparse_solvers import Banded

_WIDEST_BAND = 160  # past this, a multigrid cycle costs less than a banded solve
_DENSE_SIZE = 400  # up to this many unknowns, even a full matrix is cheap to factorise
_MOST_ITERATIONS = 12
_JACOBI = 1.6  # a smoothing step converges if it is below 2 over the sum of a row's sizes
_TOLERANCE = 0.03  # of conjugate gradients: well below the sampling error of an ensemble


class Inverse:
    """M⁻¹ for M = ``matrix`` + Σ Bᵀ diag(h) B, summed over the pairs (B, h) in ``wide``.

    ``times`` is symmetric and positive definite. It is exact on 1-D and 2-D meshes and for
    wavelets. Otherwise it is one multigrid cycle, which ``solve`` improves on.
    """

    def __init__(self, matrix: Any, wide: list[tuple[Any, np.ndarray]], budget: float) -> None:
        size = matrix.shape[0]
        if size <= _DENSE_SIZE:
            matrix, wide = sum((b.T @ sp.diags_array(h) @ b for b, h in wide), start=matrix), []
        self._matrix, self._wide = sp.csr_array(matrix), wide
        solver: Any = None
        if wide and not sp.triu(matrix, 1).count_nonzero():
            solver = InBasis.of(wide, matrix.diagonal(), np.ones(size, bool))
        self._exact = solver is not None
        if solver is None:
            lumped = sum((b.power(2).T @ h for b, h in wide), start=np.zeros(size))
            near = sp.csr_array(self._matrix + sp.diags_array(lumped))
            widest = size if size <= _DENSE_SIZE else min(_WIDEST_BAND, budget / (32 * size))
            solver = Banded.of(near, widest)
            self._exact = solver is not None and not wide
        self.times: Callable[[np.ndarray], np.ndarray] = (solver or _Multigrid(near)).solve

    def solve(self, b: np.ndarray) -> np.ndarray:
        """Return M⁻¹ b, by conjugate gradients on all columns at once."""
        z = self.times(b)
        if self._exact:
            return z
        x, direction, size, energy = np.zeros_like(b), z, dots(b, z), 0.0
        for _ in range(_MOST_ITERATIONS):
            product = self._matrix @ direction
            for operator, h in self._wide:
                product += operator.T @ (h[:, None] * (operator @ direction))
            length = ratio(size, dots(direction, product))
            x += length * direction
            energy = energy + length * size
            if np.all(length * size <= _TOLERANCE**2 * energy):
                break
            b = b - length * product
            z, last = self.times(b), size
            size = dots(b, z)
            direction = z + ratio(size, last) * direction
        return x


class _Multigrid:
    """One V-cycle on PyAMG's hierarchy. PyAMG's own cycle takes a single column."""

    def __init__(self, matrix: Any) -> None:
        import pyamg  # slow to import, and needed only in 3-D

        matrix = sp.csr_matrix(matrix)
        matrix.indices, matrix.indptr = (
            a.astype(np.int32) for a in (matrix.indices, matrix.indptr)
        )
        self._levels = pyamg.ruge_stuben_solver(matrix, max_coarse=_DENSE_SIZE).levels
        self._sums = [abs(level.A) @ np.ones((level.A.shape[0], 1)) for level in self._levels]
        last = self._levels[-1].A
        small = (
            len(self._sums[-1]) <= _DENSE_SIZE
        )  # or else its cells are hardly tied to each other
        self._coarsest = linalg.pinvh(last.toarray(), rtol=1e-14) if small else None

    def solve(self, b: np.ndarray, depth: int = 0) -> np.ndarray:
        level, sums = self._levels[depth], self._sums[depth]
        if depth == len(self._levels) - 1:
            return b / sums if self._coarsest is None else self._coarsest @ b
        step = _JACOBI / sums
        x = step * b
        x += level.P @ self.solve(level.R @ (b - level.A @ x), depth + 1)
        x += step * (b - level.A @ x)
        return x


def dots(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """The inner product of each pair of columns."""
    return np.einsum("ij,ij->j", a, b)


def ratio(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """a/b, or 0 where b is not positive."""
    return np.divide(a, b, out=np.zeros_like(a), where=b > 0)
