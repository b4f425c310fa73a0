"""The members of one posterior, corrected for what the linearisation leaves out."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from .inverses import dots
from .posterior import Observations, Posterior
from .refit import bent, keep_mean, refit

# Members lie this far from their prior's mean, in its deviations. Most of a blocky model is nearly
# right and a part is far off, so the errors have a sharper peak than a Gaussian's.
_SPREADS = 1.2, 0.1
_HARMLESS = 0.5  # χ² per datum that the linearisation may add to a member
_HOPELESS = 100.0  # and beyond which a linear correction would only make the member wilder
_POWERS = np.linspace(-1, 1, 9)  # of the property, in one of which the data may be nearly linear
_PASSES = 3  # of the simulation over each member, if all are simulated

Simulate = Callable[[np.ndarray], np.ndarray]


@dataclass(frozen=True)
class Batch:
    """All that a worker needs to draw some members."""

    posterior: Posterior
    count: int
    seed: np.random.SeedSequence
    #: From a step to the change of the data, in the terms of the rows; None if that is linear.
    simulate: Simulate | None
    #: For each parameter, the derivative of its property's logarithm; 0 if that is not constant.
    rates: np.ndarray
    #: The most members to simulate, unless all are to be refined.
    simulated: int
    refine: bool


def draw(batch: Batch) -> np.ndarray:
    """Return the members' steps, in columns: pairs on either side of the mean, the widest first."""
    posterior, data, pairs = batch.posterior, batch.posterior.data, (batch.count + 1) // 2
    spreads = np.ones(pairs)
    if posterior.overlooked is not None:
        spreads = np.interp(np.arange(pairs) + 0.5, (0, pairs), _SPREADS)
    mean, offsets = posterior.draw(spreads, np.random.default_rng(batch.seed))
    steps = mean + np.kron(offsets, [1, -1])[:, : batch.count]
    targets = data.rows @ steps
    if posterior.overlooked is not None:
        steps = keep_mean(data, steps)
    steps = refit(data, steps, targets)
    if batch.simulate is None:
        return steps
    bend, errors = _learn(data, steps, batch.simulate, batch.rates, batch.simulated)
    steps = refit(data, steps, targets - errors, bend)
    return _refine(data, batch.simulate, steps, targets, bend) if batch.refine else steps


def _learn(
    data: Observations, steps: np.ndarray, simulate: Simulate, rates: np.ndarray, most: int
) -> tuple[np.ndarray | None, np.ndarray]:
    """Return a bend, and what it leaves unexplained of each member's data.

    Members are simulated until one holds no surprise. The error of a linearisation is mostly even
    in the step, so a member speaks for the other of its pair.
    """
    bend, rows, true = None, data.rows, {}
    for index in range(0, min(2 * most, steps.shape[1]), 2):
        if not np.isfinite(change := simulate(steps[:, index])).all():
            continue
        true[index] = change
        surprise = change - rows @ bent(steps[:, [index]], bend)[:, 0]
        if surprise @ surprise < _HARMLESS * data.count:
            break
        bend = _best_bend(rows, steps[:, [*true]], np.column_stack([*true.values()]), rates)
    errors = np.zeros((len(rows), steps.shape[1]))
    for index, change in true.items():
        errors[:, index : index + 2] = change[:, None] - rows @ bent(steps[:, [index]], bend)
    return bend, errors * (dots(errors, errors) < _HOPELESS * data.count)


def _best_bend(
    rows: np.ndarray, steps: np.ndarray, true: np.ndarray, rates: np.ndarray
) -> np.ndarray | None:
    """The bend that best explains the simulated data. Induction, say, feels conductivity."""

    def badness(power: float) -> float:
        errors = true - rows @ bent(steps, power * rates)
        return np.log(dots(errors, errors) + 1e-300).sum()

    power = min(_POWERS, key=badness) if rates.any() else 0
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
