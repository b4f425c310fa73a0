"""The linearised series: its residuals, the errors that its members share, and its solution."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from .chain import Chain, conjugate_gradients, is_small

#: The degrees of freedom are counted with at least so many random data, in at most so many columns.
_PROBED, _MOST_PROBES = 6000, 8
#: A value below this share of the largest exposes no reading.
_TRIFLE = 0.01


class Sensitivities:
    """For each member, ``basis @ rows``. Vectors have the shape (member, entry, column).

    Members with fewer patterns than others are filled up with zeros.
    """

    def __init__(self, count: int, readings: int, cells: int) -> None:
        self.basis = np.zeros((count, readings, 0))
        # Large products wait for memory, and so are faster in single precision.
        self.rows = np.zeros((count, 0, cells), float if is_small(cells) else np.float32)

    def put(self, k: int, basis: np.ndarray, rows: np.ndarray) -> None:
        if (more := len(rows) - self.rows.shape[1]) > 0:
            self.basis = np.pad(self.basis, ((0, 0), (0, 0), (0, more)))
            self.rows = np.pad(self.rows, ((0, 0), (0, more), (0, 0)))
        self.basis[k], self.rows[k] = 0, 0
        self.basis[k, :, : len(rows)], self.rows[k, : len(rows)] = basis, rows

    def times(self, x: np.ndarray) -> np.ndarray:
        return self.basis @ (self.rows @ x.astype(self.rows.dtype, copy=False))

    def transpose_times(self, y: np.ndarray) -> np.ndarray:
        amounts = (y.transpose(0, 2, 1) @ self.basis).astype(self.rows.dtype, copy=False)
        return np.ascontiguousarray((amounts @ self.rows).transpose(0, 2, 1), float)

    def exposure(self, x: np.ndarray) -> np.ndarray:
        """|A| |x|, for a row of x for each member."""
        sizes, total = abs(x), np.zeros(self.basis.shape[:2])
        for k, (basis, rows) in enumerate(zip(self.basis, self.rows, strict=True)):
            cells = np.flatnonzero(sizes[k] > _TRIFLE * sizes[k].max())
            for part in np.array_split(cells, 1 + cells.size // 512):
                total[k] += abs(basis.astype(rows.dtype) @ rows[:, part]) @ sizes[k, part]
        return total

    def strongest(self, k: int, roots: np.ndarray, count: int) -> np.ndarray:
        """Orthonormal patterns of a member's weighted data that are easiest to fit."""
        basis, triangle = np.linalg.qr(roots[:, None] * self.basis[k])
        vectors = np.linalg.eigh(triangle @ (self.rows[k] @ self.rows[k].T) @ triangle.T)[1]
        return basis @ vectors[:, -count:]

    def roots(self, weights: np.ndarray) -> np.ndarray:
        """For each member an R, such that R @ rows has the curvature of its weighted data."""
        basis = np.sqrt(weights)[..., None] * self.basis
        if basis.shape[1] <= basis.shape[2]:
            return basis
        gram = basis.transpose(0, 2, 1) @ basis
        ridges = 1e-12 * np.einsum("kii->k", gram) + 1e-200
        gram += ridges[:, None, None] * np.eye(gram.shape[1])
        return np.linalg.cholesky(gram).transpose(0, 2, 1)

    def curvatures(self, weights: np.ndarray) -> np.ndarray:
        """The diagonal of the curvature of the weighted data."""
        pairs = zip(self.roots(weights).astype(self.rows.dtype), self.rows, strict=True)
        return np.array([np.square(root @ rows).sum(axis=0) for root, rows in pairs], float)


@dataclass(frozen=True)
class Errors:
    """Each datum has a fresh error, and each column of the readings may have a lasting one.

    Both are given as precisions. The lasting errors are eliminated: they are the weighted means
    of their columns, drawn towards zero.
    """

    fresh: np.ndarray
    lasting: np.ndarray | None = None

    @cached_property
    def shares(self) -> np.ndarray:
        """The share that each datum has in the lasting error of its column."""
        if self.lasting is None:
            return np.zeros_like(self.fresh)
        return self.fresh / (self.fresh.sum(axis=0) + self.lasting)

    def shared(self, offsets: np.ndarray) -> np.ndarray:
        """The lasting errors."""
        return np.einsum("ki,ki...->i...", self.shares, offsets)

    def weigh(self, offsets: np.ndarray) -> np.ndarray:
        """The inverse of the errors' covariance, times columns of offsets."""
        return self.fresh[..., None] * (offsets - self.shared(offsets))

    def pulls(self, count: int, rng: np.random.Generator) -> np.ndarray:
        """Random columns whose covariance is that inverse."""
        pulls = np.sqrt(self.fresh)[..., None] * rng.standard_normal((*self.fresh.shape, count))
        if self.lasting is None:
            return pulls
        own = np.sqrt(self.lasting)[:, None] * rng.standard_normal((self.lasting.size, count))
        return pulls - self.shares[..., None] * (pulls.sum(axis=0) + own)


class System:
    """The curvature of the data's misfit, plus a sparse ``precision`` on the whole stack."""

    def __init__(self, sensitivities: Sensitivities, errors: Errors, precision: Any) -> None:
        self.sensitivities, self.errors, self.precision = sensitivities, errors, precision
        roots = sensitivities.roots(errors.fresh * (1 - errors.shares))
        self._chain = Chain(precision, roots, sensitivities.rows)

    def times(self, x: np.ndarray) -> np.ndarray:
        a, prior = self.sensitivities, self.precision @ x.reshape(-1, x.shape[2])
        return a.transpose_times(self.errors.weigh(a.times(x))) + prior.reshape(x.shape)

    def probes(self) -> np.ndarray:
        """The pulls of random data. The mean of pull @ solution counts the degrees of freedom."""
        count = min(-(-_PROBED // self.errors.fresh.size), _MOST_PROBES)
        return self.sensitivities.transpose_times(
            self.errors.pulls(count, np.random.default_rng(0))
        )

    def nearest(self, x: np.ndarray, b: np.ndarray) -> np.ndarray:
        """The multiple of x that comes nearest to solving for b."""
        return x * (np.sum(x * b) / max(np.sum(x * self.times(x)), 1e-300))

    def solve(self, b: np.ndarray, tolerance: float) -> np.ndarray:
        if self._chain.is_exact and self.errors.lasting is None:
            return self._chain.solve(b)
        return conjugate_gradients(self.times, self._chain, b, tolerance)
