"""The floor that a set's uncertainties lack.

An error that is a share of its datum claims that a reading near zero is exact. No factor on all
errors can mend that: the most probable one passes every anomaly off as noise.
"""

from dataclasses import dataclass
from functools import cache, cached_property, partial

import numpy as np

from .conclusions import is_wave
from .evidence import Picture, Trust
from .judging import Verdict, resorted

#: A floor must add so much to the log probability of the data, and so much for each datum: among
#: many data, any flaw in the picture gains the first, and is not worth a fresh start.
_MARGIN, _MARGIN_EACH = 7.0, 0.2
#: Uncertainties that differ by less than this factor have no need of one.
_UNEVEN = 3.0
#: Floors rise by the first factor until they clearly lose. A promising one is refined by the rest.
_STRIDES = 4.0, 2.0, 1.4


@dataclass(frozen=True)
class Readings:
    """The data of one set in their own units, and their picture under the ``floor`` in force."""

    observed: np.ndarray
    stated: np.ndarray  # their uncertainties
    floor: float
    picture: Picture
    good: np.ndarray

    @cached_property
    def _slopes(self) -> np.ndarray:
        """How each stated uncertainty grows with its own datum."""
        sizes, first, places = np.unique(abs(self.observed), return_index=True, return_inverse=True)
        if sizes.size < 2:
            return np.zeros(places.size)
        share = np.min(self.stated / np.maximum(abs(self.observed), 1e-300))
        slopes = np.clip(np.gradient(self.stated[first]) / np.gradient(sizes), 0, share)
        return slopes[places] * np.sign(self.observed)

    def under(self, floor: float, trust: Trust) -> tuple[float, np.ndarray]:
        """The log probability of the data under another floor, and what the good ones miss by."""
        errors = np.hypot(self.stated, floor)
        factors = np.hypot(self.stated, self.floor) / errors
        picture = Picture(self.picture.signal * factors[:, None], self.picture.anomaly * factors)
        probability, good, account = resorted(picture, self.good, trust)
        misses = account.patterns.residuals(account.ridge) * errors
        # An error that follows its own datum stretches the scale on which that datum is probable.
        stretch = np.abs(1 + misses * self._slopes * self.stated / errors**2)
        density = np.log(np.maximum(stretch[good], 1e-3)).sum() - np.log(errors).sum()
        return probability + density, (misses / self.stated)[good]


def in_question(stated: np.ndarray, verdict: Verdict, trust: Trust) -> bool:
    """Whether uncertainties are uneven enough to lack a floor, and do not stand as they are."""
    doubted = verdict.noise > 1 or not trust.stated or verdict.outliers.sum() > 1
    return bool(doubted and verdict.heeded.any() and stated.max() >= _UNEVEN * stated.min())


def best_floor(readings: Readings, trust: Trust, linear: bool) -> float:
    """The one in force, unless another is clearly more probable.

    What a nonlinear problem misses in a smooth wave may be a false minimum, and gets no floor.
    """
    stated, present = readings.stated, readings.floor
    margin, (coarse, *fine) = max(_MARGIN, _MARGIN_EACH * stated.size), _STRIDES
    under = cache(partial(readings.under, trust=trust))

    def gain(floor: float) -> float:
        return under(floor)[0] - under(present)[0]

    best = floor = float(stated.min())
    while floor < stated.max() and gain(floor) > gain(best) - margin:
        best = max(best, floor := coarse * floor, key=gain)
    for stride in fine if gain(best) > margin / 2 or present else ():
        best = max(best, best / stride, best * stride, key=gain)
    return best if gain(best) > margin and (linear or not is_wave(under(best)[1])) else present
