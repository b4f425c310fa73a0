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
#: The χ² below which a line's fit is restrained, for the data that have this weight at least, and
#: the least share of its weight that a member then keeps.
_LEAST_CHI2, _HEEDED, _LEAST_TRUST = 0.65, 0.5, 0.1
#: Fresh errors are taken to be at least this share of the stated ones.
_LEAST_FRESH = 0.05
#: The shares of a change by which it may be simulated wrongly, and how many times more that is than
#: the residuals show.
_MISMODELLED, _HIDDEN = np.geomspace(0.01, 0.3, 25), 3.0
#: Readings below the first quantile of exposure show the noise, and above the second that error.
_QUIET, _EXPOSED = 0.7, 0.85
#: That error is sought beyond so many patterns, and so many more for each datum.
_PATTERNS = 20, 0.06
#: Beyond so many degrees of freedom in a survey, the least such error grows.
_FREEDOM = 50.0
#: The scatter of n residuals may exceed their noise by this share over √n.
_CHANCE = 2.0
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
    deviations: np.ndarray
    errors: Errors
    #: The fresh residuals in units of their noise, and the weights that the measure gives them.
    surprises: np.ndarray
    weights: np.ndarray
    #: The share of a change by which it is simulated wrongly.
    mismodelled: float = 0.0

    def outliers(self, used: np.ndarray) -> np.ndarray:
        flags = np.zeros_like(used)
        for k, rows in enumerate(used):
            flags[k, rows] = beyond_noise(self.surprises[k, rows], 1.0)
        return flags


def weights_of(misfit: Measure, wide: bool) -> Callable[[np.ndarray], np.ndarray]:
    """The weight of a residual, relative to that of one that fits; convex while ``wide``."""
    measure = thresholds.for_misfit(misfit, 1.0, wide and not misfit.convex)[0]
    return lambda r: measure.weights(r) / measure.weights(np.zeros(1))


def separate(
    readings: Readings, offsets: np.ndarray, scales: np.ndarray, trust: np.ndarray, weigh: Callable
) -> Noise:
    """The noise of members that share no errors. Each one's weight is multiplied by ``trust``."""
    precisions = readings.precisions / scales[:, None]
    weights = weigh(offsets * precisions) * readings.used
    return Noise(
        scales,
        scales[:, None],
        Errors(trust[:, None] * weights * precisions**2),
        offsets * precisions,
        weights,
    )


def restrained(
    readings: Readings, offsets: np.ndarray, noise: Noise, trust: np.ndarray
) -> np.ndarray:
    """Lower the trust in members that are fitted far within their errors, if most of them are.

    Errors that neighbouring data share look like signal, and would be fitted with wild layers.
    """
    good = noise.weights > _HEEDED
    chi2 = np.sum(good * (offsets * readings.precisions) ** 2, axis=1) / np.maximum(
        good.sum(axis=1), 1
    )
    factors = np.clip(chi2 / _LEAST_CHI2, 0.5 if np.median(chi2) < _LEAST_CHI2 else 1.0, 2.0)
    return np.clip(trust * factors, _LEAST_TRUST, 1.0)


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
    exposure: np.ndarray,
    last: Noise | None,
    weigh: Callable,
    spare: float | None,
) -> Noise:
    """The noise of surveys that share errors, from how far each reading strays from its repeats.

    ``exposure`` is the sum of the sizes of all that the change adds to a reading or takes from it.
    ``spare`` is the share of the data that the fit leaves to the noise; None keeps the scales.
    """
    used, precisions = readings.used, readings.precisions
    stated, paired = precisions.max(axis=0) + 1e-100, used & (used.sum(axis=0) > 1)
    exposure = exposure * precisions
    if last is None:  # all of the change still counts as noise
        lasting, shares, wrong = offsets[0], np.full(used.shape, 0.5), 0.0
        scatter = noise_scale(((offsets - lasting) * precisions)[1:][used[1:]])
        scales = np.full(len(used), max(scatter, _LEAST_FRESH))
    else:
        lasting, shares = last.errors.shared(offsets), last.errors.shares
        scales, wrong = last.scales, last.mismodelled
    for turn in range(_TURNS):
        strays = (offsets - lasting) * precisions / np.sqrt(np.maximum(1 - shares, 1e-3))
        if last is not None and spare is not None and turn == _TURNS - 1:
            quiet = paired & (exposure <= np.quantile(exposure, _QUIET, axis=1, keepdims=True))
            scales = np.maximum(_fresh_scales(strays / spare**0.5, quiet), _LEAST_FRESH)
        deviations = np.hypot(scales[:, None], wrong * exposure)
        weights = weigh(strays / deviations) * used
        prior = stated / max(noise_scale((lasting * stated)[used.any(axis=0)]), 1.0)
        prior = prior**2 / (1 + (lasting * prior / _LASTING_KNEE) ** 2)
        errors = Errors(weights * (precisions / deviations) ** 2, prior)
        lasting, shares = errors.shared(offsets), errors.shares
    return Noise(scales, deviations, errors, strays / deviations, weights, wrong)


def mismodelled(
    readings: Readings,
    offsets: np.ndarray,
    exposure: np.ndarray,
    noise: Noise,
    a: Sensitivities,
) -> float:
    """The share of its exposure by which a reading is simulated wrongly.

    The ground in which a change happens is known only roughly, and the change may not be of the
    simulation's kind, as a round plume under a 2-D model is not. A fit hides most of that error.
    So it is taken as a multiple of what the most exposed readings would still show after a free
    fit of the strongest patterns, which takes out what the prior has only held back.
    """
    if not exposure.any():
        return _MISMODELLED[0]
    roots = np.sqrt(noise.weights) * readings.precisions / noise.scales[:, None]
    strays = roots * (offsets - noise.errors.shared(offsets))
    for k in np.flatnonzero(exposure.any(axis=1)).tolist():
        count = int(
            min(_PATTERNS[0] + _PATTERNS[1] * (size := readings.used[k].sum()), size / 2 + 1)
        )
        patterns = a.strongest(k, roots[k], count)
        spare = np.maximum(1 - np.sum(patterns**2, axis=1), 0.05)
        strays[k] = (strays[k] - patterns @ (strays[k] @ patterns)) / np.sqrt(spare)
    sizes = roots * exposure
    exposed = sizes >= np.quantile(sizes[sizes > 0], _EXPOSED)
    chance = 1 + _CHANCE / np.sqrt(exposed.sum())
    for share in _MISMODELLED:
        if noise_scale(strays[exposed] / np.hypot(1, share / _HIDDEN * sizes[exposed])) < chance:
            break
    return float(share)


def least_mismodelled(freedom: float) -> float:
    """A survey with much freedom can hide that error altogether, and so is taken to have more."""
    return float(_MISMODELLED[0] * np.clip(freedom / _FREEDOM, 1, 2) ** 2)


def _fresh_scales(strays: np.ndarray, paired: np.ndarray) -> np.ndarray:
    """Two surveys cannot tell whose noise parts them, so none is taken to be unusually quiet."""
    counts = paired.sum(axis=1)
    own = np.array([noise_scale(r[rows]) for r, rows in zip(strays, paired, strict=True)])
    usual = np.median(own[counts >= _ENOUGH]) if (counts >= _ENOUGH).any() else 1.0
    return np.where(counts >= _ENOUGH, np.maximum(own, usual), usual)
