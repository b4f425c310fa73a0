"""Give members back their fit, after the bounds or the bend of the physics have spoiled it."""

from typing import Any

import numpy as np

from .inverses import dots, ratio
from .posterior import Observations

_CLOSE = 0.2  # a member that is off its data by this much χ² per datum needs no more correction
_MOST_ITERATIONS = 30
_RESTARTS = 0, 3, 8, 16  # the preconditioner follows the cells that are at a limit
_SECANT_STEPS, _OVERSHOOT = 3, 1.5
_FARTHEST = 1.5  # e-folds by which a correction may move a cell: the bend is known only nearby
_SHIFTS = 5  # then a sixth of the members are still clear of the bound
_MOST_E_FOLDS = 30  # beyond which a bend would overflow, or could not be undone
_NO_BEND = 1e-100


def bent(steps: np.ndarray, bend: np.ndarray | None) -> np.ndarray:
    """(e^(bend δ) − 1)/bend: what data feel that are linear in a power of the property."""
    if bend is None:
        return steps
    safe = np.where(bend == 0, _NO_BEND, bend)[:, None]
    return np.expm1(np.clip(safe * steps, -_MOST_E_FOLDS, _MOST_E_FOLDS)) / safe


def keep_mean(data: Observations, steps: np.ndarray) -> np.ndarray:
    """Shift the steps so that cutting them at the bounds hardly moves their mean.

    Else a background that rests on a bound would gain mass, at the expense of the bodies.
    """
    wanted = data.clip(steps.mean(axis=1, keepdims=True))
    for _ in range(_SHIFTS):
        steps = steps + (wanted - data.clip(steps).mean(axis=1, keepdims=True))
    return steps


def refit(
    data: Observations, steps: np.ndarray, targets: np.ndarray, bend: np.ndarray | None = None
) -> np.ndarray:
    """Move the steps, within the bounds, until ``rows @ bent(steps, bend)`` is near ``targets``."""
    variances = np.mean(steps**2, axis=1, keepdims=True)
    if bend is None:
        return _nearest(data, steps, targets, variances, data.lower[:, None], data.upper[:, None])
    safe = np.where(bend == 0, _NO_BEND, bend)[:, None]
    steps, reach = data.clip(steps), _FARTHEST / abs(safe)
    low, start, high = (bent(data.clip(steps + shift), bend) for shift in (-reach, 0, reach))
    found = _nearest(data, start, targets, variances * (1 + safe * start) ** 2, low, high)
    return data.clip(np.log1p(safe * found) / safe)


def _nearest(
    data: Observations,
    start: np.ndarray,
    targets: np.ndarray,
    variances: np.ndarray,
    low: np.ndarray,
    high: np.ndarray,
) -> np.ndarray:
    """Minimise Σ (y − start)²/variances + |rows y − targets|² for y between two limits.

    The minimum is y = clip(start + variances rowsᵀ z), with z its misfit. Nonlinear conjugate
    gradients find z for all columns at once, with no solve in the space of the model.
    """
    best, enough = np.clip(start, low, high), _CLOSE * data.count
    gradient = targets - data.rows @ best
    least = dots(gradient, gradient)
    todo = np.flatnonzero(least > enough)
    free, y, gradient = start[:, todo], best[:, todo], gradient[:, todo]
    z = direction = last = np.zeros_like(gradient)
    for iteration in range(_MOST_ITERATIONS):
        if not todo.size:
            break
        spread, floor, ceiling = (
            a if a.shape[1] == 1 else a[:, todo] for a in (variances, low, high)
        )
        loose = spread * (y == free)
        if iteration in _RESTARTS:
            inverse, size = _inverse_gram(data.rows, loose.mean(axis=1)), np.zeros(todo.size)
        scaled = inverse @ gradient
        direction = scaled + np.maximum(ratio(dots(scaled, gradient - last), size), 0) * direction
        last, size, pull = gradient, dots(scaled, gradient), data.rows.T @ direction
        slope, own = dots(direction, gradient), dots(direction, direction)
        length = ratio(slope, np.einsum("ij,ij,ij->j", pull, pull, loose) + own)
        change, before = spread * pull, dots(pull, y)
        for step in range(_SECANT_STEPS + 1):  # cells that leave a limit make that too long
            moved = length * change
            moved += free
            y = np.clip(moved, floor, ceiling)
            fall = dots(pull, y) - before + length * own
            if step == _SECANT_STEPS or not (too_long := fall > _OVERSHOOT * slope).any():
                break
            length = np.where(too_long, length * ratio(slope, fall), length)
        free, z, misfits = moved, z + length * direction, targets[:, todo] - data.rows @ y
        gradient, sizes = misfits - z, dots(misfits, misfits)
        going = (dots(gradient, gradient) > enough) & (iteration < _MOST_ITERATIONS - 1)
        if not going.all():
            done = ~going & (sizes < least[todo])
            best[:, todo[done]] = y[:, done]
            parts: Any = todo, size, free, y, z, gradient, direction, last
            todo, size, free, y, z, gradient, direction, last = (a[..., going] for a in parts)
    return best


def _inverse_gram(rows: np.ndarray, variances: np.ndarray) -> np.ndarray:
    cells = np.flatnonzero(variances)
    half = rows[:, cells]
    half *= np.sqrt(variances[cells])
    values, vectors = np.linalg.eigh(half @ half.T)
    return vectors / (np.maximum(values, 0) + 1) @ vectors.T
