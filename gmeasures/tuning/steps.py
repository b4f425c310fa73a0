"""How far one step may go, and how exact it must be."""

import numpy as np

from .noise import noise_scale

#: β moves towards a distant aim by this factor at a time, each trial starting from the last.
STRIDE, _MOST_STRIDES = 3.0, 50
#: One linearisation is trusted to take the misfit, or the scatter of the data, down to this share.
#: A linear problem may go further, as only its thresholds must follow.
_TRUSTED_FALL, _LINEAR_FALL = 0.3, 0.15
#: A model is near another that differs from it by less than this share of its structure.
NEAR = 0.2
#: A target is met to this share, and later in a run to more, up to a limit, so that none circles.
_PRECISION, _LOOSENING, _LOOSEST = 0.01, 0.001, 0.06


def ladder(start: float, end: float) -> list[float]:
    """The β from ``start`` towards ``end``, which is left out."""
    rungs = start * STRIDE ** (np.sign(end - start) * np.arange(_MOST_STRIDES))
    return [float(beta) for beta in rungs if (beta - end) * np.sign(start - end) > 0]


def tolerance(iteration: int, way: float = 0.0) -> float:
    """How closely a target must be met: not very, while the model has a long ``way`` to go."""
    far = min(way, NEAR) if way > NEAR / 4 else 0.0
    return max(_PRECISION, min(_LOOSENING * iteration, _LOOSEST), far)


def misfit_sizes(phi_d: float, residuals: np.ndarray, sets: list[np.ndarray]) -> np.ndarray:
    """φ_d, and the scatter of each data set, which outliers do not hold up as they do φ_d."""
    return np.array([phi_d, *(noise_scale(residuals[rows]) for rows in sets)])


def is_far(before: np.ndarray, after: np.ndarray, length: float, linear: bool) -> bool:
    """Whether a size falls too far. After a step of short ``length``, β waits for the model."""
    fall = (_LINEAR_FALL if linear else _TRUSTED_FALL) ** np.sqrt(length)
    return bool(np.any(after < fall * before))


def alike(ours: np.ndarray, theirs: np.ndarray) -> bool:
    """Whether two models fit each datum equally well, to a tenth."""
    typical = np.median(np.abs(ours[ours != 0])) if ours.any() else 0.0
    return bool(np.all(np.abs(ours - theirs) <= 0.1 * (np.abs(ours) + typical)))
