"""Small sets of data without which the rest agree far better."""

from collections.abc import Iterator

import numpy as np

#: A set is proposed if the rest miss each of its members by more than the first number of
#: deviations, and none of their own by the second.
_MISSED, _WILD = 2.5, 4.0
#: The search ends when no datum is missed by so many, unless it has put out fewer than a run.
_FITTED, _RUN = 2.3, 5


def suspicious_sets(precision: np.ndarray, anomaly: np.ndarray, most: int) -> Iterator[np.ndarray]:
    """Yield the data that are kept, for sets of up to ``most`` that are left out.

    ``precision`` is the inverse of the data's covariance. The worst datum goes first, and one comes
    back whenever that makes a better set of the smaller size (Pudil et al., 1994).
    """
    pulls, good = precision @ anomaly, np.ones(anomaly.size, bool)
    table = np.block([[precision, pulls[:, None]], [pulls, pulls @ anomaly]])
    least, count = np.full(most + 1, np.inf), 0
    for _ in range(3 * most):
        # How much the misfit falls if a datum changes sides: for one that is out, it rises.
        energy, gains = table[-1, -1], table[-1, :-1] ** 2 / table.diagonal()[:-1]
        back, out = (np.argmax(np.where(side, gains, -np.inf)) for side in (~good, good))
        variance = energy / good.sum()
        if count and energy < least[count]:
            least[count] = energy
            if -gains[back] > _MISSED**2 * variance > gains[out] * (_MISSED / _WILD) ** 2:
                yield good.copy()
        returns = count > 1 and energy - gains[back] < 0.999 * least[count - 1]
        fitted = count >= _RUN and gains[out] < _FITTED**2 * variance
        if not returns and (fitted or count == most):
            return
        _sweep(table, index := back if returns else out)
        good[index], count = returns, count + (-1 if returns else 1)


def _sweep(table: np.ndarray, index: int | np.intp) -> None:
    """Eliminate one datum from the table or, if it has been eliminated, restore it."""
    row, pivot = table[index].copy(), table[index, index]
    table -= np.outer(row, row / pivot)
    table[index] = table[:, index] = row / abs(pivot)
    table[index, index] = -1 / pivot
