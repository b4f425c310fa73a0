"""A Gaussian prior, conditioned on the data."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .inverses import dots
from .overlooked import Overlooked
from .prior import Prior

_CORRECTIONS = 8
_LENGTHS = (2.0, 1.0, 0.5, 0.2)  # of a correction, of which each member takes the best
_CLOSE = 0.05  # a member that is off its data by this much χ² per datum needs no more correction
_SMALL = 1e6  # up to this many operations for each member, each gets a gain of its own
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


def bent(steps: np.ndarray, bend: np.ndarray | None) -> np.ndarray:
    """(e^(bend δ) − 1)/bend: what data feel that are linear in a power of the property."""
    if bend is None:
        return steps
    safe = np.where(bend == 0, 1e-100, bend)[:, None]
    return np.expm1(np.minimum(safe * steps, 50)) / safe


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

    def draw(self, spreads: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """Return steps in columns, without regard to the bounds. A spread of 0 gives the mean.

        Each is a sample of the prior, moved to fit the data plus a sample of their noise.
        """
        steps = self.prior.draw(spreads, rng)
        if self.overlooked is not None:
            self.overlooked.add_to(steps, self.doubt * spreads, rng)
        noise = rng.standard_normal((len(self.gram), spreads.size))
        targets = self.data.target[:, None] + self.noise * np.minimum(spreads, 1) * noise
        return steps + self._gain(targets - self.data.rows @ steps)

    def refit(
        self, steps: np.ndarray, targets: np.ndarray, bend: np.ndarray | None = None
    ) -> np.ndarray:
        """Move the steps within the bounds until ``rows @ bent(steps, bend)`` is ``targets``."""
        data = self.data
        steps = data.clip(steps)
        misfits = targets - data.rows @ bent(steps, bend)
        moving = np.arange(steps.shape[1])
        for _ in range(_CORRECTIONS):
            moving = moving[dots(misfits, misfits)[moving] > _CLOSE * data.count]
            if not moving.size:
                break
            start, gained = steps[:, moving], np.zeros(moving.size, bool)
            change = self._correction(start, misfits[:, moving], bend)
            for length in _LENGTHS:
                trial = data.clip(start + length * change)
                new, old = targets[:, moving] - data.rows @ bent(trial, bend), misfits[:, moving]
                better = dots(new, new) < dots(old, old)
                steps[:, moving[better]] = trial[:, better]
                misfits[:, moving[better]] = new[:, better]
                gained |= better
            moving = moving[gained]
        return steps

    @cached_property
    def _dense(self) -> np.ndarray:
        return self._covariance(np.eye(self.data.rows.shape[1]))

    def _correction(
        self, steps: np.ndarray, misfits: np.ndarray, bend: np.ndarray | None
    ) -> np.ndarray:
        rows = self.data.rows
        if bend is None or rows.size * len(steps) > _SMALL:
            return self._gain(misfits)
        jacobians = rows * (1 + bend[:, None] * bent(steps, bend)).T[:, None, :]
        pulls = jacobians @ self._dense
        grams = pulls @ jacobians.transpose(0, 2, 1)
        floor = np.maximum(self.noise**2, 1e-14 * np.einsum("nii->n", grams))
        weights = np.linalg.solve(
            grams + floor[:, None, None] * np.eye(len(rows)), misfits.T[..., None]
        )
        return np.einsum("nij,ni->jn", pulls, weights[..., 0])
