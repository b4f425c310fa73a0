"""Puts the questions about the data, of :mod:`gmeasures.tuning`, to the linearised problem."""

from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np

from ..optimization.prior import Prior
from ..optimization.solver import Solver
from ..tuning import thresholds
from ..tuning.evidence import Picture, Trust
from ..tuning.floor import Readings, best_floor, in_question
from ..tuning.groups import judge_groups, judge_without
from ..tuning.judging import USUAL_PATTERNS, Verdict, likelier, patterns_needed, verdict_on
from ..tuning.pooling import judge_together, linked
from ..tuning.state import State
from .grouping import Grouping

#: A finer picture finds more freedom, so it gets this many times the columns that seem needed.
_AHEAD = 1.2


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

    def floors(self, state: State, trust: Trust) -> np.ndarray:
        """For each data set, the floor that its uncertainties lack; zero if there is none."""
        solver, objective = self.solver, self.solver.objective
        floors, prior = objective.floors.copy(), None
        observed = np.hstack([misfit.data.dobs for misfit in objective.misfits])
        for k, (rows, verdict) in enumerate(zip(self.sets, state.verdicts, strict=True)):
            stated = objective.stated_errors(k)
            if stated is not None and (floors[k] or in_question(stated, verdict, trust)):
                sketch = solver.finer_sketch(patterns_needed(state.verdicts))
                prior = prior or Prior(solver.problem, sketch, thresholds.softness)
                picture = Picture(prior.signal[rows], prior.anomaly[rows])
                readings = Readings(observed[rows], stated, floors[k], picture, verdict.heeded)
                floors[k] = best_floor(readings, trust, not solver.is_nonlinear)
        return floors

    def blamed(self, state: State) -> np.ndarray:
        """Whether each datum belongs to a bad group."""
        return self.grouping.blamed(state.suspects, self.sets, self.solver.objective.used.size)

    def on_all_data(self, flags: Iterable[np.ndarray]) -> np.ndarray:
        """The flags of each set, laid end to end. A datum that carries no weight has none."""
        everywhere = np.zeros(self.solver.objective.used.size, bool)
        for rows, part in zip(self.sets, flags, strict=False):
            everywhere[rows] = part
        return everywhere

    def _judge(self, state: State, trust: Trust, first: bool, bounded: bool) -> State:
        solver, sets, blamed = self.solver, self.sets, self.blamed(state)
        residuals = solver.problem.here(1.0).residuals
        joined = linked(solver.sensitivity.seen) if len(sets) > 1 else []
        ruled = {k: ruling for k, ruling in enumerate(state.rulings) if ruling.overturns}
        lone = set(range(len(sets))).difference(*joined)
        most = min(
            solver.finest_rank, *solver.sensitivity.shape, USUAL_PATTERNS if first else np.inf
        )
        rank = min(patterns_needed(state.verdicts), USUAL_PATTERNS)
        while True:
            sketch = solver.finer_sketch(rank)
            prior = Prior(solver.problem, sketch, thresholds.softness, bounded)
            # Once a model has been fitted with all of A, what it could not explain is no detail.
            detail = prior.detail if first else 0.0
            pictures = [Picture(prior.signal[rows], prior.anomaly[rows], detail) for rows in sets]
            cases = [
                (picture, residuals[rows], trust, robust)
                for picture, rows, robust in zip(pictures, sets, self.robust, strict=True)
            ]
            verdicts = [
                verdict_on(pictures[k], ruled[k].good, replace(trust, most=ruled[k].most_noise))
                if k in ruled and k in lone
                else judge_without(*cases[k], blamed[rows])
                for k, rows in enumerate(sets)
            ]
            if len(sketch.rows) >= min(needed := patterns_needed(tuple(verdicts)), most):
                break
            rank = 2 * len(sketch.rows) if first else int(_AHEAD * needed)
        # From far off, a strong body under an electrode or a station looks like a fault in it.
        if bounded and self.grouping.names and not (first and state.by_ratio is not None):
            suspects = list(state.suspects or ((),) * len(sets))
            for k in set(range(len(sets))) - ruled.keys():
                groups = self.grouping.within(sets[k], solver.objective)
                verdicts[k], suspects[k] = judge_groups(*cases[k], groups, verdicts[k], suspects[k])
            state = replace(state, suspects=tuple(suspects))
        for members in joined:
            rows = np.hstack([sets[k] for k in members])
            whole = Picture(prior.signal[rows], prior.anomaly[rows], detail)
            alone = {k: verdicts[k] for k in members}
            for k, verdict in zip(members, self._together(state, whole, alone, trust), strict=True):
                verdicts[k] = replace(verdict, panel=members[0])
        return replace(state, verdicts=tuple(verdicts))

    def _together(
        self, state: State, whole: Picture, alone: dict[int, Verdict], trust: Trust
    ) -> list[Verdict]:
        """The verdicts on some sets as one panel, in place of those on each ``alone``."""
        rows = np.hstack([self.sets[k] for k in alone])
        robust = np.hstack([np.full(self.sets[k].size, self.robust[k]) for k in alone])
        residuals, blamed = self.solver.problem.here(1.0).residuals[rows], self.blamed(state)[rows]
        rulings = [ruling for k, ruling in enumerate(state.rulings) if k in alone]

        def judge(picture: Picture, scales: np.ndarray) -> Verdict:
            if any(ruling.overturns for ruling in rulings):
                return verdict_on(picture, np.hstack([ruling.good for ruling in rulings]), trust)
            return judge_without(picture, residuals / scales, trust, robust, blamed)

        return judge_together(whole, list(alone.values()), trust, judge)
