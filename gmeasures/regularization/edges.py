"""The edges that a model has, as directions in which a jump is cheap.

The direction and the strength of the edge at a cell are those of the gradients around it, summed
as a tensor so that opposite signs do not cancel (Grasmair & Lenzen, 2010).
"""

from collections.abc import Iterable
from typing import Any

import numpy as np

from .._penalty import typical_size

#: Gradients are shared with the neighbouring cells so many times: over about three cells.
_PASSES = 5
#: A direction becomes cheap where the gradients along it reach this share of their typical size.
_ONSET = 0.1
#: The share of its cost that a jump keeps across a strong edge.
_CHEAPEST = 0.02


def count_cells(values: np.ndarray, gradients: Iterable[Any]) -> float:
    """The number of cells beside a jump, among which one with a lesser jump counts for little."""
    jumps = sum(abs(sign).T @ abs(sign @ values) for sign in (g.sign() for g in gradients))
    squares = np.square(jumps / (np.max(jumps) or 1.0))
    return float(squares.sum() ** 2 / (squares @ squares or 1.0))


def easing(derivatives: np.ndarray, gradients: Iterable[Any], weights: np.ndarray) -> np.ndarray:
    """For each cell, the matrix that shrinks a gradient across the edges nearby, and no other.

    ``derivatives`` are those of the model, by direction, corner and cell. The ``gradients`` from
    cells to faces say which cells touch.
    """
    dim, _, count = derivatives.shape
    lengths = np.linalg.norm(derivatives, axis=0)
    directions = derivatives / np.where(lengths > 0, lengths, 1)
    tensors = np.einsum("ikc,jkc->cij", directions, derivatives).reshape(count, -1)
    for touching in (abs(gradient.sign()) for gradient in gradients):
        shares = touching.T @ touching
        sums = shares @ np.ones((count, 1))
        for _ in range(_PASSES):
            tensors = np.divide(shares @ tensors, sums, out=tensors, where=sums > 0)
    strengths, axes = np.linalg.eigh(tensors.reshape(count, dim, dim))
    onset = _ONSET * typical_size([(strengths.sum(axis=1), weights)]) or 1.0
    factors = _CHEAPEST + (1 - _CHEAPEST) / (1 + np.maximum(strengths, 0) / onset) ** 2
    return factors[:, :, None] * axes.swapaxes(1, 2)
