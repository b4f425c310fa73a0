"""The normal equations of a series, solved one member at a time.

Only neighbours are tied, so the matrix is block tridiagonal, and one sweep down the members and
one back solve it. Vectors have the shape (member, cell, column).
"""

from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.linalg import lapack

from .._banded import Banded
from ..optimization.sparse_solvers import Multilevel, with_diagonal
from ..optimization.systems import cholesky

#: Up to so many cells, a member's block is inverted whole.
_FEW_CELLS = 300
#: A wider band costs more to factorise than the iterations that it saves.
_WIDEST_BAND = 150
#: From so many columns on, a band is solved by its blocks.
_MANY_COLUMNS = 12
_MOST_ITERATIONS = 300


def is_small(cells: int) -> bool:
    """Whether the blocks of members with so many cells are inverted whole."""
    return cells <= _FEW_CELLS


class Chain:
    """The inverse of ``precision`` plus Cᵀ C for each member, where C is its ``roots @ rows``.

    ``precision`` is sparse, and ties each cell to the same cell of the next member. The inverse is
    exact for small members. For large ones it is a preconditioner: what each block passes on to
    the next is lumped onto the diagonal, which keeps the block sparse.
    """

    def __init__(self, precision: Any, roots: np.ndarray, rows: np.ndarray) -> None:
        count, _, size = rows.shape
        self._ties = -precision.diagonal(size).reshape(count - 1, size, 1)
        self.is_exact = is_small(size)
        self._blocks: list[Callable[[np.ndarray], np.ndarray]] = []
        if self.is_exact:
            self._invert(precision, roots @ rows)
        else:
            self._approximate(precision, roots, rows)

    def _invert(self, precision: Any, rows: np.ndarray) -> None:
        size, entries = rows.shape[2], sp.coo_array(precision)
        blocks = rows.transpose(0, 2, 1) @ rows
        member, row = np.divmod(entries.row, size)
        own = member == entries.col // size
        blocks[member[own], row[own], entries.col[own] % size] += entries.data[own]
        for k, block in enumerate(blocks):
            if k:
                block -= self._ties[k - 1] * blocks[k - 1] * self._ties[k - 1].T
            half = _inverse_factor(block)
            block[:] = half.T @ half
            self._blocks.append(block.__matmul__)

    def _approximate(self, precision: Any, roots: np.ndarray, rows: np.ndarray) -> None:
        size = rows.shape[2]
        passed = np.zeros(size)
        for k, seen in enumerate(rows):
            cells = slice(k * size, (k + 1) * size)
            matrix = with_diagonal(precision[cells, cells], -passed)
            solver = Banded.of(matrix, _WIDEST_BAND) or Multilevel(matrix)
            self._blocks.append(_with_rows(solver, roots[k], seen))
            if k < len(self._ties):
                tie = self._ties[k, :, 0]
                passed = tie * np.clip(solver.solve(tie), 0, 1 - 1e-6)

    def solve(self, b: np.ndarray) -> np.ndarray:
        x = np.empty_like(b)
        for k, inverse in enumerate(self._blocks):
            x[k] = inverse(b[k] + self._ties[k - 1] * x[k - 1] if k else b[k])
        for k in reversed(range(len(self._ties))):
            x[k] += self._blocks[k](self._ties[k] * x[k + 1])
        return x


def _inverse_factor(matrix: np.ndarray) -> np.ndarray:
    factor, failed = lapack.dpotrf(matrix, lower=1)
    return lapack.dtrtri(cholesky(matrix) if failed else factor, lower=1)[0]


def _with_rows(solver: Any, root: np.ndarray, rows: np.ndarray) -> Callable:
    """The inverse of M + (root @ rows)ᵀ (root @ rows), by Woodbury's identity."""

    def middle(gram: np.ndarray) -> np.ndarray:
        half = _inverse_factor(np.eye(len(root)) + root @ gram @ root.T) @ root
        return half.T @ half

    if not isinstance(solver, Banded):
        inner = middle(solver.gram(rows.astype(float)))

        def plain(b: np.ndarray) -> np.ndarray:
            return np.column_stack([solver.solve(column) for column in b.T])

        return lambda b: plain(b - rows.T @ (inner @ (rows @ plain(b))))

    # Single precision would not do: the two terms of the identity nearly cancel.
    half = solver.forward(np.ascontiguousarray(rows.T[solver.order], float))
    inner = middle(half.T @ half)

    def solve(b: np.ndarray) -> np.ndarray:
        x, y = np.empty_like(b), b[solver.order]
        if b.shape[1] >= _MANY_COLUMNS:
            y = solver.forward(y)
            x[solver.order] = solver.backward(y - half @ (inner @ (half.T @ y)))
        else:
            y = lapack.dtbtrs(solver.factor, y, uplo="L")[0]
            for column in y.T:  # BLAS is slow with so few columns at once
                column -= half @ (inner @ (column @ half))
            x[solver.order] = lapack.dtbtrs(solver.factor, y, uplo="L", trans="T")[0]
        return x

    return solve


def conjugate_gradients(
    times: Callable[[np.ndarray], np.ndarray], chain: Chain, b: np.ndarray, tolerance: float
) -> np.ndarray:
    """Solve for all columns together, each to a relative tolerance in the energy norm."""

    def dots(u: np.ndarray, v: np.ndarray) -> np.ndarray:
        return np.einsum("kic,kic->c", u, v)

    x, direction, last, gains = np.zeros_like(b), np.zeros_like(b), np.full(b.shape[2], np.inf), []
    for _ in range(_MOST_ITERATIONS):
        z = chain.solve(b)
        size = dots(b, z)
        direction = z + size / last * direction
        product = times(direction)
        length = size / np.maximum(dots(direction, product), 1e-300)
        x += length * direction
        b, last = b - length * product, np.where(size > 0, size, np.inf)
        gains.append(length * size)
        # What the last few steps gained estimates the error before them (Hestenes & Stiefel).
        if np.all(sum(gains[-1 - len(gains) // 4 :]) <= tolerance**2 * sum(gains)):
            break
    return x
