"""Which data are good, how noisy they are, and how closely they should be fitted."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from .evidence import Fit, Picture, Trust, allow_for_correlation, fit
from .noise import noise_scale
from .sortings import USUAL_RUN, WILDNESS

#: The judging starts without the data that the model misses by this many times their scatter.
_SUSPECT = 2.5
#: It is repeated with all data of less than the first surprise, and with only those of the second.
_HEARD, _ABOVE_SUSPICION = 15.0, 1.2
#: Suspects agree closely, or roughly, if they predict each other to these shares of their error.
_AGREED = 0.15, 0.5
#: So many must agree closely, or roughly if they are half of all. Of unchecked ones two suffice.
_QUORUM, _CROWD = 4, 6
#: A reading that is far too small claims a great precision if its error is relative. No other
#: checks it, and any two agree. So data get no benefit of the doubt if they are this many times as
#: sensitive as the typical one, and raise the noise by this factor.
_PRECISE, _DISTURBING = 2.5, 1.75
_MOST_ROUNDS = 12
#: However quiet the others are, a reading is judged by this share of its stated uncertainty.
QUIETEST = 0.6
#: Ground is less even than the prior has it, so a prediction's variance counts this many times.
_CAUTION = 2.0
#: A residual beyond this many deviations says no more about how strong unseen ground may be.
_STRONGEST = 100.0
#: A datum is unchecked if the others predict it with this many times its own deviation, or worse.
_UNCHECKED = 3.0
#: A datum of more surprise than this is an outlier if the final model misses it too.
_DOUBTFUL = 2.0
#: With more degrees of freedom than this, a prior drawn from a fitted model has taken in some of
#: the noise. Quieter data than stated are then believed only below this share, or if they are
#: quieter by so many times the share of the data that the freedom amounts to.
MUCH_FREEDOM, _CLEARLY_QUIET, _TAKEN_IN = 100, 0.6, 1.6
#: A picture needs so many columns for each degree of freedom. More than the usual number are
#: worth their cost only before a datum or its uncertainty is blamed.
_PATTERNS, USUAL_PATTERNS = 1.6, 256


@dataclass(frozen=True)
class Verdict:
    """What one data set says of itself."""

    outliers: np.ndarray
    unchecked: np.ndarray  # the data, good or bad, that the others predict poorly
    heeded: np.ndarray  # the data that the figures below are about
    noise: float  # in stated deviations
    correlated: bool
    freedom: float
    ridge: float  # the most probable strength of the prior, against a plain sum of squares
    closest: float  # the sum of squared residuals of the most probable model
    expected: float  # and that of the true model
    log_probability: float
    doubtful: np.ndarray  # the data that the others do not bear out
    panel: int | None = None  # the first of the sets that were judged as one, this among them
    scale: float = 1.0  # its noise beside theirs
    contradicted: bool = False  # whether they agree with themselves far better than with each other


@dataclass(frozen=True)
class _Sorting:
    """Good and bad data, and what the good ones among the others predict of each datum."""

    good: np.ndarray
    fit: Fit
    errors: np.ndarray  # of those predictions, in units of the noise
    doubt: np.ndarray  # their deviations, in the same units

    @property
    def surprise(self) -> np.ndarray:
        return self.errors / self.doubt

    @property
    def share(self) -> float:
        return float(np.sum(~self.good) + 1) / (self.good.size + USUAL_RUN)

    @property
    def odds(self) -> float:
        """That a datum which lies just where it is predicted is good."""
        return (1 - self.share) / self.share * WILDNESS * np.sqrt(np.pi / 2)

    def log_probability(self) -> float:
        wild = self.odds * self.fit.noise * self.doubt * (1 + (self.surprise / WILDNESS) ** 2)
        price = np.log(wild[~self.good]).sum() - self.good.size * np.log1p(-self.share)
        return self.fit.log_evidence - price


def judge(
    picture: Picture, residuals: np.ndarray, trust: Trust, robust: np.ndarray | bool
) -> Verdict:
    """Judge each datum by how surely the good ones among the others predict it.

    ``residuals`` are those of the present model, and only say where to begin. A misfit that is not
    ``robust`` follows all data, so that outliers count as noise.
    """
    scatter = max(noise_scale(residuals), float(trust.stated))
    best = _best_sorting(picture, np.abs(residuals) <= _SUSPECT * scatter, trust)
    return _verdict(best, best.good | np.logical_not(robust), trust)


def verdict_on(picture: Picture, good: np.ndarray, trust: Trust) -> Verdict:
    """What follows if it is settled which data are ``good``."""
    return _verdict(_predict(fit(picture, good, trust), trust), good, trust)


def doubtful(account: Fit, trust: Trust) -> np.ndarray:
    """The data that the good ones among the others do not bear out."""
    return _predict(account, trust).surprise > _DOUBTFUL


def borne_out(apart: Fit, together: Fit, data: np.ndarray, trust: Trust) -> bool:
    """Whether several of the ``data``, which only ``together`` fits, predict each other closely."""
    without, within = (_predict(each, trust) for each in (apart, together))
    return bool(np.sum(data & _agreement(without, within, trust)[0]) >= _QUORUM)


def resorted(picture: Picture, good: np.ndarray, trust: Trust) -> tuple[float, np.ndarray, Fit]:
    """The log probability, the good data and the fit of the sorting that this one leads to."""
    stages = _sort(lambda good: _predict(fit(picture, good, trust), trust), good)
    best = max(stages, key=_Sorting.log_probability)
    return best.log_probability(), best.good, best.fit


def _verdict(best: _Sorting, heeded: np.ndarray, trust: Trust) -> Verdict:
    picture = best.fit.picture
    white = best.fit if best.good[heeded].all() else fit(picture, heeded, trust)
    quiet = max(_CLEARLY_QUIET, 1 - _TAKEN_IN * white.freedom / heeded.sum())
    if trust.stated and white.freedom > MUCH_FREEDOM and quiet < white.noise < 1:
        white = fit(picture, heeded, Trust(stated=True, least=1.0))
    final = allow_for_correlation(white, heeded, trust) or white
    closest = float(np.sum(final.patterns.residuals(final.ridge)[heeded] ** 2))
    absorbed, variance = white.freedom, final.noise**2
    if final is not white:
        absorbed = final.patterns.variances(final.ridge)[heeded].sum()
    elif trust.stated and final.noise == 1:
        # Errors that few data cannot refute may still be generous, and ask for too loose a fit.
        variance = np.clip(closest / max(heeded.sum() - absorbed, 1), trust.least**2, 1)
    return Verdict(
        outliers=~best.good,
        unchecked=best.doubt > _UNCHECKED,
        heeded=heeded,
        noise=float(final.noise),
        correlated=final is not white,
        freedom=float(final.freedom),
        ridge=float(final.ridge),
        closest=closest,
        expected=closest + float(variance * absorbed),
        doubtful=~best.good | (best.surprise > _DOUBTFUL),
        log_probability=best.log_probability(),
    )


def likelier(*rivals: tuple[Verdict, ...]) -> tuple[Verdict, ...]:
    """Of several sets of verdicts on the same data, the one that makes them most probable."""
    return max(rivals, key=lambda verdicts: sum(verdict.log_probability for verdict in verdicts))


def patterns_needed(verdicts: tuple[Verdict, ...]) -> int:
    """How many columns a picture should have. Signal that it leaves out looks like noise."""
    needed = int(_PATTERNS * sum(verdict.freedom for verdict in verdicts))
    blamed = any(verdict.noise > 1 or verdict.outliers.any() for verdict in verdicts)
    return needed if blamed else min(needed, USUAL_PATTERNS)


def _best_sorting(picture: Picture, good: np.ndarray, trust: Trust) -> _Sorting:
    """A sorting confirms itself, so several are tried."""
    known: dict[bytes, _Sorting] = {}

    def look(good: np.ndarray) -> _Sorting:
        if (key := good.tobytes()) not in known:
            known[key] = _predict(fit(picture, good, trust), trust)
        return known[key]

    def settle(good: np.ndarray) -> _Sorting:
        *earlier, last = _sort(look, good)
        quieter = [stage for stage in earlier if _overbearing(last, stage, trust)]
        return max([last, *quieter], key=_Sorting.log_probability)

    def better(one: _Sorting, good: np.ndarray) -> _Sorting:
        return max(one, settle(good), key=_Sorting.log_probability)

    best = settle(good)
    calm = best.good & (best.surprise < _ABOVE_SUSPICION)
    if best.fit.noise > trust.stated * QUIETEST and calm.any():  # outliers may raise the noise
        best = better(best, calm)
    if best.good.all():
        return best
    # Readings over one feature need each other to be believed, so they get a joint hearing.
    heard = best.surprise < max(_HEARD, 2 * np.median(best.surprise[~best.good]))
    best, hearing = better(best, best.good | heard), look(best.good | heard)
    agree = _agreeing(best, hearing, heard, trust)
    other = settle(best.good | agree) if agree.any() else best
    believed = other.good[agree].sum() > agree.sum() / 2
    return other if believed and not _overbearing(other, best, trust) else best


def _overbearing(one: _Sorting, other: _Sorting, trust: Trust) -> bool:
    """Whether the data that only ``one`` believes claim a great precision, and raise the noise."""
    more = one.good & ~other.good
    if not (more.any() and one.fit.noise > _DISTURBING * max(other.fit.noise, trust.stated)):
        return False
    claims = np.linalg.norm(one.fit.picture.signal, axis=1)
    return bool(np.median(claims[more]) > _PRECISE * np.median(claims))


def _agreeing(apart: _Sorting, together: _Sorting, heard: np.ndarray, trust: Trust) -> np.ndarray:
    """The suspects that bear each other out. To a Gaussian, one strong body in quiet ground is
    improbable, but its readings agree."""
    closely, roughly = (heard & each for each in _agreement(apart, together, trust))
    if roughly.sum() >= max(_CROWD, np.sum(~apart.good) / 2):
        return roughly
    lone = roughly & (apart.doubt > _UNCHECKED)
    return closely & (closely.sum() >= _QUORUM) | lone & (lone.sum() > 1)


def _agreement(apart: _Sorting, together: _Sorting, trust: Trust) -> list[np.ndarray]:
    """The suspects that are predicted closely, and roughly, once they are heard together."""
    before, after = (
        s.errors * max(s.fit.noise, trust.stated * QUIETEST) for s in (apart, together)
    )
    return [~apart.good & (after < share * before) for share in _AGREED]


def _sort(look: Callable[[np.ndarray], _Sorting], good: np.ndarray) -> list[_Sorting]:
    """The stages of moving data between good and bad, until each is where the others put it."""
    seen: list[_Sorting] = []
    while len(seen) < _MOST_ROUNDS and all((good != old.good).any() for old in seen):
        seen.append(now := look(good))
        # A wild reading makes its neighbours look wrong too, so the worst go first.
        worst = ~good | (now.surprise >= now.surprise[good].max() / 2)
        good = ~(worst & (now.surprise**2 / 2 > np.log(now.odds)))
        if good.mean() <= 0.5:
            break
    return seen


def _predict(account: Fit, trust: Trust) -> _Sorting:
    good, noise = account.patterns.fitted, max(account.noise, trust.stated * QUIETEST)
    # Quiet ground under the other data is no proof of quiet ground under this one. So the prior
    # is taken wide enough to have made all that is left unexplained, the outliers included.
    patterns = account.patterns
    left = np.minimum(np.abs(patterns.residuals(account.ridge)) / noise, _STRONGEST)
    variance = patterns.powers[:-1].sum() / patterns.good.sum() + account.picture.detail
    ridge = min(account.ridge, variance / max(np.mean(left**2), 1e-200) or np.inf)
    variances = patterns.variances(ridge)
    gains = np.where(good, 1 / np.maximum(1 - variances, 1e-9), 1)  # from leaving a datum out
    wide = np.where(good, gains - 1, variances) + account.picture.detail / ridge
    errors, doubt = patterns.residuals(ridge) * gains, np.sqrt(1 + _CAUTION * wide)
    return _Sorting(good, account, np.abs(errors) / noise, doubt)
