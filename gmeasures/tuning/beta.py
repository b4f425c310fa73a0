"""Where β should lie, and the search for it."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass

import numpy as np
from scipy import optimize

from .judging import MUCH_FREEDOM, Verdict

#: A search moves β by this much at most, so that each trial starts near its solution.
_LONGEST_STRIDE = np.log(5)
#: A function has stopped changing where it rises by less than this power of β.
_LEVEL = 0.02
_MOST_TRIALS = 30
#: Until two trials show better, the misfit is taken to rise as this power of β.
_RISE = 0.3
#: The misfit may miss its aim by this share of the gap between the closest and the true fit.
_NEAR_ENOUGH = 0.25
#: Errors that neighbours share look like signal, so the fit leaves this share of them at least.
_SHARED = 0.65
#: Where the picture has much freedom, a sharp model has far less, and leaves this much noise.
_MANY = 0.9
#: With fewer degrees of freedom the prior's strength is poorly known. It is taken lower in
#: proportion, for a feature that is lost is a worse error than one that is rough.
_WELL_KNOWN = 16
#: β may exceed that by the root of the freedom or, up to a limit, by this share of the freedom.
#: A model of a few well-resolved steps needs as much to shed its lesser ones. But noise that
#: refutes the stated errors may be signal in part, and earns no more than the root.
_PER_FREEDOM, _AMPLE = 0.4, 10.0
#: With over so many data for each degree of freedom, the noise is known well enough to be the
#: guide. However little freedom there is, β may then be as ample, by the square of the excess.
_PLENTY = 10.0
#: A fit that is far too poor may take β this many times below the most probable one.
_DEEPEST = 30.0
#: Such a floor is met to a quarter of this share.
_FLOOR_ROOM = 0.15
#: Data sets are weighted anew if the β that they need differ by more than this factor.
_UNEVEN = 1.5


@dataclass(frozen=True)
class Aim:
    """A ``gap`` that rises with β, and is to be brought within a tolerance of 0 between limits.

    The present β is kept within ``slack`` tolerances. A ``forecast`` guesses the gap at no cost.
    """

    gap: Callable[[float], float]
    tolerance: float
    lowest: float = 0.0
    highest: float = np.inf
    slack: float = 1.0
    forecast: Callable[[float], float] | None = None


def aim_at_truth(
    verdict: Verdict, squares: Callable[[float], float], curvature: float, least_noise: float
) -> Aim:
    """Fit the good data as closely as the true model is expected to, and no closer.

    ``squares`` gives their sum of squared residuals at a β. The most probable β suits the mean of
    all likely models; the one best model needs a higher one, and more so the more freedom it has.
    """
    freedom = max(verdict.freedom, 1)
    probable = verdict.ridge * curvature * min(freedom / _WELL_KNOWN, 1)
    ample = min(_PER_FREEDOM * freedom, _AMPLE) if verdict.noise <= 1 else 0.0
    plenty = min((verdict.heeded.sum() / freedom / _PLENTY) ** 2, _AMPLE)
    highest = max(probable * max(freedom**0.5, ample), verdict.ridge * curvature * plenty)
    shared = verdict.noise if verdict.correlated else least_noise
    least = _SHARED * shared**2 * verdict.heeded.sum()
    if verdict.freedom > MUCH_FREEDOM and verdict.noise >= 1 and not verdict.correlated:
        least = _MANY * verdict.noise**2 * verdict.heeded.sum()
    room = max(verdict.expected - verdict.closest, least - verdict.closest, verdict.noise**2)
    seen: dict[float, float] = {}

    def gap(beta: float, fit: float) -> float:
        # Below the most probable β, each further fall must be asked for by a fit as much worse.
        excess = np.arcsinh((fit - verdict.expected) / room) + min(np.log(beta / probable), 0)
        above = max(excess, np.log(beta / highest))
        return float(min(above, np.log(fit / least + 1e-300) / _FLOOR_ROOM) if least else above)

    return Aim(
        lambda beta: gap(beta, seen.setdefault(beta, squares(beta))),
        _NEAR_ENOUGH,
        probable / _DEEPEST,
        forecast=lambda beta: gap(beta, _power_law(seen, beta)),
    )


def against_pull(beta: float, shift: Callable[[float], float]) -> float:
    """The least β at which to give bad data weight: where they ``shift`` the predictions least.

    They spoil the fit of the good data, but a lower β would only let the model follow them.
    """
    for _ in range(_MOST_TRIALS):
        if shift(2 * beta) >= shift(beta):
            break
        beta *= 2
    return beta


def _power_law(seen: dict[float, float], beta: float) -> float:
    """The misfit at ``beta``, from those that have been seen at other β."""
    x, y = np.log(np.maximum(sorted(seen.items()), 1e-300)).T
    rises = np.clip(np.diff(y) / np.maximum(np.diff(x), 1e-12), 0, 2) if x.size > 1 else [_RISE]
    at = np.log(beta)
    beyond = rises[0] * min(at - x[0], 0) + rises[-1] * max(at - x[-1], 0)
    return float(np.exp(np.interp(at, x, y) + beyond))


def find_beta(
    aim: Aim, start: float, is_flat: Callable[[float], bool], known: Iterable[float] = ()
) -> float:
    """Return a β near ``start`` that meets the aim or, if none does, that comes nearest to it.

    ``is_flat`` says whether a β is too high to allow any structure. ``known`` β are solved already.
    """
    beta = float(np.clip(start, aim.lowest, aim.highest))
    gaps, slope = {beta: aim.gap(beta)}, None
    if abs(gaps[beta]) <= aim.slack * aim.tolerance:
        return beta
    gaps |= {b: aim.gap(b) for b in list(known) if aim.lowest <= b <= aim.highest}
    for _ in range(_MOST_TRIALS):
        below = max((b for b in gaps if gaps[b] < 0), default=0.0)
        above = min((b for b in gaps if gaps[b] > 0 and b > below), default=0.0)
        gap = gaps[beta]
        level = slope is not None and abs(slope) < min(_LEVEL, abs(gap) / 5)
        if below and above:
            # A measure that is not convex can make a jump, and so can solves that are rough.
            if above < (1 + aim.tolerance / 5) * below:
                return below
            share = np.clip(gaps[below] / (gaps[below] - gaps[above]), 0.1, 0.9)
            step = below * (above / below) ** share
        elif level and is_flat(beta) == (gap < 0):  # the end of the trade-off
            ends = (b for b in gaps if abs(gaps[b] - gap) <= 2 * aim.tolerance)
            return min(ends, key=lambda b: abs(np.log(b / start)))
        elif beta <= aim.lowest if gap > 0 else beta >= aim.highest:
            return beta
        else:
            stride = -gap / max(_RISE if slope is None else slope, 1e-9)
            stride = np.clip(stride, -_LONGEST_STRIDE, _LONGEST_STRIDE)
            step = np.clip(beta * np.exp(stride), aim.lowest, aim.highest)
        reach = np.clip(beta * np.exp([-_LONGEST_STRIDE, _LONGEST_STRIDE]), aim.lowest, aim.highest)
        low, high = below or reach[0], above or reach[1]
        if aim.forecast and aim.forecast(low) < 0 < aim.forecast(high):
            margin = (high / low) ** 0.03  # so that the bracket is sure to shrink
            root = optimize.brentq(aim.forecast, low, high, xtol=1e-9 * low)
            step = np.clip(root, low * margin, high / margin)
        last, beta = beta, float(step)
        gaps[beta] = aim.gap(beta)
        slope = (gaps[beta] - gap) / (np.log(beta / last) or 1.0)
        if abs(gaps[beta]) <= 0.7 * aim.tolerance:  # a margin, so that the next step may keep it
            break
    return min(gaps, key=lambda b: abs(gaps[b]))


def rebalance(aims: list[Aim], betas: np.ndarray) -> np.ndarray | None:
    """Factors that weigh down the data sets which the lowest of their ``betas`` would overfit."""
    least = betas.min()
    overfitted = [a.gap(least) < -4 * a.tolerance or a.lowest > _UNEVEN * least for a in aims]
    factors = np.where(overfitted, least / betas, 1.0)
    return factors if _UNEVEN * factors.min() < 1 else None
