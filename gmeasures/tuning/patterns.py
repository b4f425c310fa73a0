"""A Gaussian signal as independent patterns, from which its fit follows for every ridge at once.

Finding the patterns takes an eigendecomposition. With a few data more or fewer, Woodbury's identity
corrects what they say at a small part of that cost.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache, cached_property

import numpy as np
from scipy.interpolate import CubicSpline

#: The correction for changed data is smooth in the ridge, and is found at one in so many of them.
_STRIDE = 6


@dataclass(frozen=True)
class Patterns:
    """The patterns that the ``good`` data see, over all data, and how much of each they hold.

    The data at ``changed`` then join them, or leave if they were good.
    """

    anomaly: np.ndarray
    good: np.ndarray
    correlation: float  # between the errors of successive data
    find_shapes: Callable[[], np.ndarray]  # they are dear, and the evidence does without them
    powers: np.ndarray
    amounts: np.ndarray
    total: float  # the sum of the squared good data
    changed: np.ndarray

    @classmethod
    def of(
        cls, signal: np.ndarray, anomaly: np.ndarray, good: np.ndarray, correlation: float
    ) -> "Patterns":
        rows, data = (_whiten(x[good], correlation) for x in (signal, anomaly))
        powers, axes = np.linalg.eigh(rows.T @ rows)
        parts = np.maximum(powers, 0), data @ rows @ axes, data @ data, np.empty(0, int)
        return cls(anomaly, good, correlation, cache(lambda: signal @ axes), *parts)

    @property
    def shapes(self) -> np.ndarray:
        """The patterns, in columns."""
        return self.find_shapes()

    @cached_property
    def fitted(self) -> np.ndarray:
        """Whether each datum is fitted."""
        fitted = self.good.copy()
        fitted[self.changed] ^= True
        return fitted

    @property
    def count(self) -> int:
        """The number of data that are fitted."""
        return int(self.fitted.sum())

    def for_data(self, good: np.ndarray) -> "Patterns":
        """The same for other data, whose errors must be independent."""
        return replace(self, changed=np.flatnonzero(good != self.good))

    def curves(self, ridges: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """At ridges that fall by one factor: the least misfit plus penalty, the log determinant of
        the data's covariance, and the degrees of freedom."""
        sums = self.powers + ridges[:, None]
        energy = np.maximum(self.total - np.sum(self.amounts**2 / sums, axis=1), 1e-200)
        price, freedom = np.log(sums / ridges[:, None]).sum(axis=1), (self.powers / sums).sum(1)
        if not self.changed.size:
            return energy, price, freedom
        knots, values, slopes = _spline(ridges.size)
        links, errors = map(np.array, zip(*map(self._changes, ridges[knots]), strict=True))
        more = np.sum(errors * np.linalg.solve(links, errors[..., None])[..., 0], axis=1)
        logs = np.log(np.maximum(1 + more / energy[knots], 1e-200)), np.linalg.slogdet(links)[1]
        freedom = freedom + slopes @ logs[1] / np.log(ridges[0] / ridges[1])
        return energy * np.exp(values @ logs[0]), price + values @ logs[1], freedom

    def residuals(self, ridge: float) -> np.ndarray:
        amounts = self.amounts
        if self.changed.size:
            amounts = amounts + np.linalg.solve(*self._changes(ridge)) @ self.shapes[self.changed]
        return self.anomaly - self.shapes @ (amounts / (self.powers + ridge))

    def roots(self, ridge: float) -> tuple[np.ndarray, np.ndarray]:
        """Z and signs s, for which Z diag(s) Zᵀ is the covariance of the predictions."""
        more, signs = self._more_roots(ridge)
        roots = np.hstack([self.shapes / np.sqrt(self.powers + ridge), more])
        return roots, np.r_[np.ones(self.powers.size), signs]

    def variances(self, ridge: float) -> np.ndarray:
        """The diagonal of that covariance, as a share of the noise's variance."""
        more, signs = self._more_roots(ridge)
        known = np.einsum("ij,ij,j->i", self.shapes, self.shapes, 1 / (self.powers + ridge))
        return np.maximum(known + more**2 @ signs, 0)

    def _more_roots(self, ridge: float) -> tuple[np.ndarray, np.ndarray]:
        if not self.changed.size:
            return self.shapes[:, :0], np.empty(0)
        sizes, axes = np.linalg.eigh(self._changes(ridge)[0])
        pulls = (self.shapes[self.changed] / (self.powers + ridge)).T @ axes
        return self.shapes @ (pulls / np.sqrt(abs(sizes) + 1e-300)), -np.sign(sizes)

    def _changes(self, ridge: float) -> tuple[np.ndarray, np.ndarray]:
        """Woodbury's matrix for the changed data, and their residuals before the change."""
        scales = (self.powers + ridge) ** -0.5
        roots = self.shapes[self.changed] * scales
        links = roots @ roots.T + np.diag(np.where(self.good[self.changed], -1.0, 1.0))
        return links, self.anomaly[self.changed] - roots @ (self.amounts * scales)


@cache
def _spline(count: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Knots among so many even places, and what takes values there to values and slopes at all."""
    knots, places = np.unique(np.r_[:count:_STRIDE, count - 1]), np.arange(count)
    spline = CubicSpline(knots, np.eye(knots.size))
    return knots, spline(places), spline(places, 1)


def _whiten(rows: np.ndarray, correlation: float) -> np.ndarray:
    """Take from each row, in place, what the one before predicts of its error."""
    if not correlation:
        return rows
    rows[1:] -= correlation * rows[:-1]
    rows[1:] /= np.sqrt(1 - correlation**2)
    return rows
