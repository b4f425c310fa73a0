"""Newton steps that keep a model within its bounds."""

from dataclasses import replace

import numpy as np

from .sparse_solvers import with_diagonal
from .systems import Curvature
from .workspace import Workspace

_MOST_PASSES = 3


def free_cells(solver: Workspace, model: np.ndarray, gradient: np.ndarray) -> np.ndarray:
    """The cells that are not pressed against a bound."""
    low, high = model <= solver.lower, model >= solver.upper
    return ~((low & (gradient >= 0)) | (high & (gradient <= 0)))


def bounded_step(
    solver: Workspace, model: np.ndarray, gradient: np.ndarray, curvature: Curvature
) -> tuple[np.ndarray, np.ndarray, float]:
    """Return a downhill step δ within the bounds, A δ, and the decrease that Newton promises."""
    free, sensitivity = free_cells(solver, model, gradient), curvature.sensitivity
    low, high = solver.lower - model, solver.upper - model
    if solver.bounded:  # a cell slows as it nears the bound it heads for (Coleman & Li, 1996)
        room = np.where(gradient > 0, -low, high)
        brake = np.abs(gradient) / np.where(room > 0, 2 * room, np.inf)
        curvature = replace(curvature, sparse=with_diagonal(curvature.sparse, brake))
    newton, seen = solver.newton(curvature, free, -gradient)
    step, promise = newton, -float(gradient @ newton) / 2
    for passes in range(_MOST_PASSES + 1):
        outside = (step < low) | (step > high)
        if not outside.any():
            break
        free, step = free & ~outside, np.clip(step, low, high)
        seen, push = sensitivity.times(step), curvature.model_times(step)
        gain = -gradient @ step - (push @ step + curvature.data @ seen**2) / 2
        if gain > 0.3 * promise or passes == _MOST_PASSES:
            break
        # Clipping has spoilt the step. Pin those cells, and solve again for the others.
        push += sensitivity.transpose_times(curvature.data * seen)
        more, more_seen = solver.newton(curvature, free, -gradient - push)
        step, seen = step + more, seen + more_seen
    if promise > 0 and gradient @ step >= 0:  # a short enough projection always leads downhill
        shorter = (np.clip(newton * 0.25**k, low, high) for k in range(20))
        step = next((step for step in shorter if gradient @ step < 0), np.zeros_like(step))
        seen = sensitivity.times(step)
    return step, seen, promise
