"""How strong the signal and the noise are: those under which the data are most probable.

The data are pictured as ``signal @ z`` plus Gaussian noise of deviation s, where z is Gaussian with
variance s²/ridge. One eigendecomposition gives the probability of the data, or evidence (MacKay,
1992), for every ridge at once. So what a closer fit would explain is never taken for noise.
"""

from dataclasses import dataclass, field

import numpy as np

from .patterns import Patterns

#: A simpler account of the noise stands unless another has this much more log evidence.
CONVINCING = 2.5
#: Uncertainties that are too small by a factor are taken to be rarer by this power of it.
_RARITY = 2.0
#: The noise can be measured only by a fit that leaves a share of the data to spare.
_MOST_FREEDOM = 0.75
#: Correlated errors are pictured with this correlation between successive data.
CORRELATION = 0.5
#: If they seem smaller than stated, they are taken to be this many times what they seem.
_HIDDEN = 1.3
#: The ridges that are considered, relative to the strongest pattern after the background.
_RIDGES = np.geomspace(1e1, 1e-11, 145)
#: Known patterns are corrected for other data if the ridge stays within these factors of theirs,
#: and if they outnumber twice the changed data by so many.
_NEARBY, _OVERHEAD = np.geomspace(1e2, 1e-2, 49), 64
#: Nor may the data that leave outweigh the rest so many times, or only rounding would remain.
_SWAMPED = 1e4


@dataclass(frozen=True)
class Picture:
    """One data set, in stated deviations: how the prior can vary it, and what needs explaining.

    ``detail`` is the variance in each datum that neither ``signal`` nor any model has tried.
    """

    signal: np.ndarray
    anomaly: np.ndarray
    detail: float = 0.0
    #: The last few decompositions for independent errors, each with its most probable ridge.
    known: list[tuple[Patterns, float]] = field(default_factory=list, init=False)


@dataclass(frozen=True)
class Trust:
    """What is known of the noise: whether it is 1 unless refuted, and the least that it can be."""

    stated: bool
    least: float
    most: float = np.inf


@dataclass(frozen=True)
class Fit:
    """The most probable account of some of the data."""

    picture: Picture
    patterns: Patterns
    noise: float
    ridge: float
    freedom: float
    log_evidence: float
    unbiased: float  # the log evidence if nothing at all were known of the size of the noise

    @property
    def measures_noise(self) -> bool:
        """Whether it leaves enough data to spare. Stated errors may stand without that."""
        return bool(self.freedom <= _MOST_FREEDOM * self.patterns.count)


def fit(picture: Picture, good: np.ndarray, trust: Trust, correlation: float = 0.0) -> Fit:
    """Find the noise and the ridge that make the ``good`` data most probable."""
    known = [] if correlation else picture.known
    if known:
        nearest = min(known, key=lambda old: np.count_nonzero(old[0].good != good))
        patterns, ridges = nearest[0].for_data(good), nearest[1] * _NEARBY
        if not patterns.changed.size:
            return _best(picture, patterns, trust)
        exact = patterns.total < _SWAMPED * np.sum(picture.anomaly[good] ** 2)
        if exact and 2 * patterns.changed.size + _OVERHEAD < patterns.powers.size:
            found = _best(picture, patterns, trust, ridges)
            if ridges[-1] < found.ridge < ridges[0]:
                return found
    patterns = Patterns.of(picture.signal, picture.anomaly, good, correlation)
    found = _best(picture, patterns, trust)
    known[:] = [*known[-2:], (patterns, found.ridge)]
    return found


def _best(
    picture: Picture, patterns: Patterns, trust: Trust, ridges: np.ndarray | None = None
) -> Fit:
    """The most probable fit by these patterns, at one of the ``ridges`` or else at any."""
    if ridges is None:
        # The strongest pattern is often the background, which the prior leaves almost free.
        powers = patterns.powers
        ridges = np.maximum(powers[-2:][0] * _RIDGES, 1e-14 * powers[-1] + 1e-300)
    (energy, price, freedom), count = patterns.curves(ridges), patterns.count
    price = price + (count - 1) * np.log1p(-(patterns.correlation**2))

    measurable = freedom <= max(_MOST_FREEDOM * count, freedom[0])
    unbiased = (_free_noise(energy, count, Trust(False, 0.0))[1] - price / 2)[measurable].max()
    noise, scores = _free_noise(energy, count, trust)
    scores = np.where(measurable, scores - price / 2, -np.inf)
    if trust.stated and (stated := CONVINCING - (price + energy) / 2).max() > scores.max():
        noise, scores = np.ones(noise.size), stated
    k = scores.argmax()
    return Fit(picture, patterns, noise[k], ridges[k], freedom[k], scores[k], unbiased)


def evidence_of_misfit(energy: np.ndarray, count: int, trust: Trust) -> np.ndarray:
    """The part of the log evidence that the least misfit plus penalty of so many data decides."""
    free = _free_noise(energy, count, trust)[1]
    return np.maximum(free, CONVINCING - energy / 2) if trust.stated else free


def _free_noise(energy: np.ndarray, count: int, trust: Trust) -> tuple[np.ndarray, np.ndarray]:
    """The most probable noise if it is not as stated, and its part of the log evidence."""
    noise = np.clip(np.sqrt(energy / count), trust.least, trust.most)
    rarity = trust.stated * _RARITY * np.log(np.maximum(noise, 1))
    return noise, -energy / noise**2 / 2 - count * np.log(noise) - rarity


def allow_for_correlation(white: Fit, good: np.ndarray, trust: Trust) -> Fit | None:
    """Where the stated errors are refuted, a fit with correlated ones if that is more probable."""
    other = None if white.noise == 1 else fit(white.picture, good, trust, CORRELATION)
    if other is None or other.unbiased < white.unbiased + CONVINCING:
        return None
    # Errors that neighbours share cannot be told from signal, so they are more than they seem.
    if trust.stated and other.noise < 1:
        least = min(_HIDDEN * other.noise, 1.0)
        return _best(white.picture, other.patterns, Trust(stated=least == 1, least=least))
    return other
