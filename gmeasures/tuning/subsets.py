"""Small sets of data without which the rest agree far better."""

import numpy as np

#: The best set is proposed for each of these prices of a member, in log evidence.
_PRICES = 3.5, 5.5, 8.0
#: The search ends when no datum is missed by so many deviations, but not within a run of so many.
_FITTED, _RUN = 2.5, 5


def suspicious_sets(precision: np.ndarray, anomaly: np.ndarray, most: int) -> list[np.ndarray]:
    """The data that are kept, for a few sets of up to ``most`` that are left out.

    ``precision`` is the inverse of the data's covariance. The worst datum goes first, and one comes
    back whenever that makes a better set of the smaller size (Pudil et al., 1994).
    """
    pulls, good = precision @ anomaly, np.ones(anomaly.size, bool)
    table = np.block([[precision, pulls[:, None]], [pulls, pulls @ anomaly]])
    least, sets, count = np.full(most + 1, np.inf), {}, 0
    for _ in range(3 * most + 1):
        # How much the misfit falls if a datum changes sides: for one that is out, it rises.
        energy, gains = table[-1, -1], table[-1, :-1] ** 2 / table.diagonal()[:-1]
        back, out = (np.argmax(np.where(side, gains, -np.inf)) for side in (~good, good))
        if energy < least[count]:
            least[count], sets[count] = energy, good.copy()
        returns = count > 1 and energy - gains[back] < 0.999 * least[count - 1]
        fitted = count >= _RUN and gains[out] * good.sum() < _FITTED**2 * energy
        if not returns and (fitted or count == most):
            break
        _sweep(table, index := back if returns else out)
        good[index], count = returns, count + (-1 if returns else 1)
    costs = anomaly.size / 2 * np.log(np.maximum(least, 1e-300))
    sizes = {int(np.argmin(costs + price * np.arange(most + 1))) for price in _PRICES}
    return [sets[size] for size in sorted(sizes) if size]


def _sweep(table: np.ndarray, index: int | np.intp) -> None:
    """Eliminate one datum from the table or, if it has been eliminated, restore it."""
    row, pivot = table[index].copy(), table[index, index]
    table -= np.outer(row, row / pivot)
    table[index] = table[:, index] = row / abs(pivot)
    table[index, index] = -1 / pivot
