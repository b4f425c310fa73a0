"""A Gaussian prior, conditioned on the data."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .overlooked import Overlooked
from .prior import Prior

_PIECE = 2_000_000  # numbers in a working array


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
        pieces = np.array_split(self.rows, min(1 + self.rows.size // _PIECE, len(self.rows)))
        return np.hstack([self.rows @ covariance(np.ascontiguousarray(p.T)) for p in pieces])

    def clip(self, steps: np.ndarray) -> np.ndarray:
        return np.clip(steps, self.lower[:, None], self.upper[:, None])


@dataclass(frozen=True)
class Posterior:
    """For the prior plus ``doubt`` times the overlooked structure, and noise of size ``noise``."""

    data: Observations
    prior: Prior
    gram: np.ndarray
    overlooked: Overlooked | None = None
    doubt: float = 0.0
    noise: float = 1.0

    @cached_property
    def _spectrum(self) -> tuple[np.ndarray, np.ndarray]:
        values, vectors = np.linalg.eigh((self.gram + self.gram.T) / 2)
        return np.maximum(values, 0), vectors

    @property
    def freedom(self) -> float:
        """The number of values that the data determine."""
        values = self._spectrum[0]
        return float(np.sum(values / (values + self.noise**2)))

    def _covariance(self, columns: np.ndarray) -> np.ndarray:
        product = self.prior.covariance.times(columns)
        if self.overlooked is not None:
            product += self.doubt**2 * self.overlooked.times(columns)
        return product

    def _gain(self, misfits: np.ndarray) -> np.ndarray:
        """The least change of each member that takes up its misfit, as far as the noise asks."""
        values, vectors = self._spectrum
        weights = vectors @ (vectors.T @ misfits / (values[:, None] + self.noise**2))
        return self._covariance(self.data.rows.T @ weights)

    def draw(self, spreads: np.ndarray, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
        """Return the mean step and offsets from it, in columns, without regard to the bounds.

        Each is a sample of the prior times its spread, moved to fit a sample of the noise.
        """
        spreads = np.r_[0.0, spreads]
        steps = self.prior.draw(spreads, rng)
        if self.overlooked is not None:
            self.overlooked.add_to(steps, self.doubt * spreads, rng)
        targets = self.noise * rng.standard_normal((len(self.gram), spreads.size))
        targets[:, 0] = self.data.target
        steps += self._gain(targets - self.data.rows @ steps)
        return steps[:, :1], steps[:, 1:]
