"""The uniform change that brings a starting model near its data.

Data that are many times too large or too small are nowhere near linear in the model. A step from
there buries strong, false bodies where no later step can see them. But the logarithms of such data
are nearly linear in the model's level, so that is put right first.
"""

from dataclasses import dataclass

import numpy as np

from .objective import Objective
from .ratios import FAINT
from .workspace import Workspace

#: A start is levelled if that brings the typical datum nearer by this logarithm of a factor.
_FAR = np.log(2)
#: From further off than this the data may have passed a peak, so that their slope misleads.
_LOST = np.log(5)
#: The level is corrected so often at most, and while that promises so much.
_MOST_SHIFTS, _WORTH = 4, 0.05
#: A datum near a change of sign has any slope, so none counts for more than this quantile.
_STEEP = 0.8


def levelled(solver: Workspace, start: np.ndarray) -> np.ndarray:
    """Return ``start`` plus a constant, within the bounds; or itself, unless it is far off."""
    objective = solver.objective
    if objective.is_linear:
        return start
    observed = _in_deviations(objective, start) - objective.at(start).differences
    clear = objective.used & (abs(observed) > FAINT)
    if clear.sum() <= objective.used.sum() / 2:
        return start
    sizes = _Sizes(solver, clear, observed[clear])
    with np.errstate(all="ignore"):
        model, distance = start, (first := sizes.distance(start))
        if _LOST < first < np.inf:
            leap = first / np.quantile(abs(sizes.slopes(start)), _STEEP)
            distance, model = sizes.nearest(start, leap * np.array([-2, -1, 1, 2]), first)
        for _ in range(_MOST_SHIFTS if _FAR < first < np.inf else 0):
            gaps, slopes = sizes.gaps(model), sizes.slopes(model)
            shift = _least_absolute(gaps, slopes)
            promise = distance - abs(gaps + shift * slopes).mean()
            if not promise > (_FAR if model is start else _WORTH):
                break
            before, (distance, model) = distance, sizes.nearest(model, [shift], distance)
            if distance == before:
                break
    return model if first - distance > _FAR else start


@dataclass(frozen=True)
class _Sizes:
    """The logarithm of each predicted datum over the observed one, for the ``clear`` data."""

    solver: Workspace
    clear: np.ndarray
    observed: np.ndarray

    def gaps(self, model: np.ndarray) -> np.ndarray:
        return np.log(abs(_in_deviations(self.solver.objective, model)[self.clear] / self.observed))

    def slopes(self, model: np.ndarray) -> np.ndarray:
        objective, ones = self.solver.objective, np.ones(model.size)
        rises = [objective.times(k, model, ones) for k in range(len(objective.sets))]
        return (np.hstack(rises) / _in_deviations(objective, model))[self.clear]

    def distance(self, model: np.ndarray) -> float:
        """The mean size of the gaps; infinite if the model cannot be simulated."""
        solved = np.isfinite(model).all() and self.solver.objective(model, False, False) < np.inf
        return float(abs(self.gaps(model)).mean()) if solved else np.inf

    def nearest(
        self, model: np.ndarray, shifts: np.ndarray | list[float], distance: float
    ) -> tuple[float, np.ndarray]:
        """The least distance and its model, among one of known distance and its shifted copies."""
        others = (self.solver.project(model + shift) for shift in shifts)
        rivals = [(distance, model), *((self.distance(other), other) for other in others)]
        return min(rivals, key=lambda rival: rival[0])


def _in_deviations(objective: Objective, model: np.ndarray) -> np.ndarray:
    parts = zip(objective.weightings, objective.sets, strict=True)
    return np.hstack([weighting @ objective.at(model).predicted[rows] for weighting, rows in parts])


def _least_absolute(gaps: np.ndarray, slopes: np.ndarray) -> float:
    """The c at which Σ |gaps + c slopes| is least: a weighted median."""
    weights = np.minimum(abs(slopes), np.quantile(abs(slopes), _STEEP))
    order = np.argsort(roots := -gaps / slopes)
    return float(roots[order][np.argmax(np.cumsum(weights[order]) >= weights.sum() / 2)])
