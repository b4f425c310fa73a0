"""A Gaussian prior, conditioned on the data."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .absorbed import Absorbed
from .overlooked import Overlooked
from .prior import Prior

_PIECE = 2_000_000  # numbers in a working array
# At full doubt, the factors on the overlooked structure and on the absorbed errors.
_OVERLOOKED, _ABSORBED = 1.4, 1.4


@dataclass(frozen=True)
class Observations:
    """The good data as ``target = rows @ δ + noise``, where the noise is white and of unit size.

    δ lies between ``lower`` and ``upper``. There may be fewer rows than the ``count`` of data.
    """

    rows: np.ndarray
    target: np.ndarray
    count: int
    lower: np.ndarray
    upper: np.ndarray

    def gram(self, covariance: Callable[[np.ndarray], np.ndarray]) -> np.ndarray:
        """The covariance of the data without their noise."""
        count, step = len(self.rows), 1 + _PIECE // self.rows.shape[1]
        lower = np.zeros((count, count))
        for first in range(0, count, step):
            piece = np.ascontiguousarray(self.rows[first : first + step].T)
            lower[first:, first : first + step] = self.rows[first:] @ covariance(piece)
        return np.tril(lower) + np.tril(lower, -1).T

    def clip(self, steps: np.ndarray) -> np.ndarray:
        return np.clip(steps, self.lower[:, None], self.upper[:, None])


@dataclass(frozen=True)
class Doubt:
    """What the prior and the noise leave out, and the ``level``, up to 1, at which it counts."""

    overlooked: Overlooked
    #: The covariance that the overlooked structure gives the data.
    gram: np.ndarray
    absorbed: Absorbed
    level: float

    @property
    def size(self) -> float:
        """The factor on the overlooked structure."""
        return _OVERLOOKED * self.level


@dataclass(frozen=True)
class Posterior:
    """``gram`` is the covariance that the prior gives the data."""

    data: Observations
    prior: Prior
    gram: np.ndarray
    doubt: Doubt | None = None

    @classmethod
    def of(cls, data: Observations, prior: Prior) -> "Posterior":
        """The posterior for this prior alone."""
        return cls(data, prior, data.gram(prior.covariance.times))

    @cached_property
    def _spectrum(self) -> tuple[np.ndarray, np.ndarray]:
        gram = self.gram + self.doubt.size**2 * self.doubt.gram if self.doubt else self.gram
        values, vectors = np.linalg.eigh(gram)
        return np.maximum(values, 0), vectors

    @property
    def freedom(self) -> float:
        """The number of values that the data determine."""
        values = self._spectrum[0]
        return float(np.sum(values / (values + 1)))

    def _gain(self, misfits: np.ndarray) -> np.ndarray:
        """The least change of each member that takes up its misfit, as far as the noise asks."""
        values, vectors = self._spectrum
        pulls = self.data.rows.T @ (vectors @ (vectors.T @ misfits / (values[:, None] + 1)))
        changes = self.prior.covariance.times(pulls)
        if self.doubt:
            changes += self.doubt.size**2 * self.doubt.overlooked.times(pulls)
        return changes

    def draw(self, count: int, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
        """Return the mean step and offsets from it, in columns, without regard to the bounds.

        Each is a sample of the prior, moved to fit a sample of the noise.
        """
        steps, errors = self.prior.draw(count, rng), rng.standard_normal((len(self.gram), count))
        if doubt := self.doubt:
            values, vectors = self._spectrum
            followed = vectors * np.sqrt(values / (values + 1))
            errors += _ABSORBED * min(doubt.level, 1) * doubt.absorbed.draw(followed, count, rng)
            steps[:, 1:] *= doubt.level
            steps[:, 1:] += doubt.size * doubt.overlooked.draw(count, rng)
        steps += self._gain(np.c_[self.data.target, errors] - self.data.rows @ steps)
        return steps[:, :1], steps[:, 1:]
