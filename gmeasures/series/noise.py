"""Each member's noise and outliers, and the errors that repeated readings share."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ..measures import Measure
from ..tuning import thresholds
from ..tuning.evidence import Picture, Trust
from ..tuning.judging import Verdict, judge
from ..tuning.noise import beyond_noise, noise_scale
from .linear import Errors, Sensitivities
from .readings import Readings

#: A member that is this many times noisier than the usual one may only be held back by its ties.
_NOISY = 1.5
#: Fresh errors are taken to be at least this share of the stated ones.
_LEAST_FRESH = 0.05
#: A noise is measured from so many readings at least.
_ENOUGH = 10
#: A lasting error of more deviations than this is ever less surprising.
_LASTING_KNEE = 3.0
#: A reading that is always wrong by this factor, and by so many deviations, is of other ground.
_GROSS_FACTOR, _GROSS = 2.0, 5.0
#: The lasting errors and the weights of the data are found in turn, so many times.
_TURNS = 3


@dataclass(frozen=True)
class Noise:
    """The fresh noise of each member in stated deviations, and what follows for each datum."""

    scales: np.ndarray
    errors: Errors
    #: The fresh residuals in units of their noise, and the weights that the measure gives them.
    surprises: np.ndarray
    weights: np.ndarray

    def outliers(self, used: np.ndarray) -> np.ndarray:
        flags = np.zeros_like(used)
        for k, rows in enumerate(used):
            flags[k, rows] = beyond_noise(self.surprises[k, rows], 1.0)
        return flags


def weights_of(misfit: Measure, wide: bool) -> Callable[[np.ndarray], np.ndarray]:
    """The weight of a residual, relative to that of one that fits; convex while ``wide``."""
    measure = thresholds.for_misfit(misfit, 1.0, wide and not misfit.convex)[0]
    return lambda r: measure.weights(r) / measure.weights(np.zeros(1))


def separate(readings: Readings, offsets: np.ndarray, scales: np.ndarray, weigh: Callable) -> Noise:
    """The noise of members that share no errors."""
    precisions = readings.precisions / scales[:, None]
    weights = weigh(offsets * precisions) * readings.used
    return Noise(scales, Errors(weights * precisions**2), offsets * precisions, weights)


def separate_scales(readings: Readings, offsets: np.ndarray, a: Sensitivities) -> np.ndarray:
    """Their scatter, and 1 at least. What a member could fit if it were free is not noise."""
    residuals = offsets * readings.precisions
    scales = np.maximum(
        [noise_scale(r[u]) for r, u in zip(residuals, readings.used, strict=True)], 1.0
    )
    usual = np.median(scales)
    for k in np.flatnonzero(scales > _NOISY * usual).tolist():
        scales[k] = np.clip(alone(readings, offsets, a, k).noise, usual, scales[k])
    return scales


def alone(
    readings: Readings, offsets: np.ndarray, a: Sensitivities, k: int, least: float = 1.0
) -> Verdict:
    """The noise and the outliers that would be left in one member if it were fitted by itself."""
    used = readings.used[k]
    precisions = readings.precisions[k, used]
    patterns = a.basis[k, used] @ np.transpose(np.linalg.qr(a.rows[k].T, mode="r"))
    residuals = precisions * offsets[k, used]
    picture = Picture(precisions[:, None] * patterns, residuals)
    return judge(picture, residuals, Trust(stated=least == 1, least=least), robust=True)


def hopeless(readings: Readings, offsets: np.ndarray) -> np.ndarray:
    """The readings that are grossly wrong in the first survey, and in every other."""
    gross = (abs(offsets) > np.log(_GROSS_FACTOR)) & (abs(offsets) * readings.precisions > _GROSS)
    return gross[0] & (gross | ~readings.used).all(axis=0)


def repeated(
    readings: Readings,
    offsets: np.ndarray,
    last: Noise | None,
    weigh: Callable,
    spare: float | None,
) -> Noise:
    """The noise of surveys that share errors, from how far each reading strays from its repeats.

    ``spare`` is the share of the data that the fit leaves to the noise; None keeps the scales.
    """
    used, precisions = readings.used, readings.precisions
    stated, paired = precisions.max(axis=0) + 1e-100, used & (used.sum(axis=0) > 1)
    if last is None:  # all of the change still counts as noise
        lasting, shares = offsets[0], np.full(used.shape, 0.5)
        scatter = noise_scale(((offsets - lasting) * precisions)[1:][used[1:]])
        scales = np.full(len(used), max(scatter, _LEAST_FRESH))
    else:
        lasting, shares, scales = last.errors.shared(offsets), last.errors.shares, last.scales
    for _ in range(_TURNS):
        strays = (offsets - lasting) * precisions / np.sqrt(np.maximum(1 - shares, 1e-3))
        if last is not None and spare is not None:
            scales = np.maximum(_fresh_scales(strays, paired) / np.sqrt(spare), _LEAST_FRESH)
        surprises = strays / scales[:, None]
        weights = weigh(surprises) * used
        prior = stated / max(noise_scale((lasting * stated)[used.any(axis=0)]), 1.0)
        prior = prior**2 / (1 + (lasting * prior / _LASTING_KNEE) ** 2)
        errors = Errors(weights * (precisions / scales[:, None]) ** 2, prior)
        lasting, shares = errors.shared(offsets), errors.shares
    return Noise(scales, errors, surprises, weights)


def _fresh_scales(strays: np.ndarray, paired: np.ndarray) -> np.ndarray:
    """Two surveys cannot tell whose noise parts them, so none is taken to be unusually quiet."""
    counts = paired.sum(axis=1)
    own = np.array([noise_scale(r[rows]) for r, rows in zip(strays, paired, strict=True)])
    usual = np.median(own[counts >= _ENOUGH]) if (counts >= _ENOUGH).any() else 1.0
    return np.where(counts >= _ENOUGH, np.maximum(own, usual), usual)
