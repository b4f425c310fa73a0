"""Puts the stand-ins that the tuning chooses in force in an objective's terms."""

from typing import Any

import numpy as np
from simpeg.regularization import WeightedLeastSquares

from .._penalty import MeasuredTerm, as_stated, in_force, order_of, stand_in, typical_size, unit_of
from ..measures import L2
from ..optimization.objective import Objective
from ..regularization.general import has_weak_smallness
from ..tuning import thresholds
from ..tuning.state import Phase, Scales, State

#: Gradient terms alone smear the source of a potential field down to the bottom. So where weights
#: make some cells this many times cheaper than others, a weak smallness term gets this α instead.
_DEPTH_WEIGHTED, _COMPACT_ALPHA = 3.0, 6.0


class StandIns:
    """The terms of one run. A family is the terms of one regularization."""

    def __init__(self, objective: Objective) -> None:
        self._linear = objective.is_linear
        self._misfits = {
            k: m for k, m in enumerate(objective.misfits) if isinstance(m, MeasuredTerm)
        }
        families: dict[int, list[Any]] = {}
        for _, term in objective.model_terms():
            if isinstance(term, MeasuredTerm):
                parent = getattr(term, "parent", None)
                key = id(parent if isinstance(parent, WeightedLeastSquares) else term)
                families.setdefault(key, []).append(term)
        self._families = list(families.values())
        model_terms = [term for family in self._families for term in family]
        self._terms = [*self._misfits.values(), *model_terms]
        self._bent = {id(term) for term in self._terms if not term.measure.convex}
        #: For each data set: whether its threshold was left out, and whether it lets go of data.
        self.automatic = np.array([_is_automatic(misfit) for misfit in objective.misfits])
        self.lets_go = np.array([id(misfit) in self._bent for misfit in objective.misfits])
        #: Whether some model term is not convex, and whether some needs the scale of the model.
        self.saturate = any(id(term) in self._bent for term in model_terms)
        self.need_model = self.saturate or any(map(_is_automatic, model_terms))
        #: Whether anything changes as the run begins to settle.
        self.change_over = self.need_model or bool(self._bent)
        #: For each data set, whether its measure allows for outliers.
        self.robust = [isinstance(m, MeasuredTerm) and m.measure != L2() for m in objective.misfits]
        unknown = np.zeros(len(self._families))
        self.first = Scales(np.ones(len(objective.misfits)), unknown, unknown)

    def sizes(self, model: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The typical jump between cells, and departure from the reference, of each family."""

        def typical(terms: list[Any]) -> float:
            parts = [(as_stated(term), term.f_m(model), unit_of(term)) for term in terms]
            return typical_size((p.sizes(x) * unit, p.weights) for p, x, unit in parts)

        jumps = [typical([t for t in f if order_of(t)]) or typical(f) for f in self._families]
        amplitudes = [typical([t for t in f if not order_of(t)]) for f in self._families]
        return np.array(jumps), np.array(amplitudes)

    def apply(self, state: State) -> None:
        """Put in force what suits the scales and the phase."""
        scales, wide = state.scales, state.phase is Phase.APPROACH
        for k, misfit in self._misfits.items():
            convex, stated = wide and self.lets_go[k], as_stated(misfit).measure
            stand_in(misfit, *thresholds.for_misfit(stated, scales.noise[k], convex))
        for k, family in enumerate(self._families if scales.jumps.all() else ()):
            alpha = self._alpha(family)
            # A weak smallness is weighed against the jumps, and any other by its own size.
            own = scales.jumps[k] if _is_weak(family) else scales.amplitudes[k]
            sizes = [(scales.jumps[k] if order_of(t) else own) / unit_of(t) for t in family]
            strength = self._strength(k, sizes, scales.jumps)
            for term, size in zip(family, sizes, strict=True):
                smallness = isinstance(term.parent, WeightedLeastSquares) and not order_of(term)
                factor, held = alpha if smallness else 1.0, smallness and not _is_weak(family)
                kind = {"wide": wide, "shapes": held or factor > 1, "held": held}
                stand_in(term, *thresholds.for_model(term.measure, size, factor * strength, **kind))

    def release(self) -> None:
        """Leave every term as it was stated."""
        for term in self._terms:
            stand_in(term, None)

    def _strength(self, k: int, sizes: list[float], jumps: np.ndarray) -> float:
        """That of the family's first stated term, or else of the l1 norm of its jumps."""
        family, first = self._families[k], self._families[0][0]
        for term, size in zip(family, sizes, strict=True):
            if not term.measure.automatic:
                return thresholds.strength_of(term.measure, size)
        if family[0].mapping is first.mapping or len(set(first.mapping.shape)) == 1:
            return 1 / jumps[k]
        # A second property has other units, so its typical jump costs what the first one's does.
        weight, own_weight = (as_stated(term).weights.mean() for term in (first, family[0]))
        return jumps[0] * weight / own_weight / jumps[k] ** 2

    def _alpha(self, family: list[Any]) -> float:
        """The factor on an ``alpha_s`` that was left out, where a weak one will not do."""
        smallness = family[0]
        if not has_weak_smallness(smallness.parent):
            return 1.0
        if not _is_weak(family):  # it is then the very point of the regularization
            return 1 / smallness.parent.alpha_s
        weights = as_stated(smallness).weights / smallness.regularization_mesh.vol
        potential = self._linear and weights.max() > _DEPTH_WEIGHTED * weights.min()
        return max(_COMPACT_ALPHA / smallness.parent.alpha_s, 1.0) if potential else 1.0

    @property
    def chosen(self) -> np.ndarray:
        """The threshold in force in each misfit, then in each model term; NaN if it has none."""
        measures = [in_force(term).measure for term in self._terms]
        return np.array([m.threshold if m.threshold_name else np.nan for m in measures])


def _is_automatic(term: Any) -> bool:
    return isinstance(term, MeasuredTerm) and term.measure.automatic


def _is_weak(family: list[Any]) -> bool:
    """Whether a smallness is there only to support gradient terms that are not plain squares."""
    sharp = any(order_of(term) and term.measure != L2() for term in family)
    return sharp and has_weak_smallness(family[0].parent)
