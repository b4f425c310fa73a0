"""Puts the questions of :mod:`gmeasures.tuning.appeal` to the linearised problem of a run."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..optimization.linearized import Linearized
from ..optimization.prior import Prior
from ..tuning import ground, thresholds
from ..tuning.appeal import FEW, MOST_APPEALS, Outlook, Ruling, appeal
from ..tuning.evidence import Picture, Trust
from ..tuning.judging import patterns_needed
from ..tuning.pooling import Panel, panels
from ..tuning.state import State
from .inquest import Inquest
from .stand_ins import StandIns

#: A prior knows no edges if its flat parts have this many times the typical size.
_NEUTRAL = 100.0


@dataclass
class Appeals:
    """One hearing of each small data set."""

    inquest: Inquest
    terms: StandIns
    state: State

    def hear(self, trust: Trust) -> State:
        """The state with the rulings. If any overturns the judging, the run is to look afresh."""
        state, sets, rulings, again = self.state, self.inquest.sets, {}, False
        for panel in panels(sets, state.verdicts):
            found = self._ruling(panel, trust)
            again |= found.overturns
            for k in panel.members:
                own = np.isin(panel.rows, sets[k])
                upheld = not found.overturns and state.rulings and state.rulings[k].overturns
                ruling = state.rulings[k] if upheld else replace(found, good=found.good[own])
                rulings[k] = replace(ruling, disputed=found.disputed[own], risk=found.risk)
        state = replace(state, rulings=tuple(rulings[k] for k in sorted(rulings)))
        if again:
            return replace(state, appeals=state.appeals + 1, looks=0)
        return replace(state, appeals=MOST_APPEALS)

    def _ruling(self, panel: Panel, trust: Trust) -> Ruling:
        good, heard = ~panel.verdict.outliers, ~self.inquest.blamed(self.state)[panel.rows]
        disputed = np.zeros_like(good)
        if good.size > FEW or not self.inquest.robust[panel.members].all():
            return Ruling(good, False, disputed)
        some = replace(panel, rows=panel.rows[heard], scales=panel.scales[heard])
        outlooks = [self._outlook(problem, some) for problem in self._problems]
        # Sets that are judged as one also dispute the ratios of their noises.
        noise = panel.verdict.noise if len(panel.members) == 1 else 0.0
        found = appeal(outlooks, good[heard], noise, trust)
        good[heard], disputed[heard] = found.good, found.disputed
        return replace(found, good=good, disputed=disputed)

    @cached_property
    def _problems(self) -> list[Linearized]:
        """The problem under the run's own prior and, if that is left to the data, a calmer one."""
        solver = self.inquest.solver
        problems = [solver.problem]
        if self.terms.dim > 1:
            self.terms.apply(self.state, ground.CALM)
            self.terms.mute_weak_smallness()  # to which a basement is improbable
            problems.append(solver.afresh())
            self.terms.apply(self.state)
        return problems

    def _outlook(self, problem: Linearized, panel: Panel) -> Outlook:
        """The picture of some data under even weights."""
        solver = problem.solver
        sketch = solver.finer_sketch(patterns_needed(self.state.verdicts))
        prior = Prior(problem, sketch, lambda order: _NEUTRAL)

        def redrawn(pulls: np.ndarray) -> Picture:
            everywhere = np.bincount(panel.rows, pulls / panel.scales, prior.anomaly.size)
            model = solver.project(prior.best_model(everywhere))
            own = Prior(problem, sketch, thresholds.softness, model=model)
            return panel.picture(own.signal, own.anomaly)

        return Outlook(panel.picture(prior.signal, prior.anomaly), redrawn)
