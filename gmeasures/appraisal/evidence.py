"""What the good data of a finished run say about a step from its model."""

from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy import linalg

from ..optimization.sensitivity import Sketch
from .inverses import ratio

_PAIRS = 300  # of similar data, in which correlated errors are sought
_MOST_CORRELATION = 0.8  # which triples the noise; more is misfit rather than error


class Reduction:
    """The weighted data, in as few combinations as a sketch has.

    ``basis.T @ (weights * residuals)`` has white noise of unit size, and the derivative ``rows``.
    The columns of the basis are orthonormal.
    """

    def __init__(self, sketch: Sketch, weights: np.ndarray) -> None:
        self.weights, self._sketch = weights, sketch
        self._mixing: Any
        if sketch.basis is None:
            self.basis = np.eye(weights.size)[:, weights > 0]
            self._mixing = sp.csr_array(self.basis.T * weights)
        else:
            self.basis, self._mixing = linalg.qr(weights[:, None] * sketch.basis, mode="economic")

    @property
    def rows(self) -> np.ndarray:
        return self._mixing @ self._sketch.rows

    def left_out(self, changes: np.ndarray) -> float:
        """The mean χ² of the part of some changes in the data that the basis does not see."""
        changes = self.weights[:, None] * changes
        return float(np.sum(changes**2) - np.sum((self.basis.T @ changes) ** 2)) / changes.shape[1]


def correlation(residuals: np.ndarray, kept: np.ndarray, sketch: Sketch) -> float:
    """How alike the errors of neighbouring data are, beyond chance.

    Data are neighbours if one follows the other, or if they feel the same ground. A fit makes
    independent errors differ from their neighbours, so a positive value is a cautious one.
    """
    index = np.flatnonzero(kept)
    if index.size < 3:
        return 0.0
    shapes: Any = sketch.rows[index] if sketch.basis is None else sketch.basis[index]
    if sketch.basis is not None:
        values, vectors = np.linalg.eigh(sketch.rows @ sketch.rows.T)
        shapes = shapes @ (vectors * np.sqrt(np.maximum(values, 0)))
    shapes = ratio(shapes, np.linalg.norm(shapes, axis=1, keepdims=True))
    some = np.arange(0, index.size, 1 + index.size // _PAIRS)
    likeness = shapes[some] @ shapes.T
    likeness[np.arange(some.size), some] = 0
    twins = abs(likeness).argmax(axis=1)
    r = residuals[index]
    pairs = (r[1:], r[:-1]), (r[some], r[twins] * np.sign(likeness[np.arange(some.size), twins]))
    found = [ratio(a @ b, np.sqrt((a @ a) * (b @ b))) - a.size**-0.5 for a, b in pairs]
    return float(np.clip(max(found), 0, _MOST_CORRELATION))
