"""The corner of the L-curve, from points on it."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

#: The ratio of neighbouring β, and the most points on either side of the first.
_STRIDE, _MOST_POINTS = 2.0, 40
#: A curve that bends less than this has no corner.
_LEAST_BEND = 0.01
#: Past this angle, in radians, the curve heads straight down.
_UPRIGHT = 1.4

#: For a β: how far φ_d, and β φ_m, lie above their least values.
Excess = Callable[[float], tuple[float, float]]
Test = Callable[[float], bool]


@dataclass(frozen=True)
class Corner:
    """The outcome of tracing the curve. It is ``final`` once its linearisation suits the model."""

    curve: np.ndarray
    beta: float
    found: bool
    final: bool


def trace(
    start: float, excess: Excess, is_far: Test, is_flat: Test, interpolates: Test
) -> list[float] | float:
    """Return falling β that span the corner or, if one ``is_far`` before any bend, just that."""
    betas = [start]
    while len(betas) < _MOST_POINTS:
        angles, bends = _shape(betas, excess)
        if _has_levelled(angles, bends):
            break
        if bends.size and angles[-1] > _UPRIGHT and interpolates(betas[-1]):
            break
        if bends.max(initial=0) <= 0 and is_far(betas[-1]):
            return betas[-1]
        betas.append(betas[-1] / _STRIDE)
    while len(betas) < 2 * _MOST_POINTS:
        bends = _shape(betas, excess)[1]
        if bends[0] <= 0 and (bends.max() > _LEAST_BEND or is_flat(betas[0])):
            break
        betas.insert(0, betas[0] * _STRIDE)
    return betas


def sharpest(betas: list[float], excess: Excess) -> tuple[float, bool]:
    """The β at which the curve bends most, and whether that is enough for a corner."""
    bends = _shape(betas, excess)[1]
    sharpness = np.r_[bends[0], bends] + np.r_[bends, bends[-1]]
    return betas[int(np.argmax(sharpness))], bool(sharpness.max() > _LEAST_BEND)


def _shape(betas: list[float], excess: Excess) -> tuple[np.ndarray, np.ndarray]:
    """The angle at each point, whose tangent is β φ_m/φ_d, and the curvature between them."""
    data, model = np.array([excess(beta) for beta in betas]).T + 1e-300
    angles, lengths = np.arctan2(model, data), np.hypot(*np.diff(np.log([model / betas, data])))
    return angles, -np.diff(angles) / np.maximum(lengths, 2 * _LEAST_BEND)


def _has_levelled(angles: np.ndarray, bends: np.ndarray) -> bool:
    """Whether the curve has lost a third of its angle, and now bends far less than it did."""
    turned = (np.maximum.accumulate(angles) - angles).max() > 0.3 * angles.max()
    return bool(angles.size > 3 and turned and bends[-2:].max() < 0.4 * bends.max())
