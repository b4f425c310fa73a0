"""One run under IRLS: what is decided before each step."""

from dataclasses import replace
from functools import partial
from itertools import compress
from typing import Any, Self

import numpy as np

from .. import _checks
from ..optimization.descent import Descent
from ..reasons import Reason, Stop
from ..tuning import thresholds
from ..tuning.appeal import MOST_APPEALS
from ..tuning.conclusions import LET_GO, loses_good_data
from ..tuning.evidence import Trust
from ..tuning.noise import noise_scale
from ..tuning.pooling import balanced
from ..tuning.state import Phase, State, migrated, restored
from .appeals import Appeals
from .findings import Findings
from .ground import Hearing
from .grouping import Grouping
from .inquest import Inquest
from .report import HISTORY, Report
from .rules import CrossValidation, Rule, Schedule
from .search import Inquiry, used_rows
from .stand_ins import StandIns

_LINE = (
    "{:3d}  beta {:8.2e}  phi_d {:8.2e}  phi_m {:8.2e}  chi2 {:<8.3g} of inliers {:<8.3g} "
    "outliers {:<4d} change {:.1%}"
)
#: The run begins to settle once β moves by less than this factor.
_STEADY = 2.0
#: Under a measure that saturates, β then rises by this at most: an erased body never comes back.
_HIGHEST_RISE = 30.0
#: After so many steps of settling a misfit may only widen: a narrow one can let go of what a wide
#: one fits, and so on for ever.
_PATIENCE = 10
#: A run starts afresh under new floors so often at most.
_MOST_FLOORS = 3


