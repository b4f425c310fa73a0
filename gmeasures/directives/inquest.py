"""Puts the questions about the data, of :mod:`gmeasures.tuning`, to the linearised problem."""

from dataclasses import dataclass, replace

import numpy as np

from ..optimization.prior import Prior
from ..optimization.solver import Solver
from ..tuning import thresholds
from ..tuning.appeal import FEW, Outlook, Ruling, appeal
from ..tuning.evidence import Picture, Trust
from ..tuning.groups import judge_groups, judge_without
from ..tuning.judging import USUAL_PATTERNS, likelier, patterns_needed, verdict_on
from ..tuning.state import State
from .grouping import Grouping

#: A finer picture finds more freedom, so it gets this many times the columns that seem needed.
_AHEAD = 1.2
#: A prior knows no edges if its flat parts have this many times the typical size.
_NEUTRAL = 100.0


@dataclass(frozen=True)
class Inquest:
    """Judges the data of the ``sets``, of which those that are ``robust`` allow for outliers."""

    solver: Solver
    sets: list[np.ndarray]
    robust: np.ndarray
    grouping: Grouping

    def judge(self, state: State, trust: Trust, first: bool = False) -> State:
        """Renew the verdicts and the suspects. The ``first`` look is from far off, and is rough.

        Before data are blamed for what a bound forbids, they are judged without the bounds.
        """
        state = self._judge(state, trust, first, bounded=True)
        if self.solver.on_bounds and any(v.outliers.any() or v.noise > 1 for v in state.verdicts):
            free = self._judge(state, trust, first, bounded=False)
            state = replace(state, verdicts=likelier(state.verdicts, free.verdicts))
        return state

    def hear_appeals(self, state: State, trust: Trust) -> State:
        """Hold the sorting of each small data set against its rivals."""
        blamed, rulings = self.blamed(state), []
        for rows, robust, verdict in zip(self.sets, self.robust, state.verdicts, strict=True):
            good, heard = ~verdict.outliers, ~blamed[rows]
            ruling = Ruling(good.copy(), False, np.zeros_like(good))
            if robust and rows.size <= FEW:
                found = appeal(self._outlook(state, rows[heard]), good[heard], trust)
                ruling.good[heard], ruling.disputed[heard] = found.good, found.disputed
                ruling = replace(ruling, overturns=found.overturns)
            rulings.append(ruling)
        return replace(state, rulings=tuple(rulings))

    def blamed(self, state: State) -> np.ndarray:
        """Whether each datum belongs to a bad group."""
        return self.grouping.blamed(state.suspects, self.sets, self.solver.objective.used.size)

    def _outlook(self, state: State, rows: np.ndarray, model: np.ndarray | None = None) -> Outlook:
        """The picture of some data under the weights of a model or, with none, under even ones."""
        sketch = self.solver.finer_sketch(patterns_needed(state.verdicts))
        softness = thresholds.softness if model is not None else lambda order: _NEUTRAL
        prior = Prior(self.solver, sketch, softness, model=model)

        def redrawn(pulls: np.ndarray) -> Outlook:
            everywhere = np.bincount(rows, pulls, prior.anomaly.size)
            return self._outlook(state, rows, self.solver.project(prior.best_model(everywhere)))

        return Outlook(Picture(prior.signal[rows], prior.anomaly[rows]), redrawn)

    def _judge(self, state: State, trust: Trust, first: bool, bounded: bool) -> State:
        solver, sets, blamed = self.solver, self.sets, self.blamed(state)
        residuals = solver.problem.here(1.0).residuals
        ruled = {k: ruling.good for k, ruling in enumerate(state.rulings) if ruling.overturns}
        most = min(
            solver.finest_rank, *solver.sensitivity.shape, USUAL_PATTERNS if first else np.inf
        )
        rank = min(patterns_needed(state.verdicts), USUAL_PATTERNS)
        while True:
            sketch = solver.finer_sketch(rank)
            prior = Prior(solver, sketch, thresholds.softness, bounded)
            # Once a model has been fitted with all of A, what it could not explain is no detail.
            detail = prior.detail if first else 0.0
            pictures = [Picture(prior.signal[rows], prior.anomaly[rows], detail) for rows in sets]
            cases = [
                (picture, residuals[rows], trust, robust)
                for picture, rows, robust in zip(pictures, sets, self.robust, strict=True)
            ]
            verdicts = [
                verdict_on(pictures[k], ruled[k], trust)
                if k in ruled
                else judge_without(*cases[k], blamed[rows])
                for k, rows in enumerate(sets)
            ]
            if len(sketch.rows) >= min(needed := patterns_needed(tuple(verdicts)), most):
                break
            rank = 2 * len(sketch.rows) if first else int(_AHEAD * needed)
        if bounded and self.grouping.names:
            suspects = list(state.suspects or ((),) * len(sets))
            for k in set(range(len(sets))) - ruled.keys():
                groups = self.grouping.within(sets[k], solver.objective)
                verdicts[k], suspects[k] = judge_groups(*cases[k], groups, verdicts[k], suspects[k])
            state = replace(state, suspects=tuple(suspects))
        return replace(state, verdicts=tuple(verdicts))
