"""A second hearing for a sorting of a few data, and whether it leaves room for doubt.

A sorting confirms itself: the model draws edges for the outliers that it follows, the prior then
expects those edges, and the good data beside them look wrong. So rivals are sought under a prior
that knows no edges, and each sorting is judged under the prior to which it would itself lead.

A prior on the gradient alone expects as many small bodies in a section as large ones. Over calm
ground it thus explains outliers too easily, and a smooth signal no better than noise does. So each
sorting may choose among several priors.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import product

import numpy as np

from .evidence import Fit, Picture, Trust, fit
from .judging import borne_out, doubtful
from .sortings import Climb, log_probability

#: More data than this check each other too well for the hearing to be worth its cost.
FEW = 300
#: A ruling moves the model from which it was made, so a second hearing reviews it.
MOST_APPEALS = 2
#: The noise is overturned if it is this many times the winner's. It may then be the second factor
#: times that at most.
_FAR_NOISIER, _LEEWAY = 2.0, 1.3
#: Rivals are sought under priors that are so many times as stiff as the most probable one.
_STIFFER = 1 / 8, 1, 8, 64
#: Many outliers hide each other: none stands out until most are gone. So a noise of more than this
#: also gets rivals that are sought with the stated errors held.
_MASKING = 3.0
#: A rival must move the typical prediction by this share of the noise's variance to matter.
_MATERIAL = 0.5
#: So many rivals are heard at most, and none that has this much less log probability to start with.
_MOST_RIVALS, _HOPELESS = 4, 30.0
#: A rival erases the ground if it has so many times fewer degrees of freedom.
_ERASED = 4.0
#: The present sorting has this much more log probability, for the full model has borne it out.
_STANDING = 1.5
#: A fit is wrong if the good data have this χ², and in doubt if it is wrong with this probability.
_WRONG, _RISK = 3.0, 0.25


@dataclass(frozen=True)
class Outlook:
    """A picture, and the one to which its best model leads, given the pull of each datum on it."""

    picture: Picture
    redrawn: Callable[[np.ndarray], Picture]


@dataclass(frozen=True)
class Ruling:
    """The good data, whether this overturns the judging, and the data that stay in dispute.

    The ``risk`` is the probability that the fit which follows is wrong.
    """

    good: np.ndarray
    overturns: bool
    disputed: np.ndarray
    most_noise: float = np.inf
    risk: float = 0.0


@dataclass(frozen=True)
class _Case:
    """A sorting, and the most probable account of its good data in some picture."""

    good: np.ndarray
    account: Fit

    @cached_property
    def residuals(self) -> np.ndarray:
        return self.account.patterns.residuals(self.account.ridge)

    @cached_property
    def score(self) -> float:
        return log_probability(self.account, self.good)


def appeal(neutral: Sequence[Outlook], good: np.ndarray, noise: float, trust: Trust) -> Ruling:
    """Hold the present sorting and ``noise`` against rivals. The ``neutral`` priors know no edges.

    A noise of 0 is not in dispute.
    """
    rivals = _distinct([rival for each in neutral for rival in _rivals(each.picture, good, trust)])
    if not rivals and noise <= _FAR_NOISIER * trust.stated:
        return Ruling(good, False, np.zeros_like(good))
    cases = [
        max((_in_own_picture(each, sorting, trust) for each in neutral), key=lambda c: c.score)
        for sorting in (good, *rivals)
    ]
    cases += [_improved(case, trust) for case in cases]
    cases = [case for case in cases if _may_blame(case, cases[0], trust)]
    scores = np.array([c.score + _STANDING * (c.good == good).all() for c in cases])
    best, chances = cases[scores.argmax()], np.exp(scores - scores.max())
    wrong = [np.mean(best.residuals[c.good] ** 2) > _WRONG * c.account.noise**2 for c in cases]
    rival, risk = cases[np.argmax(chances * wrong)], float(chances @ wrong / chances.sum())
    disputed = (best.good != rival.good) & (risk > _RISK)
    measured = noise and best.account.measures_noise
    found = max(best.account.noise, float(trust.stated)) if measured else np.inf
    overturns = bool((best.good != good).any() or noise > _FAR_NOISIER * found)
    return Ruling(best.good, overturns, disputed, _LEEWAY * found, risk)


def _rivals(picture: Picture, good: np.ndarray, trust: Trust) -> list[np.ndarray]:
    """The most probable sortings that would change the fit."""
    starts = _distinct([np.ones_like(good), good])
    present, everything = _Case(good, fit(picture, good, trust)), fit(picture, starts[0], trust)
    found = [starts[0]]
    noise, ridge = present.account.noise, present.account.ridge
    accounts = [(ridge, trust)]
    if trust.stated and noise > _MASKING:
        accounts.append((ridge / noise**2, replace(trust, most=1.0)))
    for factor, (ridge, held) in product(_STIFFER, accounts):
        climb = Climb(everything, factor * ridge, held)
        runs = _distinct([climb.start_from(start) for start in starts])
        found += [*runs, *(climb.start_from(each, in_runs=False) for each in runs)]

    def matters(case: _Case) -> bool:
        shift = np.mean((case.residuals - present.residuals)[case.good | good] ** 2)
        noise = min(case.account.noise, present.account.noise)
        return shift > _MATERIAL * noise**2 and case.score > present.score - _HOPELESS

    cases = filter(matters, (_Case(each, fit(picture, each, trust)) for each in _distinct(found)))
    return [case.good for case in sorted(cases, key=lambda case: -case.score)[:_MOST_RIVALS]]


def _may_blame(rival: _Case, present: _Case, trust: Trust) -> bool:
    """Whether the data that the rival would put out have a case to answer.

    To a Gaussian, one strong body in quiet ground is less probable than outliers on no body at all.
    """
    blamed = present.good & ~rival.good
    erases = _ERASED * rival.account.freedom < present.account.freedom
    if erases and borne_out(rival.account, present.account, blamed, trust):
        return False
    return bool(doubtful(rival.account, trust)[blamed].all())


def _distinct(sortings: list[np.ndarray]) -> list[np.ndarray]:
    return list({good.tobytes(): good for good in sortings}.values())


def _in_own_picture(outlook: Outlook, good: np.ndarray, trust: Trust) -> _Case:
    case = _Case(good, fit(outlook.picture, good, trust))
    own = outlook.redrawn(case.residuals * good / case.account.ridge)
    return _Case(good, fit(own, good, trust))


def _improved(case: _Case, trust: Trust) -> _Case:
    """The best sorting near this one, in the same picture."""
    picture = case.account.picture
    everything = fit(picture, np.ones_like(case.good), trust)
    good = Climb(everything, case.account.ridge, trust).start_from(case.good, in_runs=False)
    return _Case(good, fit(picture, good, trust))
