"""What every misfit and every model term has in common: a weighted sum of a measure."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from .measures import L2, Measure, checked_measure


@dataclass(frozen=True)
class Penalty:
    """The function Σ w ρ(size) of a vector x.

    A size is one entry of x or, with ``groups``, the root of a weighted sum of squared entries:
    the length of a gradient, or of the residuals of one source.
    """

    measure: Measure
    weights: np.ndarray
    groups: Any = None  # sparse, one row per size

    def sizes(self, x: np.ndarray) -> np.ndarray:
        return x if self.groups is None else np.sqrt(self.groups @ (x * x))

    def __call__(self, x: np.ndarray) -> float:
        return float(self.weights @ self.measure(self.sizes(x)))

    @property
    def least(self) -> float:
        """The value at x = 0, which is not zero for every measure."""
        return float(self.weights.sum() * self.measure(np.zeros(1))[0])

    def spread(self, values: np.ndarray) -> np.ndarray:
        """Carry one weighted value per size to the entries of x."""
        weighted = self.weights * values
        return weighted if self.groups is None else self._members @ weighted

    @cached_property
    def _members(self) -> Any:
        return self.groups.T

    def reweighting(self, x: np.ndarray) -> np.ndarray:
        """The diagonal of R, for which the gradient is R x."""
        return self.spread(self.measure.weights(self.sizes(x)))


def typical_size(parts: Iterable[tuple[np.ndarray, np.ndarray]]) -> float:
    """The geometric mean of (sizes, weights), each size also weighted by itself: flats add none."""
    total = logarithms = 0.0
    for values, weights in parts:
        sizes = np.abs(values)
        total += weights @ sizes
        logarithms += weights * sizes @ np.log(sizes, out=np.zeros_like(sizes), where=sizes > 0)
    return float(np.exp(logarithms / total)) if total else 0.0


class MeasuredTerm:
    """An objective function that applies a measure to a vector.

    For the length of a run, and no longer, :class:`IRLS` may put a stand-in in force: the
    measure with its threshold filled in, or a convex one, and a factor that keeps the balance.
    """

    _measure: Measure
    _stand_in: tuple[Measure, float] | None = None

    @property
    def measure(self) -> Measure:
        """The measure ρ, as it was stated."""
        return self._measure

    @measure.setter
    def measure(self, value: Measure) -> None:
        self._measure = checked_measure("measure", value)

    @property
    def _unit(self) -> float:
        """The factor that turns a size into the units of the model, or of one residual."""
        return 1.0

    @property
    def _least_squares(self) -> bool:
        """Whether the term is a plain sum of squares, whose curvature needs no x."""
        return self._stand_in is None and type(self.measure) is L2

    def _weighting(self) -> tuple[np.ndarray, Any]:
        """The weights and the groups of the penalty."""
        raise NotImplementedError

    def _unattended(self) -> Measure:
        """The measure in force when no directive fills in a threshold that was left out."""
        return self.measure

    def _penalty(self) -> Penalty:
        measure, factor = self._stand_in or (self._unattended(), 1.0)
        weights, groups = self._weighting()
        return Penalty(measure, weights if factor == 1 else factor * weights, groups)


# What the rest of the package may ask of a term. These are functions so that they do not become
# public members of the misfits and regularizations.


def in_force(term: MeasuredTerm) -> Penalty:
    """The penalty that a term applies now, with its stand-in if it has one."""
    return term._penalty()


def as_stated(term: MeasuredTerm) -> Penalty:
    """The penalty that a term applies when no directive attends to it."""
    return Penalty(term._unattended(), *term._weighting())


def unit_of(term: MeasuredTerm) -> float:
    """The factor that turns a term's sizes into the units of the model, or of one residual."""
    return term._unit


def order_of(term: MeasuredTerm) -> int:
    """The order of the spatial derivative that a model term measures."""
    return getattr(term, "_order", 0)


def stand_in(term: MeasuredTerm, measure: Measure | None, factor: float = 1.0) -> None:
    """Put ``factor`` × ``measure`` in force in place of the stated measure; None ends that."""
    term._stand_in = None if measure is None else (measure, factor)
