"""Puts the stand-ins that the tuning chooses in force in an objective's terms."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
from simpeg.regularization import WeightedLeastSquares

from .._penalty import MeasuredTerm, as_stated, in_force, order_of, stand_in, typical_size, unit_of
from ..measures import L2
from ..optimization.objective import Objective
from ..regularization.general import has_weak_smallness, is_bending, let_bend, open_curvature
from ..regularization.interfaces import FREE
from ..regularization.terms import forget_operators
from ..regularization.total import TotalCurvature, TotalGradient
from ..tuning import ground, thresholds
from ..tuning.state import Phase, Scales, State

#: Gradient terms alone smear the source of a potential field down to the bottom. So where weights
#: make some cells this many times cheaper than others, a weak smallness term gets this α instead.
_DEPTH_WEIGHTED, _COMPACT_ALPHA = 3.0, 6.0
#: On a fine mesh it gets less: this many cell widths over the width of the mesh.
_MOST_COMPACTION = 100.0
#: The share for which a muted term counts. A convex curvature term rounds off steps for good, and
#: so is muted where it only stands in for one that would allow them.
_MUTED = 1e-3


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
        regs = [family[0].parent for family in self._families]
        #: The curvature terms of the regularizations whose measures are left to the data.
        self.bends = [bend for bend in map(open_curvature, regs) if bend is not None]
        self.dim = max((bend.regularization_mesh.dim for bend in self.bends), default=0)
        slopes = [term for term in model_terms if order_of(term) == 1 and self.is_open(term)]
        # In a volume, a measure that follows the edges would take too much memory.
        able = self.dim == 2 and all(isinstance(term, TotalGradient) for term in slopes)
        self._movable = slopes if able else []
        self._cut = [family for family in self._families if _is_cut(family)]
        self.n_interfaces = sum(len(family[0].interfaces) for family in self._cut)
        #: For each data set: whether its threshold was left out, and whether it lets go of data.
        self.automatic = np.array([_is_automatic(misfit) for misfit in objective.misfits])
        self.lets_go = np.array([id(misfit) in self._bent for misfit in objective.misfits])
        #: Whether some model term is not convex, and whether some needs the scale of the model.
        self.saturate = any(id(term) in self._bent for term in model_terms)
        self.need_model = self.saturate or any(map(_is_automatic, model_terms))
        #: Whether anything changes as the run begins to settle.
        self.change_over = self.need_model or bool(self._bent) or bool(self._cut)
        #: For each data set, whether its measure allows for outliers.
        self.robust = np.array([_is_robust(misfit) for misfit in objective.misfits])
        unknown = np.zeros(len(self._families))
        self.first = Scales(np.ones(len(objective.misfits)), unknown, unknown)

    def sizes(self, model: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The typical jump between cells, and departure from the reference, of each family."""

        def typical(terms: list[Any]) -> float:
            parts = [(as_stated(term), term.f_m(model), unit_of(term)) for term in terms]
            return typical_size((p.sizes(x) * unit, p.weights) for p, x, unit in parts)

        # The curvature of a step grows as the cells shrink, and so is no measure of its height.
        slopes = [[t for t in f if order_of(t) and not _is_bend(t)] for f in self._families]
        jumps = [typical(s) or typical(f) for s, f in zip(slopes, self._families, strict=True)]
        amplitudes = [typical([t for t in f if not order_of(t)]) for f in self._families]
        return np.array(jumps), np.array(amplitudes)

    def apply(self, state: State, recipe: ground.Recipe | None = None) -> None:
        """Put in force what suits the state, or a ``recipe`` that is only being tried."""
        self._tie(state)
        self._guide(state.guide if state.moves else None)
        scales, wide = state.scales, state.phase is Phase.APPROACH
        for k, misfit in self._misfits.items():
            convex = self.lets_go[k] and (wide or (state.holds_on and self.automatic[k]))
            stated = as_stated(misfit).measure
            stand_in(misfit, *thresholds.for_misfit(stated, scales.noise[k], convex))
        for k, family in enumerate(self._families if scales.jumps.all() else ()):
            alpha = self._alpha(family)
            # A weak smallness is weighed against the jumps, and any other by its own size.
            own = scales.jumps[k] if _is_weak(family) else scales.amplitudes[k]
            sizes = [(scales.jumps[k] if order_of(t) else own) / unit_of(t) for t in family]
            strength = self._strength(k, sizes, scales.jumps)
            strength *= state.ground.strength if self.is_open(family[0]) and not wide else 1.0
            for term, size in zip(family, sizes, strict=True):
                smallness = isinstance(term.parent, WeightedLeastSquares) and not order_of(term)
                factor, held = alpha if smallness else 1.0, smallness and not _is_weak(family)
                kind = {"wide": wide, "shapes": held or factor > 1, "held": held}
                kind["curvature"] = order_of(term) > 1
                factor *= _MUTED if wide and _is_bend(term) and id(term) in self._bent else 1.0
                stand_in(term, *thresholds.for_model(term.measure, size, factor * strength, **kind))
            if self.is_open(family[0]) or _is_cut(family):
                found = ground.RECIPES.get(state.ground.recipe)
                found = ground.MOVING if state.moves else found
                settled = found if self.is_open(family[0]) and not wide else None
                self._follow(recipe or settled, family, scales.jumps[k], strength)

    def movable_cells(self, model: np.ndarray) -> float:
        """How many cells lie on the edges of a model; none if the terms cannot follow edges."""
        return sum(term.edge_cells(model) for term in self._movable)

    def mute_weak_smallness(self) -> None:
        """Until the next :meth:`apply`, let a weak smallness count for next to nothing."""
        for family in self._families if self.weak_smallness else ():
            if self.is_open(family[0]):
                penalty = in_force(family[0])
                factor = penalty.weights.sum() / as_stated(family[0]).weights.sum()
                stand_in(family[0], penalty.measure, _MUTED * factor)

    def _follow(
        self, recipe: ground.Recipe | None, family: list[Any], jump: float, strength: float
    ) -> None:
        """Give a family's gradient terms the recipe's measure, and its curvature term if open."""
        shares = [(term, 1.0) for term in family if order_of(term) == 1]
        if (bend := open_curvature(family[0].parent)) is not None:
            let_bend(bend.parent, bool(recipe and recipe.bend))
            shares.append((bend, recipe.bend if recipe else 0.0))
        for term, share in shares:
            if isinstance(term, TotalGradient | TotalCurvature):
                term.layering = recipe.layering if recipe else 1.0
            if recipe:
                stand_in(term, *recipe.stand_in(jump / unit_of(term), share * strength))

    def _guide(self, model: np.ndarray | None) -> None:
        for term in self._movable:
            term.follow(model)

    def _tie(self, state: State | None) -> None:
        """Keep each interface closed until the data have accepted it. With no state, free it."""
        shares = np.full(self.n_interfaces, FREE if state is None else 1.0)
        if state is not None and state.interfaces is not None:
            shares = state.interfaces
        for family in self._cut:
            known = family[0].interfaces
            own, shares = np.split(shares, [len(known)])
            if not np.array_equal(own, known.shares):
                known.shares = own
                _cut_anew(family)

    @contextmanager
    def interface_moved(self, index: int, cells: int) -> Iterator[None]:
        """Move one interface to either side by so many cells, for the length of a trial."""
        family, own = [(f, k) for f in self._cut for k in range(len(f[0].interfaces))][index]
        known = family[0].interfaces
        try:
            known.offsets = cells * known.one_cell(family[0].regularization_mesh, own)
            _cut_anew(family)
            yield
        finally:
            known.offsets = None
            _cut_anew(family)

    def is_open(self, term: Any) -> bool:
        """Whether a term belongs to a regularization whose measures are left to the data."""
        return open_curvature(getattr(term, "parent", None)) is not None

    @property
    def weak_smallness(self) -> bool:
        """Whether there are such regularizations, and none has more than a weak smallness."""
        families = [family for family in self._families if self.is_open(family[0])]
        return bool(families) and all(_is_weak(f) and self._alpha(f) == 1 for f in families)

    def release(self) -> None:
        """Leave every term as it was stated."""
        self._tie(None)
        self._guide(None)
        for term in (*self._terms, *self.bends):
            stand_in(term, None)
        for family in self._families:
            self._follow(None, family, 0.0, 0.0)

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
        volumes = smallness.regularization_mesh.vol
        weights = as_stated(smallness).weights.reshape(-1, volumes.size) / volumes
        most = _MOST_COMPACTION / smallness.regularization_mesh.dim**2
        potential = self._linear and weights.max() > _DEPTH_WEIGHTED * weights.min()
        return max(min(_COMPACT_ALPHA / smallness.parent.alpha_s, most), 1.0) if potential else 1.0

    @property
    def chosen(self) -> np.ndarray:
        """The threshold in force in each misfit, then in each model term; NaN if it has none."""
        terms = [*self._terms, *(bend for bend in self.bends if is_bending(bend.parent))]
        measures = [in_force(term).measure for term in terms]
        return np.array([m.threshold if m.threshold_name else np.nan for m in measures])


def _is_cut(family: list[Any]) -> bool:
    return bool(getattr(family[0], "interfaces", None))


def _cut_anew(family: list[Any]) -> None:
    for term in family[0].parent.objfcts:
        forget_operators(term)


def _is_bend(term: Any) -> bool:
    return isinstance(term, TotalCurvature)


def _is_automatic(term: Any) -> bool:
    return isinstance(term, MeasuredTerm) and term.measure.automatic


def _is_robust(misfit: Any) -> bool:
    return isinstance(misfit, MeasuredTerm) and misfit.measure != L2()


def _is_weak(family: list[Any]) -> bool:
    """Whether a smallness is there only to support gradient terms that are not plain squares."""
    sharp = any(order_of(term) and term.measure != L2() for term in family)
    return sharp and has_weak_smallness(family[0].parent)
