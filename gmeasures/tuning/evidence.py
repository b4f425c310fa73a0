"""How strong the signal and the noise are: those under which the data are most probable.

The data are pictured as ``signal @ z`` plus Gaussian noise of deviation s, where z is Gaussian with
variance s²/ridge. One eigendecomposition gives the probability of the data, or evidence (MacKay,
1992), for every ridge at once. So what a closer fit would explain is never taken for noise.
"""

from dataclasses import dataclass

import numpy as np

#: A simpler account of the noise stands unless another has this much more log evidence.
_CONVINCING = 2.5
#: Uncertainties that are too small by a factor are taken to be rarer by this power of it.
_RARITY = 2.0
#: The noise can be measured only by a fit that leaves a share of the data to spare.
_MOST_FREEDOM = 0.75
#: Correlated errors are pictured with this correlation between successive data.
_CORRELATION = 0.5
#: The ridges that are considered, relative to the strongest pattern after the background.
_RIDGES = np.geomspace(1e1, 1e-11, 145)


@dataclass(frozen=True)
class Picture:
    """One data set, in stated deviations: how the prior can vary it, and what needs explaining.

    ``detail`` is the variance in each datum that neither ``signal`` nor any model has tried.
    """

    signal: np.ndarray
    anomaly: np.ndarray
    detail: float = 0.0


@dataclass(frozen=True)
class Trust:
    """What is known of the noise: whether it is 1 unless refuted, and the least that it can be."""

    stated: bool
    least: float


@dataclass(frozen=True)
class Fit:
    """The most probable account of some of the data, as independent patterns over all of them."""

    picture: Picture
    axes: np.ndarray
    powers: np.ndarray
    amounts: np.ndarray
    noise: float
    ridge: float
    freedom: float
    log_evidence: float
    unbiased: float  # the log evidence if nothing at all were known of the size of the noise

    def residuals(self, ridge: float) -> np.ndarray:
        amounts = self.axes @ (self.amounts / (self.powers + ridge))
        return self.picture.anomaly - self.picture.signal @ amounts

    def variances(self, ridge: float) -> np.ndarray:
        """The variance of each prediction as a share of the noise's."""
        patterns = self.picture.signal @ self.axes
        return np.square(patterns, out=patterns) @ (1 / (self.powers + ridge))


def fit(picture: Picture, good: np.ndarray, trust: Trust, correlation: float = 0.0) -> Fit:
    """Find the noise and the ridge that make the ``good`` data most probable."""
    signal, anomaly = (_whiten(x[good], correlation) for x in (picture.signal, picture.anomaly))
    powers, axes = np.linalg.eigh(signal.T @ signal)
    powers, amounts, count = np.maximum(powers, 0), anomaly @ signal @ axes, anomaly.size
    # The strongest pattern is often the background, which the prior leaves almost free.
    ridges = np.maximum(powers[-2:][0] * _RIDGES, 1e-14 * powers[-1] + 1e-300)
    sums = powers + ridges[:, None]
    energy = np.maximum(anomaly @ anomaly - np.sum(amounts**2 / sums, axis=1), 1e-200)
    price = np.log(sums / ridges[:, None]).sum(axis=1) + (count - 1) * np.log1p(-(correlation**2))
    freedom = np.sum(powers / sums, axis=1)

    def log_evidence(noise: np.ndarray) -> np.ndarray:
        return -(price + energy / noise**2) / 2 - count * np.log(noise)

    measurable = freedom <= max(_MOST_FREEDOM * count, freedom[0])
    unbiased = log_evidence(np.sqrt(energy / count))[measurable].max()
    noise = np.maximum(np.sqrt(energy / count), trust.least)
    scores = np.where(measurable, log_evidence(noise), -np.inf)
    scores -= trust.stated * _RARITY * np.log(np.maximum(noise, 1))
    if trust.stated and (stated := log_evidence(np.ones(1)) + _CONVINCING).max() > scores.max():
        noise, scores = np.ones(noise.size), stated
    k = scores.argmax()
    return Fit(picture, axes, powers, amounts, noise[k], ridges[k], freedom[k], scores[k], unbiased)


def allow_for_correlation(white: Fit, good: np.ndarray, trust: Trust) -> Fit | None:
    """Where the stated errors are refuted, a fit with correlated ones if that is more probable."""
    other = None if white.noise == 1 else fit(white.picture, good, trust, _CORRELATION)
    if other is None or other.unbiased < white.unbiased + _CONVINCING:
        return None
    # Errors that neighbours share cannot be told from signal, so the stated ones may be right.
    if trust.stated and other.noise < 1:
        return fit(white.picture, good, Trust(stated=True, least=1.0), _CORRELATION)
    return other


def _whiten(rows: np.ndarray, correlation: float) -> np.ndarray:
    """Take from each row what the one before predicts of its error."""
    if not correlation:
        return rows
    fresh = (rows[1:] - correlation * rows[:-1]) / np.sqrt(1 - correlation**2)
    return np.concatenate([rows[:1], fresh])
