"""Reciprocal readings: pairing them, and the error model that their differences give."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import nnls

from .electrodes import numbered

#: With fewer pairs the fitted error is uncertain by more than a quarter of itself.
FEWEST_PAIRS = 10
#: Pairs that agree to this part of their size were not measured twice.
COPIES = 1e-9
#: A Gaussian difference exceeds this many of its standard deviations in one pair of 2,000.
_DISCORDANT = 3.5
#: While the fit finds its scale, wild pairs pull no harder than this many deviations.
_CLIP = 2.0
_ITERATIONS = 30


@dataclass(frozen=True)
class Reciprocals:
    """Pairs of readings with current and potential electrodes exchanged, and their error model.

    One reading of resistance R has the standard deviation ``absolute + relative * |R|``. The
    difference of a pair has √2 times that.

    Attributes
    ----------
    rows : (n_pairs, 2) numpy.ndarray of int
        The two rows of each pair.
    resistance : (n_pairs,) numpy.ndarray
        The mean size of each pair, in ohm.
    difference : (n_pairs,) numpy.ndarray
        The size of each pair's difference, in ohm.
    absolute, relative : float
        The error model: in ohm, and as a fraction.
    """

    rows: np.ndarray
    resistance: np.ndarray
    difference: np.ndarray
    absolute: float
    relative: float

    def deviation(self, resistance: ArrayLike) -> np.ndarray:
        """Return the standard deviation of single readings, in ohm."""
        return self.absolute + self.relative * np.abs(resistance)

    @property
    def discordant(self) -> np.ndarray:
        """Whether each pair differs too much for the model, and so had no part in its fit."""
        return self.difference > _DISCORDANT * np.sqrt(2) * self.deviation(self.resistance)

    def describe(self) -> str:
        """Return a sentence on the pairs and their error model."""
        wild = self.discordant.sum()
        return (
            f"{len(self.rows)} pairs of reciprocals"
            + (f", less {wild} that disagree," if wild else "")
            + f" give errors of {self.absolute:.2g} ohm + {self.relative:.2%}"
        )


def pair(electrodes: np.ndarray, usable: np.ndarray, split: int | None = None) -> np.ndarray:
    """Return the (n_pairs, 2) usable rows that are each other's reciprocals; each row once.

    With `split`, a row before that one pairs only with a row from that one on.
    """
    dipoles = np.sort(numbered(electrodes)[1].reshape(-1, 2, 2), axis=2).tolist()
    waiting: dict[tuple[int, ...], list[int]] = {}
    pairs = []
    for row in np.flatnonzero(usable).tolist():
        current, potential = dipoles[row]
        if row >= (split or 0) and (partners := waiting.get((*potential, *current))):
            pairs.append((partners.pop(), row))
        elif split is None or row < split:
            waiting.setdefault((*current, *potential), []).append(row)
    return np.array(pairs, int).reshape(-1, 2)


def fit(rows: np.ndarray, resistance: np.ndarray) -> Reciprocals | None:
    """Fit the error model to paired rows, whose resistances have the same sign if they agree.

    Returns None if the pairs are too few, or are mostly copies of each other.
    """
    first, second = resistance[rows].T
    size, difference = (abs(first) + abs(second)) / 2, abs(first - second)
    if len(rows) < FEWEST_PAIRS or np.median(difference / size) < COPIES:
        return None
    # The mean size of a Gaussian difference is 2/√π of one reading's deviation.
    estimates = difference * np.sqrt(np.pi) / 2
    terms = np.column_stack([np.ones(len(size)), size])
    model = np.array([0.0, np.median(estimates / size)])
    for iteration in range(2 * _ITERATIONS):
        deviation = terms @ model
        ratio = estimates / deviation
        if iteration < _ITERATIONS:
            ratio, kept = np.minimum(ratio, _CLIP * np.sqrt(np.pi / 2)), np.ones(len(size), bool)
        else:
            kept = difference <= _DISCORDANT * np.sqrt(2) * deviation
        model = (model + nnls((terms / deviation[:, None])[kept], ratio[kept])[0]) / 2
    # A term that the fit has dropped is left halving towards zero.
    model[(terms * model / deviation[:, None]).max(axis=0) < 1e-6] = 0.0
    return Reciprocals(rows, size, difference, float(model[0]), float(model[1]))
