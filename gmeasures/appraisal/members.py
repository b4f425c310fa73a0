"""The members at one level of doubt, corrected for what the linearisation leaves out."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from .inverses import dots
from .posterior import Observations, Posterior
from .refit import bent, keep_mean, refit

_POWERS = np.linspace(-1, 1, 21)  # of the property, in one of which the data may be nearly linear
_PASSES = 3  # of the simulation over each member, if all are simulated

#: From a step to the change of the data, in the terms of the rows.
Simulate = Callable[[np.ndarray], np.ndarray]


@dataclass(frozen=True)
class Batch:
    """All that a worker needs to draw some members."""

    posterior: Posterior
    count: int
    seed: np.random.SeedSequence
    #: See :func:`best_bend`.
    bend: np.ndarray | None = None
    #: With this, each member is corrected by its own simulated data.
    simulate: Simulate | None = None


def draw(batch: Batch) -> np.ndarray:
    """Return the members' steps, in columns: pairs on either side of the mean."""
    posterior, data = batch.posterior, batch.posterior.data
    mean, offsets = posterior.draw((batch.count + 1) // 2, np.random.default_rng(batch.seed))
    steps = mean + np.c_[offsets, -offsets][:, : batch.count]
    targets = data.rows @ steps
    if posterior.doubt:
        steps = keep_mean(data, steps)
    steps = refit(data, steps, targets)
    if batch.bend is not None:
        steps = refit(data, steps, targets, batch.bend)
    return _refine(data, batch.simulate, steps, targets, batch.bend) if batch.simulate else steps


def best_bend(
    rows: np.ndarray, step: np.ndarray, change: np.ndarray, rates: np.ndarray
) -> np.ndarray | None:
    """The bend that best explains the simulated ``change``. Induction, say, feels conductivity.

    ``rates`` has the derivative of ln(property) by each parameter, or 0 if that is not constant.
    """
    if not (rates.any() and np.isfinite(change).all()):
        return None
    errors = change[:, None] - rows @ np.hstack([bent(step, power * rates) for power in _POWERS])
    power = _POWERS[dots(errors, errors).argmin()]
    return power * rates if power else None


def _refine(
    data: Observations,
    simulate: Simulate,
    steps: np.ndarray,
    targets: np.ndarray,
    bend: np.ndarray | None,
) -> np.ndarray:
    """Correct each member by its own simulated data, and keep the best version of it."""
    best, least, rows = steps.copy(), np.full(steps.shape[1], np.inf), data.rows
    misfits = np.zeros_like(targets)
    for _ in range(_PASSES):
        steps = refit(data, steps, rows @ bent(steps, bend) + misfits, bend)
        misfits = targets - np.column_stack([simulate(step) for step in steps.T])
        better = dots(misfits, misfits) < least
        best[:, better], least[better] = steps[:, better], dots(misfits, misfits)[better]
        misfits = np.nan_to_num(misfits)
    return best
