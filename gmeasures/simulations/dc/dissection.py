"""A Cholesky solver for meshes whose band is wide: nested dissection (George, 1973).

A plane of unknowns parts the mesh, and each half is parted in turn. The halves are eliminated
before the plane between them, each in a small dense matrix, its front (Duff & Reid, 1983).
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.linalg import blas, lapack

#: A part with no more unknowns than this is eliminated whole, or calls would cost more than sums.
_LEAF = 128


@dataclass(frozen=True)
class _Front:
    """Some successive unknowns, and the later ones that their elimination couples."""

    own: slice
    later: np.ndarray
    #: Which entries of the matrix belong here, and their places in the front.
    entries: np.ndarray
    places: np.ndarray
    #: For each half, the rows of this front that its later unknowns are, and their unbroken runs.
    halves: list[tuple[np.ndarray, list[tuple[int, int]]]]


class Dissection:
    """The fronts of the symmetric CSR matrices of one pattern, for unknowns at ``points``."""

    def __init__(self, matrix: Any, points: np.ndarray) -> None:
        reach = np.maximum.reduceat(points[matrix.indices], matrix.indptr[:-1])
        parts = list(_parts(np.arange(len(points)), points, reach))
        self._order = np.concatenate([unknowns for unknowns, _ in parts])
        self._numbers = np.argsort(self._order)
        numbered = sp.csr_array((np.arange(matrix.nnz), matrix.indices, matrix.indptr))[self._order]
        partners, first = self._numbers[numbered.indices], 0
        self._fronts: list[_Front] = []
        waiting: list[np.ndarray] = []
        for unknowns, n_halves in parts:
            own = np.arange(first, last := first + unknowns.size)
            starts = numbered.indptr[first : last + 1]
            columns, rows = np.repeat(own, np.diff(starts)), partners[starts[0] : starts[-1]]
            lower, halves = rows >= columns, [waiting.pop() for _ in range(n_halves)]
            members = np.unique(np.concatenate([own, rows[lower], *halves]))
            places = np.searchsorted(members, rows[lower]) * members.size + columns[lower] - first
            entries = numbered.data[starts[0] : starts[-1]][lower]
            runs = [_with_runs(np.searchsorted(members, half)) for half in halves]
            waiting.append(members[own.size :])
            self._fronts.append(_Front(slice(first, last), waiting[-1], entries, places, runs))
            first = last

    def solve(self, values: np.ndarray, rhs: np.ndarray) -> np.ndarray | None:
        """Solve for the columns of ``rhs``, if the matrix with these entries is definite."""
        x, factors = rhs[self._order], []
        waiting: list[np.ndarray] = []
        for front in self._fronts:
            count = front.own.stop - front.own.start
            dense = np.zeros((count + front.later.size,) * 2)
            dense.ravel()[front.places] = values[front.entries]
            for rows, runs in front.halves:
                update = waiting.pop()
                for a, b in runs:  # only the lower triangle is ever read
                    dense[rows[a:], rows[a] : rows[a] + b - a] += update[a:, a:b]
            factor, failed = lapack.dpotrf(dense[:count, :count], lower=1)
            if failed:
                return None
            side = blas.dtrsm(1, factor, dense[count:, :count], side=1, lower=1, trans_a=1)
            update = side @ side.T
            waiting.append(np.subtract(dense[count:, count:], update, out=update))
            factors.append((factor, side))
            if x[front.own].any():
                blas.dtrsm(1, factor, x[front.own].T, side=1, lower=1, trans_a=1, overwrite_b=1)
                x[front.later] -= side @ x[front.own]
        for front, (factor, side) in zip(self._fronts[::-1], factors[::-1], strict=True):
            x[front.own] -= side.T @ x[front.later]
            blas.dtrsm(1, factor, x[front.own].T, side=1, lower=1, overwrite_b=1)
        return x[self._numbers]


def _parts(
    unknowns: np.ndarray, points: np.ndarray, reach: np.ndarray
) -> Iterator[tuple[np.ndarray, int]]:
    """Sets of unknowns in the order of elimination, each with the number of halves that it parts.

    ``reach`` holds the greatest coordinates of each unknown's neighbours.
    """
    best, axis, level = 0.0, 0, 0.0
    for k in range(points.shape[1] if unknowns.size > _LEAF else 0):
        levels = np.unique(x := np.sort(points[unknowns, k]))
        upto, before = (
            np.searchsorted(a, levels, "right") for a in (x, np.sort(reach[unknowns, k]))
        )
        merits = before * (x.size - upto) / np.where(upto > before, upto - before, np.inf)
        best, axis, level = max((best, axis, level), (merits.max(), k, levels[merits.argmax()]))
    if not best:
        yield unknowns, 0
        return
    low, high = reach[unknowns, axis] <= level, points[unknowns, axis] > level
    yield from _parts(unknowns[low], points, reach)
    yield from _parts(unknowns[high], points, reach)
    yield unknowns[~low & ~high], 2


def _with_runs(rows: np.ndarray) -> tuple[np.ndarray, list[tuple[int, int]]]:
    starts = np.flatnonzero(np.diff(rows, prepend=-2) > 1).tolist()
    return rows, list(zip(starts, [*starts[1:], rows.size], strict=False))
