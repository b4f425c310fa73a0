"""Solvers for the sparse curvature M of the model term: exact in 1-D and 2-D, rough in 3-D.

Each has ``solve(b)`` for M⁻¹ b, and ``gram(rows)`` for rows M⁻¹ rowsᵀ.
"""

import copy
from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components

from .._banded import Banded as Banded

#: Fewer clusters than this are solved for exactly.
_COARSEST = 1000


def with_diagonal(matrix: Any, more: Any) -> Any:
    """A CSR matrix plus a diagonal. Its pattern is kept, zeros included, so that it stays known."""
    rows = np.repeat(np.arange(matrix.shape[0], dtype=np.int32), np.diff(matrix.indptr))
    places = np.flatnonzero(matrix.indices == rows)
    if places.size != matrix.shape[0]:
        return matrix + sp.diags_array(more, format="csr")
    total = copy.copy(matrix)
    total.data = matrix.data.copy()
    total.data[places] += more
    return total


class Multilevel:
    """The inverse of the diagonal, plus the same for ever larger clusters of cells.

    Reweighting ties the cells of a block together a million times more tightly than across its
    edge. The diagonal alone would take hundreds of iterations to move such a block as a whole.
    """

    def __init__(self, matrix: Any) -> None:
        self._diagonal = matrix.diagonal()
        self._clusters, self._coarse = _clusters(matrix, self._diagonal), None
        if 0 < self._clusters.shape[0] < 0.7 * self._diagonal.size:
            self._members = self._clusters.T.tocsr()
            coarse = self._clusters @ matrix @ self._members
            small = coarse.shape[0] < _COARSEST
            self._coarse = (small and Banded.of(coarse, _COARSEST)) or Multilevel(coarse)

    def solve(self, b: np.ndarray) -> np.ndarray:
        x = b / self._diagonal
        if self._coarse:
            x += self._members @ self._coarse.solve(self._clusters @ b)
        return x

    def gram(self, rows: np.ndarray) -> np.ndarray:
        total, scale = np.zeros((len(rows), len(rows))), self._diagonal**-0.5
        for first in range(0, scale.size, 2048):  # in pieces that stay in the cache
            piece = rows[:, first : first + 2048] * scale[first : first + 2048]
            total += piece @ piece.T
        return total + self._coarse.gram((self._clusters @ rows.T).T) if self._coarse else total


def _clusters(matrix: Any, diagonal: np.ndarray) -> Any:
    """Join each cell to the neighbour that holds it most tightly. Return one row per cluster."""
    size, starts = diagonal.size, matrix.indptr[:-1]
    rows = np.repeat(np.arange(size), np.diff(matrix.indptr))
    # Equal ties would chain a whole row of cells, so each cell gets a slight, fixed appeal.
    appeal = 1 + np.random.default_rng(0).random(size) / 2
    ties = -matrix.data * appeal[matrix.indices]
    tightest = np.maximum.reduceat(ties, starts)
    best = np.flatnonzero((ties == tightest[rows]) & (ties > 0.03 * diagonal[rows]))
    links = sp.csr_array((ties[best], (rows[best], matrix.indices[best])), shape=matrix.shape)
    count, labels = connected_components(links, directed=False)
    return sp.csr_array((np.ones(size), (labels, np.arange(size))), shape=(count, size))
