"""A Cholesky solver for the narrow bands that structured meshes give."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.linalg import blas, lapack
from scipy.sparse.csgraph import reverse_cuthill_mckee

#: A narrower band is filled up with zeros, so that its blocks are worth a call each.
_NARROWEST = 20


@dataclass(frozen=True)
class Layout:
    """Where the entries of a symmetric CSR matrix go in the lower band of a renumbered one."""

    order: np.ndarray
    width: int
    entries: np.ndarray
    places: np.ndarray

    @classmethod
    def of(cls, matrix: Any, order: np.ndarray | None = None) -> "Layout":
        """By default the unknowns are numbered so as to make the band narrow."""
        if order is None:
            order = reverse_cuthill_mckee(matrix, symmetric_mode=True)
        place = np.empty(order.size, int)
        place[order] = np.arange(order.size)
        columns = place[matrix.indices]
        offsets = np.repeat(place, np.diff(matrix.indptr)) - columns
        width, entries = int(offsets.max(initial=0)), np.flatnonzero(offsets >= 0)
        height = max(width, _NARROWEST) + 1
        return cls(order, width, entries, offsets[entries] + height * columns[entries])

    def factorise(self, values: np.ndarray) -> "Banded | None":
        """The factor of the matrix with these entries, if it is definite."""
        band = np.zeros((max(self.width, _NARROWEST) + 1) * self.order.size)
        band[self.places] = values[self.entries]
        columns = band.reshape(-1, self.order.size, order="F")
        factor, failed = lapack.dpbtrf(columns, lower=1, overwrite_ab=1)
        return None if failed else Banded(self.order, factor)

    def solve(self, values: np.ndarray, rhs: np.ndarray) -> np.ndarray | None:
        """Solve for the columns of ``rhs``, numbered as the band is, if the matrix is definite."""
        factor = self.factorise(values)
        return None if factor is None else factor.backward(factor.forward(rhs.copy()))


@lru_cache(maxsize=4)
def _known_layout(indptr: bytes, indices: bytes, dtype: Any) -> Layout:
    starts, columns = np.frombuffer(indptr, dtype).copy(), np.frombuffer(indices, dtype).copy()
    return Layout.of(sp.csr_array((np.ones(columns.size), columns, starts)))


@dataclass(frozen=True)
class Banded:
    """M = L Lᵀ, with the unknowns in the given ``order``."""

    order: np.ndarray
    factor: np.ndarray

    @classmethod
    def of(cls, matrix: Any, widest: float) -> "Banded | None":
        """Factorise ``matrix``, if its band is narrow and it is definite."""
        layout = _known_layout(
            matrix.indptr.tobytes(), matrix.indices.tobytes(), matrix.indices.dtype
        )
        return None if layout.width > widest else layout.factorise(matrix.data)

    def solve(self, b: np.ndarray) -> np.ndarray:
        x = np.empty_like(b)
        x[self.order] = lapack.dpbtrs(self.factor, b[self.order], lower=1)[0]
        return x

    def gram(self, rows: np.ndarray) -> np.ndarray:
        """rows M⁻¹ rowsᵀ."""
        half = self.forward(np.take(rows.T, self.order, axis=0))
        return half.T @ half

    def forward(self, x: np.ndarray) -> np.ndarray:
        """Overwrite the columns of a C-ordered x, numbered as L is, with L⁻¹ x."""
        many = x.shape[1] > 2 * len(self.factor)
        for now, before, diagonal, left in self._blocks(x):
            if left.size:
                blas.dgemm(-1.0, before, left, 1.0, now, trans_b=1, overwrite_c=1)
            # A product with the inverse takes a third as long as a solve.
            block = lapack.dtrtri(diagonal, lower=1)[0] if many else diagonal
            apply = blas.dtrmm if many else blas.dtrsm
            apply(1.0, block, now, side=1, lower=1, trans_a=1, overwrite_b=1)
        return x

    def backward(self, x: np.ndarray) -> np.ndarray:
        """The same with L⁻ᵀ x."""
        for now, before, diagonal, left in self._blocks(x, step=-1):
            blas.dtrsm(1.0, diagonal, now, side=1, lower=1, overwrite_b=1)
            if left.size:
                blas.dgemm(-1.0, now, left, 1.0, before, overwrite_c=1)
        return x

    def _blocks(self, x: np.ndarray, step: int = 1) -> Iterator[tuple[np.ndarray, ...]]:
        """L as a block bidiagonal matrix: LAPACK's own solver takes one column at a time.

        Each row of blocks follows its two parts of x, transposed for BLAS to change in place.
        """
        width, size, item = len(self.factor) - 1, self.order.size, self.factor.itemsize
        # Read with a shorter column, the band is the full factor within its two triangles.
        full = np.lib.stride_tricks.as_strided(self.factor, (size, size), (item, item * width))
        upper = np.tri(width).T
        for first in range(0, size, width)[::step]:
            now, before = slice(first, first + width), slice(max(first - width, 0), first)
            left = full[now, before]
            yield x[now].T, x[before].T, full[now, now], left * upper[: len(left), : left.shape[1]]
