"""What a run says of itself: a row of history after each step, and a report after the last."""

from dataclasses import dataclass
from itertools import zip_longest
from typing import Any

import numpy as np

from ..optimization.descent import Descent
from ..reasons import Reason, Stop
from ..tuning.conclusions import (
    in_dispute,
    in_hindsight,
    on_pull,
    on_signs,
    under_floors,
    unexplained,
)
from ..tuning.evidence import Trust
from ..tuning.judging import QUIETEST, Verdict, patterns_needed
from ..tuning.noise import beyond_noise, noise_scale
from ..tuning.state import State
from .inquest import Inquest
from .report import HISTORY, Report, mean_square
from .rules import InlierMisfit, Rule


@dataclass(frozen=True)
class Findings:
    """A run as it stands. The ``memory`` of a user's rule overrules what was judged."""

    descent: Descent
    rule: Rule
    state: State
    memory: dict[str, Any]
    inquest: Inquest

    def suspects(self) -> np.ndarray:
        """The data that the rule has judged to be bad."""
        if "outliers" in self.memory:
            return self.memory["outliers"]
        return self.inquest.on_all_data(verdict.outliers for verdict in self.state.verdicts)

    def _doubtful(self, verdicts: tuple[Verdict, ...]) -> np.ndarray | bool:
        return self.inquest.on_all_data(v.doubtful for v in verdicts) if verdicts else True

    def _missed(self) -> tuple[np.ndarray, np.ndarray]:
        """The noise of each data set, and the data that the model misses by more than noise."""
        parts = [self.descent.point.residuals[rows] for rows in self.inquest.sets]
        found = [verdict.noise for verdict in self.state.verdicts] or map(noise_scale, parts)
        noise = np.array(self.memory.get("noise_scale", list(found)))
        shares = [np.where(v.outliers, QUIETEST, 1.0) for v in self.state.verdicts]
        scales = [
            np.maximum(share * self.rule.noise_scale(scale), scale)
            for scale, share in zip_longest(noise, shares, fillvalue=1.0)
        ]
        return noise, self.inquest.on_all_data(map(beyond_noise, parts, scales))

    def row(self) -> list[float]:
        """The ``HISTORY`` of the step that has just been taken."""
        problem, point, solver = self.descent.problem, self.descent.point, self.descent.solver
        outliers = self._missed()[1] & self._doubtful(self.state.verdicts)
        outliers |= self.inquest.blamed(self.state)
        residuals, used = solver.objective.as_stated(point.differences), solver.objective.used
        row = [problem.beta, problem.phi_d, problem.phi_m, mean_square(residuals[used])]
        row += [mean_square(residuals[used & ~outliers]), outliers.sum()]
        return [*row, solver.change(self.descent.opt.xc, point.model), solver.solves]

    def _believed(self, stop: Stop, outliers: np.ndarray, first: np.ndarray) -> Stop:
        """The end of the run, unless the residuals speak against it."""
        objective = self.descent.solver.objective
        residuals = objective.as_stated(self.descent.point.differences)
        if isinstance(self.rule, InlierMisfit) and self.descent.solver.is_nonlinear:
            good = (rows[~outliers[rows]] for rows in self.inquest.sets)
            stop = unexplained(stop, [residuals[rows] for rows in good])
        observed = np.hstack([misfit.data.dobs for misfit in objective.misfits])
        return on_signs(stop, first[objective.used], observed[objective.used])

    def _weights(self) -> tuple[np.ndarray, np.ndarray]:
        """The share of a full weight that each datum has, and the number of its data set."""
        objective, residuals = self.descent.solver.objective, self.descent.point.residuals
        weights, data_set = np.zeros(residuals.size), np.full(residuals.size, -1)
        for k, (rows, penalty) in enumerate(
            zip(objective.sets, objective.data_penalties(), strict=True)
        ):
            full = penalty.reweighting(0 * residuals[rows])
            weights[rows] = penalty.reweighting(residuals[rows]) / np.where(full > 0, full, 1)
            data_set[rows] = np.where(objective.used[rows], k, -1)
        return weights, data_set

    def _with_doubts(self, stop: Stop, unchecked_outliers: np.ndarray) -> Stop:
        """Say where a run that has converged could have sorted the data otherwise."""
        if stop.converged and (count := unchecked_outliers.sum()):
            stop = stop.adding(
                f"the other data hardly check {count} of the outliers, so a small, strong body "
                "could be their cause"
            )
        rulings = self.state.rulings
        disputed = self.inquest.on_all_data(ruling.disputed for ruling in rulings)
        return in_dispute(stop, disputed, max((ruling.risk for ruling in rulings), default=0.0))

    def report(
        self, stop: Stop, rows: list, first: np.ndarray, coverage: np.ndarray, chosen: np.ndarray
    ) -> Report:
        """An outlier is a datum that both the model and the other data contradict.

        ``rows`` are the history, ``first`` is the starting model's data, and ``chosen`` are the
        thresholds that were left out.
        """
        point, solver, inquest = self.descent.point, self.descent.solver, self.inquest
        (noise, missed), objective, state = self._missed(), solver.objective, self.state
        able = solver.has_sensitivity and all(part.size for part in inquest.sets)
        if not state.verdicts and stop.converged and able:
            state = inquest.judge(state, Trust(stated=True, least=1.0))
        verdicts = state.verdicts
        suspects = inquest.on_all_data(verdict.outliers for verdict in verdicts)
        lone = inquest.on_all_data(verdict.unchecked for verdict in verdicts)
        blamed = self._doubtful(verdicts) if stop.converged or not verdicts else suspects
        outliers = missed & self.memory.get("outliers", blamed) | inquest.blamed(state)
        weights, data_set = self._weights()
        history = dict(zip(HISTORY, np.reshape(rows, (-1, len(HISTORY))).T, strict=True))
        history |= {key: history[key].astype(int) for key in ("n_outliers", "solves")}
        ignored = inquest.on_all_data(~verdict.heeded for verdict in self.state.verdicts)
        stop = on_pull(self._believed(stop, outliers, first), ignored & (weights > 0), outliers)
        blames = stop.reason is Reason.NOISIER or suspects.any()
        if objective.floors.any():
            stop = under_floors(stop, objective.floors)
        else:
            stop = in_hindsight(stop, history["chi2_inliers"], history["n_outliers"])
        if blames and patterns_needed(verdicts) > solver.finest_rank:
            stop = stop.adding("a larger memory_budget might find less noise, or fewer outliers")
        stop = self._with_doubts(stop, lone & outliers)
        curve = state.corner.curve if state.corner else np.empty((0, 3))
        return Report(
            model=point.model.copy(),
            predicted=point.predicted,
            residuals=objective.true_residuals(point),
            outliers=outliers,
            unchecked=(lone | suspects) & ~outliers,
            weights=weights,
            data_set=data_set,
            noise_scales=noise,
            noise_floors=objective.floors,
            beta=self.descent.problem.beta,
            converged=stop.converged,
            status=stop.status,
            reason=stop.reason,
            history=history,
            thresholds=chosen,
            coverage=coverage,
            suspect_groups=inquest.grouping.reasons(state.suspects),
            ground=state.ground.name,
            ignored_interfaces=np.flatnonzero(state.interfaces == 1),
            curve=self.memory.get("curve", curve),
        )