class Pilot:
    """Holds the state of a run, and puts stand-ins in force for as long as it is entered."""

    def __init__(self, descent: Descent, rule: Rule, verbose: bool, grouping: Grouping) -> None:
        self.descent, self._rule, self._verbose = descent, rule, verbose
        self._solver, self._objective = descent.solver, descent.solver.objective
        self._grouping, self._first = grouping, descent.point.predicted
        self._terms = StandIns(self._objective)
        self._state = State(self._terms.first)
        self._memory: dict[str, Any] = {}
        self._history: list[list[float]] = []

    def __enter__(self) -> Self:
        self._enforce(self._state)
        return self

    def __exit__(self, *_: object) -> None:
        self._terms.release()

    def steer(self) -> Stop | None:
        """Set the thresholds and β for the next step, or say why there is to be none."""
        if self._state.beta and self.descent.problem.beta != self._state.beta:
            raise ValueError(
                "Another directive has changed beta, which IRLS steers. Remove it, or pass a "
                "schedule as beta= or a Rule as target=."
            )
        if not (self._state.beta or isinstance(self._rule, Schedule)):
            self.descent.level()
        judged = self._state.verdicts and self._state.phase is Phase.APPROACH
        before = self._solver.problem.balance() if judged else 0.0
        self._choose_ratios()
        self._follow_noise()
        self._follow_model()
        beta = self._state.beta or self._first_beta()
        # Under new thresholds, another β holds the model where it is.
        drift = self._solver.problem.balance() / before if judged else 1.0
        self._state = state = replace(self._state, beta=beta * drift)
        if state.moves:
            self._enforce(replace(state, moves=state.moves - 1))
        return None if self._state.moves else self._choose()

    def _choose(self) -> Stop | None:
        descent, rule = self.descent, self._rule
        search = Inquiry(descent, self._state, self._memory, self._judge)
        waiting = isinstance(rule, Schedule) and search.iteration < len(rule.betas) - 1
        self._solver.in_unison = waiting
        beta = descent.problem.beta = _checks.positive("The rule's beta", rule.choose(search))
        if self._loses_good_data(search, beta):
            self._enforce(replace(self._state, holds_on=True))
            return self._choose()
        self._state = state = replace(search.state, beta=beta)
        if waiting or not search.arrived:
            return None
        if state.phase is Phase.APPROACH and (self._terms.change_over or state.verdicts):
            if not self._is_close(search, beta):
                return None
            if self._overturned(search.trust):
                return self._choose()
            if not self._settle(search.trust):
                return None
            return self.steer() if self._floored(search.trust) else self._begin_settling()
        self._state = replace(state, settling=state.settling + 1)
        if state.by_ratio is not None:  # the last step is taken under the misfit as it was stated
            return None
        if isinstance(rule, Schedule):
            done = descent.at_minimum()
        else:
            done = beta == search.beta and descent.settled(search.trial(beta), search.precision)
            if search.converged and state.settling and beta == search.beta:
                promise = self._solver.problem.here(beta).value - search.trial(beta).value
                done |= descent.length * promise < search.trifle and descent.may_end_early()
        if done and search.converged:
            return search.stop.adding(Stop.of(Reason.SETTLED).status)
        return search.stop if done else None

    def _loses_good_data(self, search: Inquiry, beta: float) -> bool:
        """Whether a misfit whose threshold is ours has overruled the judging."""
        state, free = search.state, self._terms.lets_go & self._terms.automatic
        if state.phase is Phase.APPROACH or state.holds_on:
            return False
        parts = compress(zip(state.verdicts, search.sets, strict=False), free)
        return any(loses_good_data(v, search.trial(beta).residuals[rows]) for v, rows in parts)

    def _overturned(self, trust: Trust | None) -> bool:
        """Hear the appeals. If one succeeds, the run approaches anew under its ruling."""
        if trust is None or self._state.appeals >= MOST_APPEALS:
            return False
        self._state = Appeals(self._inquest, self._terms, self._state).hear(trust)
        return not self._state.looks

    def _floored(self, trust: Trust | None) -> bool:
        """Look for floors that the uncertainties lack. Under new ones, the run starts afresh."""
        state = self._state
        if trust is None or state.floored >= _MOST_FLOORS:
            return False
        floors = self._inquest.floors(state, trust)
        if np.array_equal(floors, self._objective.floors):
            return False
        self._objective.emphasis = np.ones(floors.size)
        state = State(self._terms.first, floors=floors, floored=state.floored + 1)
        self._measure(None)
        self._add_floors(state)
        self._enforce(state)
        return True

    def _settle(self, trust: Trust | None) -> bool:
        """Ask the data about the ground and the interfaces, and put the final measures in force.

        Returns False if the convex model must first follow the interfaces.
        """
        state, terms, inquest = self._state, self._terms, self._inquest
        if terms.bends or terms.n_interfaces:
            judged = state if state.verdicts else inquest.judge(state, Trust(False, least=0.0))
            state = replace(state, suspects=judged.suspects)
            hearing = Hearing(self._solver, terms, inquest.sets, judged.verdicts)
            if state.interfaces is None:
                state = hearing.on_interfaces(hearing.on_ground(state))
                if np.any(state.interfaces != 1):
                    self._enforce(state)
                    return False
            state = hearing.on_steps(state)
            state = hearing.on_recipe(state, partial(inquest.judge, trust=trust) if trust else None)
        ceiling = _HIGHEST_RISE * state.beta if terms.saturate or state.ground.concave else np.inf
        self._enforce(replace(state, phase=Phase.SETTLE, ceiling=ceiling))
        self.descent.gain = np.inf
        self._follow_noise()
        return True

    def _begin_settling(self) -> Stop | None:
        """Steps are formed from the guide. While its edges move, β stays as it is."""
        state = self._state
        if state.ground.moves:
            self._enforce(replace(state, moves=state.ground.moves))
        if state.guide is not None:
            self._solver.problem.begin_at(state.guide, state.beta)
        return None if self._state.moves else self._choose()

    def _is_close(self, search: Inquiry, beta: float) -> bool:
        """Whether neither β nor the model has far to go, and no datum is about to be fitted."""
        if search.state.verdicts and search.state.looks < 2:  # the first was from afar
            return False
        if self.descent.settled(trial := search.trial(beta)):
            return search.converged or beta == search.beta or bool(search.state.verdicts)
        steady = search.converged and abs(np.log(beta / search.beta)) < np.log(_STEADY)
        gains = np.abs(search.here.residuals) - np.abs(trial.residuals)
        scatter = max(noise_scale(trial.residuals[rows]) for rows in search.sets)
        scale = max(scatter, self._rule.noise_scale(scatter))
        missed = (np.abs(search.here.residuals) > LET_GO * scale) & ~self.suspects()
        still = gains[missed].max(initial=0) <= scale
        return bool(steady and still and search.is_near(beta))

    def _add_floors(self, state: State) -> None:
        if state.floors is not None:
            self._solver.set_floors(state.floors)
            self.descent.point = self._objective.at(self.descent.point.model)

    def _enforce(self, state: State) -> None:
        self._state = state
        self._terms.apply(state)
        # Bad data have no say in what is chosen, nor in the model if the threshold is left to us.
        aside = self._terms.automatic | (self._terms.robust & (state.phase is Phase.APPROACH))
        flags = [verdict.outliers & a for verdict, a in zip(state.verdicts, aside, strict=False)]
        self._objective.set_aside(self._inquest.on_all_data(flags) if flags else None)
        if len(set(self._objective.multipliers)) == 1:
            self._objective.emphasis = balanced(self._objective.emphasis, state.verdicts)
        self._solver.forget()

    @property
    def _inquest(self) -> Inquest:
        return Inquest(self._solver, used_rows(self.descent), self._terms.robust, self._grouping)

    def _judge(self, trust: Trust) -> State:
        self._enforce(self._inquest.judge(self._state, trust, first=not self._state.looks))
        self._follow_noise()
        return self._state

    def _choose_ratios(self) -> None:
        """Under a rule that judges, a nonlinear run approaches by ratios."""
        state, objective, point = self._state, self._objective, self.descent.point
        judges = isinstance(self._rule, CrossValidation) and state.phase is Phase.APPROACH
        suits = judges and self._solver.is_nonlinear
        self._measure(chosen if suits and (chosen := objective.comparable(point)).any() else None)

    def _measure(self, by_ratio: np.ndarray | None) -> None:
        if by_ratio is not None or self._state.by_ratio is not None:
            self._state = replace(self._state, by_ratio=by_ratio)
            self._solver.set_by_ratio(by_ratio)
            self.descent.point = self._objective.at(self.descent.point.model)

    def _follow_noise(self) -> None:
        """Let the threshold of each misfit follow its noise or, while that is more, its scatter."""
        state, terms, old = self._state, self._terms, self._state.scales.noise
        residuals, good = self.descent.point.residuals, ~self.suspects()
        scatter = [noise_scale(residuals[rows[good[rows]]]) for rows in used_rows(self.descent)]
        new = thresholds.misfit_scales(
            np.array(self._memory.get("noise_scale", scatter)),
            np.array([verdict.noise for verdict in state.verdicts] or 0.0),
            terms.lets_go & (state.phase is Phase.SETTLE and not state.holds_on),
            self._rule.noise_scale,
        )
        change = thresholds.differ(old, new, self.descent.opt.iter) | ((new == 1) & (old != 1))
        change &= terms.automatic & (new > (old if state.settling > _PATIENCE else 0))
        if change.any():
            for key in self._memory.keys() - {"noise_scale"}:
                del self._memory[key]
            scales = replace(state.scales, noise=np.where(change, new, old))
            corner = state.corner and replace(state.corner, final=False)
            self._enforce(replace(state, scales=scales, corner=corner))

    def _follow_model(self) -> None:
        """Let the thresholds of the model terms follow the model, until the run settles."""
        state, scales = self._state, self._state.scales
        if self._terms.need_model and state.phase is Phase.APPROACH:
            model = self.descent.point.model if state.beta else self._solver.first_guess()
            sizes = np.array([scales.jumps, scales.amplitudes]), np.array(self._terms.sizes(model))
            jumps, amplitudes = thresholds.follow(*sizes, self.descent.opt.iter)
            self._enforce(
                replace(state, scales=replace(scales, jumps=jumps, amplitudes=amplitudes))
            )

    def _first_beta(self) -> float:
        """A β at which the first step is a modest one."""
        if isinstance(self._rule, Schedule):
            return self._rule.betas[0]
        here = self._solver.problem.here(1.0)
        guess = self._solver.problem.moved(here, self._solver.first_guess())
        gain, cost = here.phi_d - guess.phi_d, abs(guess.phi_m - here.phi_m)
        state = replace(self._state, beta=gain / cost if gain > 0 and cost > 0 else 1.0)
        return Inquiry(self.descent, state, {}, self._judge).modest_beta()

    @property
    def _findings(self) -> Findings:
        return Findings(self.descent, self._rule, self._state, self._memory, self._inquest)

    def suspects(self) -> np.ndarray:
        """The data that the rule has judged to be bad."""
        return self._findings.suspects()

    def record(self) -> None:
        """Add the step that has just been taken to the history."""
        self._history.append(row := self._findings.row())
        if self._verbose:
            print(_LINE.format(len(self._history), *row), flush=True)

    def report(self, stop: Stop) -> Report:
        """What the run has found, in terms of the misfit as it was stated."""
        coverage = self._solver.coverage()
        self._measure(None)
        return self._findings.report(stop, self._history, self._first, coverage, self._terms.chosen)

    def get_state(self) -> dict[str, Any]:
        """What a resumed run needs to take the same steps."""
        return {
            "state": self._state.stored(),
            "history": np.reshape(self._history, (-1, len(HISTORY))),
            "memory": self._memory,
            "descent": self.descent.get_state(),
        }

    def set_state(self, stored: dict[str, Any]) -> None:
        if "state" in stored:
            state, self._memory = restored(stored["state"]), stored.get("memory", {})
        else:
            state, self._memory = migrated(stored)
        self._history = stored["history"].tolist()
        self._add_floors(state)
        self._objective.set_by_ratio(state.by_ratio)
        self.descent.set_state(stored["descent"])
        self._enforce(state)
