"""Puts the questions on the ground and its interfaces to the linearised problem of a run."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field, replace

import numpy as np

from .._penalty import in_force, order_of
from ..optimization.prior import Prior
from ..optimization.solver import Solver
from ..tuning import ground, naming
from ..tuning.evidence import CORRELATION, Fit, Trust, fit
from ..tuning.judging import Verdict, patterns_needed
from ..tuning.pooling import panels
from ..tuning.state import State
from .stand_ins import StandIns

#: Beside a strong smallness, the gradient terms can be judged only if they make up this share.
_LEAST_SHARE = 0.5


@dataclass
class Hearing:
    """Compares priors on the good data. It leaves other stand-ins in force than it found."""

    solver: Solver
    terms: StandIns
    sets: list[np.ndarray]
    verdicts: tuple[Verdict, ...]
    _closer: np.ndarray | None = field(default=None, init=False)

    @property
    def _freedom(self) -> float:
        return sum(verdict.freedom for verdict in self.verdicts)

    def closer_model(self, state: State) -> np.ndarray:
        """The convex model whose edges are judged, and from which steps are formed."""
        if self._closer is None:
            self._closer = self.solver.problem.solve(state.beta / ground.CLOSER).model
        return self._closer

    def on_ground(self, state: State) -> State:
        """Name the ground, if any regularization leaves its measures to the data."""
        shaping = self.terms.weak_smallness or self._share_of_gradients() > _LEAST_SHARE
        if self._freedom < ground.ENOUGH_FOR_EITHER or not shaping:
            return state
        dim = self.terms.dim
        namers = naming.NAMERS[: 2 if dim == 1 else None]
        totals = self._totals(state, namers, self.closer_model(state))
        found = naming.find_ground(totals, self._freedom, dim)
        if (share := naming.second_look(totals, self.verdicts, dim)) < 1:
            totals = self._totals(state, namers, self._best_model(state, share / ground.CLOSER))
            second = naming.find_ground(totals, self._freedom, dim)
            if second.recipe and not second.concave:  # quiet data resolve more than their freedom
                found = replace(second, name="graded")
        return replace(state, ground=found)

    def on_interfaces(self, state: State) -> State:
        """Open all interfaces, and close each in turn if the data speak against it."""
        shares, standing = np.full(self.terms.n_interfaces, ground.OPEN), None
        for index in range(shares.size):
            standing = standing or self._evidence(replace(state, interfaces=shares))
            without = np.where(np.arange(shares.size) == index, 1.0, shares)
            evidence = self._evidence(replace(state, interfaces=without))
            beside = self._evidence_beside(replace(state, interfaces=shares), index, standing)
            refuted = ground.refutes(standing, evidence, state.ground)
            if refuted or ground.misses(standing, beside, self._freedom):
                shares, standing = without, evidence
        return replace(state, interfaces=shares)

    def _evidence_beside(
        self, state: State, index: int, standing: ground.Evidence
    ) -> Iterator[ground.Evidence]:
        """The evidence as one interface moves to each side, cell by cell, while it gains."""
        for side in (-1, 1):
            last = standing
            for cells in range(1, ground.FARTHEST + 1):
                with self.terms.interface_moved(index, side * cells):
                    evidence = self._evidence(state)
                yield evidence
                if ground.gain(last, evidence) <= 0:
                    break
                last = evidence

    def on_steps(self, state: State) -> State:
        """If steps are to form, find the model that guides them, and whether its edges move."""
        if state.ground.recipe != "steps":
            return state
        found, guide = state.ground, self.closer_model(state)
        if self.solver.is_nonlinear:
            found = ground.with_moves(found, self._freedom, self.terms.movable_cells(guide))
        return replace(state, ground=found, guide=guide)

    def on_recipe(self, state: State, judge: Callable[[State], State] | None) -> State:
        """If a curvature term is to join, find the prior's strength anew, and keep β's meaning.

        Outliers that passed for steps stand out in smooth ground, so there it may ``judge`` again.
        """
        recipe, concave = ground.RECIPES.get(state.ground.recipe), state.ground.concave
        if not (recipe and recipe.bend and (state.verdicts or not concave)):
            return state
        self.terms.apply(state, recipe)
        self.solver.forget()
        verdicts: tuple[Verdict, ...] = ()
        if judge and not concave:
            state = judge(state)
            verdicts = state.verdicts
        ridges = [verdict.ridge for verdict in verdicts] or self._ridges()
        ratios = (ridge / old.ridge for ridge, old in zip(ridges, self.verdicts, strict=True))
        # A concave measure is as strong as l1 once its steps have formed.
        factor = 1.0 if concave else min(ratios)
        fits = zip(verdicts or state.verdicts, ridges, strict=False)
        verdicts = tuple(replace(verdict, ridge=ridge / factor) for verdict, ridge in fits)
        return replace(state, ground=replace(state.ground, strength=factor), verdicts=verdicts)

    def _ridges(self) -> list[float]:
        """The most probable one for each data set."""
        pairs = zip(panels(self.sets, self.verdicts), self._fits(), strict=True)
        ridges = {k: part.ridge for panel, part in pairs for k in panel.members}
        return [ridges[k] * verdict.scale**2 for k, verdict in enumerate(self.verdicts)]

    def _share_of_gradients(self) -> float:
        model, costs = self.solver.problem.model, np.zeros(2)
        for factor, term in self.solver.objective.model_terms():
            if self.terms.is_open(term):
                costs[min(order_of(term), 1)] += factor * (term(model) - in_force(term).least)
        return float(costs[1] / costs.sum()) if costs.any() else 0.0

    def _best_model(self, state: State, share: float = 1.0) -> np.ndarray:
        """That with the state's interfaces, at a share of its β."""
        self.terms.apply(state)
        self.solver.forget()
        return self.solver.problem.solve(share * state.beta).model

    def _evidence(self, state: State) -> ground.Evidence:
        return ground.Evidence(*self._totals(state, ground.RIVALS, self._best_model(state)))

    def _totals(
        self, state: State, recipes: Iterable[ground.Recipe], model: np.ndarray
    ) -> list[float]:
        """The log evidence of each recipe's prior, with the weights of the model."""
        totals = []
        for recipe in recipes:
            self.terms.apply(state, recipe)
            self.terms.mute_weak_smallness()  # which would make all the priors more alike
            totals.append(sum(part.log_evidence for part in self._fits(model)))
        return totals

    def _fits(self, model: np.ndarray | None = None) -> list[Fit]:
        """The most probable account of each panel, with the weights of ``model`` if given."""
        self.solver.forget()
        sketch = self.solver.finer_sketch(patterns_needed(self.verdicts))
        prior = Prior(self.solver.problem, sketch, lambda order: 0.0, model=model)
        return [
            fit(
                panel.picture(prior.signal, prior.anomaly),
                panel.verdict.heeded,
                Trust(stated=False, least=panel.verdict.noise),
                CORRELATION * panel.verdict.correlated,
            )
            for panel in panels(self.sets, self.verdicts)
        ]
