"""The members of one posterior, corrected for what the linearisation leaves out."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.special import ndtri

from .inverses import dots
from .posterior import Posterior, bent

_TAILS = 0.4  # the standard deviation of the logarithm of a member's spread
_SPREAD = 0.8
_SIMULATED = 3  # members of each posterior, from which the others' corrections are learnt
_POWERS = np.linspace(-1, 1, 9)  # of the property, in one of which the data may be nearly linear
_PASSES = 3  # of the simulation over each member, if all are simulated


@dataclass(frozen=True)
class Batch:
    """All that a worker needs to draw some members."""

    posterior: Posterior
    count: int
    seed: np.random.SeedSequence
    #: From a step to the change of the data, in the terms of the rows; None if that is linear.
    simulate: Callable[[np.ndarray], np.ndarray] | None
    #: For each parameter, the derivative of its property's logarithm; 0 if that is not constant.
    rates: np.ndarray
    refine: bool


def draw(batch: Batch) -> np.ndarray:
    """Return the members' steps, in columns."""
    posterior, rng = batch.posterior, np.random.default_rng(batch.seed)
    spreads = np.ones(batch.count)
    if posterior.overlooked is not None:
        spreads = _SPREAD * np.exp(_TAILS * ndtri((np.arange(batch.count) + 0.5) / batch.count))
    steps, rows = posterior.draw(spreads, rng), posterior.data.rows
    targets = rows @ steps
    steps = posterior.refit(steps, targets)
    if (simulate := batch.simulate) is None:
        return steps

    # Spread over the wider half, where the linearisation is worst.
    chosen = np.unique(np.linspace(batch.count // 2, batch.count - 1, _SIMULATED).astype(int))
    true = np.column_stack([simulate(steps[:, j]) for j in chosen])
    chosen, true = (a[..., np.isfinite(true).all(axis=0)] for a in (chosen, true))
    bend, errors = None, np.zeros_like(targets)
    if chosen.size:
        bend = _best_bend(rows, steps[:, chosen], true, batch.rates)
        known = true - rows @ bent(steps[:, chosen], bend)
        errors = _foreseen(known, chosen, dots(steps, steps))
        steps = posterior.refit(steps, targets - errors, bend)
    return _refine(posterior, simulate, steps, targets, bend) if batch.refine else steps


def _best_bend(
    rows: np.ndarray, steps: np.ndarray, true: np.ndarray, rates: np.ndarray
) -> np.ndarray | None:
    """The bend that best explains the simulated data. Induction, say, feels conductivity."""

    def badness(power: float) -> float:
        errors = true - rows @ bent(steps, power * rates)
        return np.log(dots(errors, errors) + 1e-300).sum()

    power = min(_POWERS, key=badness) if rates.any() else 0
    return power * rates if power else None


def _foreseen(known: np.ndarray, chosen: np.ndarray, energies: np.ndarray) -> np.ndarray:
    """The errors of all members, from those of some. What they share grows as the step squared."""
    energies = energies + 1e-300
    each = known / energies[chosen]
    mean, count = each.mean(axis=1), chosen.size
    scatter = np.sum((each - mean[:, None]) ** 2) / (count * (count - 1)) if count > 1 else np.inf
    trust = max(1 - scatter / (mean @ mean), 0) if mean.any() else 0
    errors = trust * np.outer(mean, energies)
    errors[:, chosen] = known
    return errors


def _refine(
    posterior: Posterior,
    simulate: Callable[[np.ndarray], np.ndarray],
    steps: np.ndarray,
    targets: np.ndarray,
    bend: np.ndarray | None,
) -> np.ndarray:
    """Correct each member by its own simulated data, and keep the best version of it."""
    best, least, rows = steps.copy(), np.full(steps.shape[1], np.inf), posterior.data.rows
    misfits = np.zeros_like(targets)
    for _ in range(_PASSES):
        steps = posterior.refit(steps, rows @ bent(steps, bend) + misfits, bend)
        misfits = targets - np.column_stack([simulate(step) for step in steps.T])
        better = dots(misfits, misfits) < least
        best[:, better], least[better] = steps[:, better], dots(misfits, misfits)[better]
        misfits = np.nan_to_num(misfits)
    return best
