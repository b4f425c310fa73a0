"""The sparse curvature Σ Bᵀ K B of the model terms, whose pattern is the same at every solve.

K is a diagonal, plus an outer product for each group. The entries of the sum are linear in those
of K, so two fixed sparse matrices take the place of products of sparse matrices, if memory allows.
"""

from typing import Any

import numpy as np
import scipy.sparse as sp

from .terms import Expansion

#: The bytes that each entry of those matrices takes while they are made.
_BYTES = 100
#: The shares are found in so many pieces, as that takes far more memory than they do.
_PIECES = 8


class Assembly:
    """For the operators B and the ``groups`` of some terms, on ``size`` unknowns."""

    def __init__(self, parts: list[tuple[Any, Any]], size: int, budget: float) -> None:
        self._parts, self._size = parts, size
        self._pairs = [_pairs(groups, b.shape[0]) for b, groups in parts]
        self._terms = [(b, i, j) for (b, _), (i, j, _) in zip(parts, self._pairs, strict=True)]
        self._is_fixed = _BYTES * sum(int(_counts(*term).sum()) for term in self._terms) <= budget
        if self._is_fixed:
            self._fix_pattern()

    def _fix_pattern(self) -> None:
        size, products = self._size, [_lower_products(*term) for term in self._terms]
        pattern = sp.eye_array(size, format="csr", dtype=bool)
        for _, rows, columns, _ in products:
            pattern += sp.csr_array((np.ones(rows.size, bool), (rows, columns)), pattern.shape)
        places = sp.csr_array((np.arange(1, pattern.nnz + 1), pattern.indices, pattern.indptr))
        self._sums = [
            sp.csc_array(
                (values, places[rows, columns] - 1, starts), (pattern.nnz, starts.size - 1)
            )
            for starts, rows, columns, values in products
        ]
        self._diagonal, self._n_lower = places.diagonal() - 1, pattern.nnz
        self._whole = places.maximum(places.T).tocsr().sorted_indices()
        self._whole.data -= 1

    def suits(self, parts: list[tuple[Any, Any]]) -> bool:
        """Whether these are the terms that it was made for."""
        return len(parts) == len(self._parts) and all(
            _same(ours, theirs)
            for pair in zip(self._parts, parts, strict=True)
            for ours, theirs in zip(*pair, strict=True)
        )

    def matrix(self, terms: list[Expansion], factor: float, diagonal: Any) -> Any:
        """``factor`` times the curvature of the terms, plus a ``diagonal``."""
        each = [_entries(term, *pairs) for term, pairs in zip(terms, self._pairs, strict=True)]
        if not self._is_fixed:
            total = sp.diags_array(np.zeros(self._size) + diagonal, format="csr")
            for entries, (b, i, j) in zip(each, self._terms, strict=True):
                half = sp.csr_array((factor * entries / (1 + (i == j)), (i, j)), (b.shape[0],) * 2)
                total = total + b.T.tocsr() @ ((half + half.T) @ b)
            return total
        lower = np.zeros(self._n_lower)
        for entries, sums in zip(each, self._sums, strict=True):
            lower += sums @ entries
        lower *= factor
        lower[self._diagonal] += diagonal
        whole = self._whole
        return sp.csr_array((lower[whole.data], whole.indices, whole.indptr), whole.shape)


def _pairs(groups: Any, size: int) -> tuple[np.ndarray, np.ndarray, Any]:
    """The entries i ≥ j of K, its diagonal first, and the share that each group has in them."""
    every = np.arange(size, dtype=np.int32)
    if groups is None:
        return every, every, None
    members = sp.csr_array(groups.T)
    below = sp.tril(abs(members) @ abs(members).T, -1, format="coo")
    i, j = np.r_[every, below.row], np.r_[every, below.col]
    pieces = zip(np.array_split(i, _PIECES), np.array_split(j, _PIECES), strict=True)
    return i, j, sp.vstack([members[a].multiply(members[b]).copy() for a, b in pieces], "csr")


def _entries(term: Expansion, i: np.ndarray, j: np.ndarray, shares: Any) -> np.ndarray:
    """The values of K at its `_pairs`."""
    if shares is None:
        return term.diagonal
    entries = (shares @ term.along) * term.x[i] * term.x[j]
    entries[: term.diagonal.size] += term.diagonal
    return entries


def _counts(b: Any, i: np.ndarray, j: np.ndarray) -> np.ndarray:
    """How many entries of Bᵀ K B each entry (i, j) of K adds to."""
    lengths = np.diff(b.indptr)
    return lengths[i] * lengths[j]


def _lower_products(b: Any, i: np.ndarray, j: np.ndarray) -> tuple[np.ndarray, ...]:
    """What each entry (i, j) of K, with its mirror image, adds to the lower triangle of Bᵀ K B.

    Returns where the additions of each entry start, and their rows, columns and factors.
    """
    lengths, counts = np.diff(b.indptr), _counts(b, i, j)
    pair = np.repeat(np.arange(i.size, dtype=np.int32), counts)
    turn = np.arange(pair.size) - np.repeat(np.cumsum(counts) - counts, counts)
    left, right = np.divmod(turn, lengths[j][pair])
    left += b.indptr[i][pair]
    right += b.indptr[j][pair]
    one, other, square = b.indices[left], b.indices[right], (i == j)[pair]
    values = b.data[left] * b.data[right] * (1 + ((one == other) & ~square))
    kept = ~square | (one >= other)
    starts = np.r_[0, np.cumsum(np.bincount(pair[kept], minlength=i.size))]
    return starts, np.maximum(one, other)[kept], np.minimum(one, other)[kept], values[kept]


def _same(one: Any, other: Any) -> bool:
    if one is other or one is None or other is None:
        return one is other
    one, other = one.tocsr(), other.tocsr()
    parts = "shape", "indptr", "indices", "data"
    return all(np.array_equal(getattr(one, name), getattr(other, name)) for name in parts)
