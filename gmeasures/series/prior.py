"""The regularization of a series: one part within each member, and one that ties them."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import scipy.sparse as sp

from .. import _simpeg
from .._penalty import Penalty, as_stated, typical_size
from ..measures import Ekblom, Measure
from ..tuning import thresholds

#: A strength moves by this factor at most in one step.
_STRIDE = 3.0
#: A member is odd if it is this many times further from its neighbours than they are apart.
_ODD = 4.0


@dataclass(frozen=True)
class Shape:
    """The measure of a part if none is stated, and how strong the part is made."""

    power: float
    #: As a share of the typical size.
    threshold: float
    #: What the model may cost for each degree of freedom. MacKay's (1992) rule for the most
    #: probable strength has 1 for all parts together.
    cost: float


#: The gradient and the tie of a change. Most cells do not change at all, which low powers favour.
CHANGE = Shape(0.65, 0.007, 0.7), Shape(0.2, 0.007, 0.25)
#: Those of a line, along which every layer varies a little.
LINE = Shape(0.85, 0.03, 1.2), Shape(0.6, 0.03, 0.45)


@dataclass
class _Term:
    operator: Any
    penalty: Penalty
    weights: np.ndarray
    #: The typical size of what it measures; 0 until a model has shown one.
    size: float = 0.0


class Part:
    """A :class:`StackRegularization` as a Gaussian prior, with the IRLS weights of a model.

    Each measure is scaled to weigh its typical size as a square does. So the ``strength`` is a
    precision, whatever the measure and the units. ``factor`` multiplies the one that is chosen.
    """

    def __init__(
        self, regularization: Any, stated: Measure | None, shape: Shape, factor: float = 1.0
    ) -> None:
        self._stated, self._shape, self.emphasis = stated, shape, factor * shape.cost
        self._terms, zero = [], np.zeros(regularization.nP)
        for alpha, term in _simpeg.terms(regularization):
            if alpha:
                penalty = as_stated(term)
                penalty = replace(penalty, weights=alpha * penalty.weights)
                operator = sp.csr_array(term.f_m_deriv(zero))
                self._terms.append(_Term(operator, penalty, penalty.spread(np.ones(1))))
        self.strength = 1.0
        #: A factor on the weights of each member, or of each pair of neighbours.
        self.shares = np.ones(1)

    @property
    def thresholds(self) -> list[float]:
        measures = (self._measure(term.size, False) for term in self._terms if term.size)
        return [measure.threshold for measure in measures if measure.threshold_name]

    def _penalty(self, term: _Term) -> Penalty:
        weights = self.shares[:, None] * term.penalty.weights.reshape(self.shares.size, -1)
        return replace(term.penalty, weights=weights.ravel())

    def follow(self, x: np.ndarray) -> None:
        """Take the typical sizes from a model."""
        for term in self._terms:
            sizes = term.penalty.sizes(term.operator @ x.ravel())
            term.size = max(typical_size([(sizes, self._penalty(term).weights)]), term.size / 2)

    def reweight(self, x: np.ndarray, wide: bool, blur: float = 0.0) -> None:
        """Find the weights of a model. No size counts as less than ``blur`` times the typical."""
        for term in self._terms:
            if term.size:
                measure, sizes = self._measure(term.size, wide), term.operator @ x.ravel()
                sizes = np.hypot(term.penalty.sizes(sizes), blur * term.size + self._leeway(x))
                weights = measure.weights(sizes) / measure.weights(np.array([term.size]))
                term.weights = self._penalty(term).spread(weights)

    def _leeway(self, x: np.ndarray) -> Any:
        """A size that each entry may have at little cost."""
        return 0.0

    def _measure(self, size: float, wide: bool) -> Measure:
        if wide and self._stated is None:
            return thresholds.for_model(Ekblom(p=1), size, 1.0, True, False, False)[0]
        if self._stated is None:
            return Ekblom(self._shape.power, self._shape.threshold * size)
        return thresholds.for_model(self._stated, size, 1.0, wide, False, False)[0]

    def energy(self, x: np.ndarray) -> float:
        """The weighted sum of squares of a model, at a strength of 1."""
        return float(sum(term.weights @ (term.operator @ x.ravel()) ** 2 for term in self._terms))

    def adapt(self, x: np.ndarray, freedom: float, may_rise: bool) -> None:
        """Move the strength towards that at which the model costs its degrees of ``freedom``."""
        if (energy := self.energy(x)) > 0:
            highest = self.strength * (_STRIDE if may_rise else 1.0)
            wanted = self.emphasis * freedom / energy
            self.strength = float(np.clip(wanted, self.strength / _STRIDE, highest))

    def precision(self) -> Any:
        """The sparse matrix of the prior's sum of squares."""
        total = 0
        for term in self._terms:
            weighted = sp.diags_array(self.strength * term.weights) @ term.operator
            total += term.operator.T.tocsr() @ weighted
        return total

    def pulls(self, count: int, rng: np.random.Generator) -> Any:
        """Random columns whose covariance is the precision."""
        total = 0
        for term in self._terms:
            noise = rng.standard_normal((term.weights.size, count), dtype=np.float32)
            total += term.operator.T @ (np.sqrt(self.strength * term.weights)[:, None] * noise)
        return total


class LateralTie(Part):
    """A tie along which a boundary may slide: beside a jump, neighbours may differ by as much.

    A plain tie would hold every boundary level, and bend the layers' values to make up for it.
    """

    def __init__(self, regularization: Any, *arguments: Any) -> None:
        super().__init__(regularization, *arguments)
        self._jumps = sp.csr_array(regularization.regularization_mesh.cell_gradient).sign()

    def _leeway(self, x: np.ndarray) -> Any:
        beside = (abs(self._jumps).T @ abs(self._jumps @ x.T)).T
        return (beside[1:] + beside[:-1]).ravel() / 2


def odd_members(models: np.ndarray, importance: np.ndarray) -> np.ndarray:
    """Which members are far from both neighbours, although those are alike.

    At an end, the next two members stand for the neighbours.

    >>> odd_members(np.array([[0.0], [1], [9], [2], [3], [20], [21], [22]]), np.ones(1)).nonzero()
    (array([2]),)
    """
    if len(models) < 4:
        return np.zeros(len(models), bool)
    steps, leaps = (abs(models[gap:] - models[:-gap]) @ importance for gap in (1, 2))
    nearest = np.minimum(np.r_[np.inf, steps], np.r_[steps, np.inf])
    return nearest > _ODD * np.maximum(np.r_[steps[1], leaps, steps[-2]], np.median(steps))
