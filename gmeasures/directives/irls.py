"""The directive that owns β, the thresholds and the decision to stop."""

import numbers
import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np
from simpeg import directives
from simpeg.regularization import BaseSparse

from .. import _checks, _simpeg
from ..optimization.descent import Descent, Stop
from ..optimization.gauss_newton import ReweightedGaussNewton
from .epilogue import epilogues
from .noise import noise_scale
from .prediction import InlierMisfit
from .report import HISTORY, Report, judge_data, mean_square
from .rules import Rule, Schedule, Target
from .search import Search
from .thresholds import Thresholds

_LINE = (
    "{:3d}  beta {:8.2e}  phi_d {:8.2e}  phi_m {:8.2e}  chi2 {:<8.3g} of inliers {:<8.3g} "
    "outliers {:<4d} change {:.1%}"
)
_RIVALS = (
    directives.BetaSchedule,
    directives.UpdateIRLS,
    directives.TargetMisfit,
    directives.MultiTargetMisfits,
    directives.MovingAndMultiTargetStopping,
    directives.PairedBetaSchedule,
    directives.PGI_BetaAlphaSchedule,
)


class Sequel(directives.InversionDirective):
    """A directive that goes on where :class:`IRLS` would stop, with steps of its own.

    The run calls these two methods in place of those of IRLS and of its ``Descent``.
    """

    def _steer(self) -> Stop | None:
        raise NotImplementedError

    def _step(self) -> np.ndarray | None:
        raise NotImplementedError


class IRLS(directives.InversionDirective):
    """Choose β and the thresholds that were left out, find the outliers, and stop the run.

    It is the only directive that a robust, blocky inversion needs, and its place in the list
    does not matter. It drives :class:`ReweightedGaussNewton`, which is fastest, or any of SimPEG's
    optimizers. The run ends when the rule is met and the model has settled, and warns if it ends
    otherwise. Ctrl-C ends it with the last accepted model.

    Parameters
    ----------
    target : float or Rule, optional
        A value for φ_d, which each step approaches by a factor of 0.66 (Farquharson & Oldenburg,
        1998, §5.2), or a rule. The default is :class:`InlierMisfit`.
    beta : float or sequence of float, optional
        A β to hold fixed, or one for each iteration. Along such a schedule each step reweights
        once (their §5.3); the last value is then held until the model settles.
    verbose : bool
        Print one line for each iteration, and the outcome.

    Attributes
    ----------
    report : Report
        After a run: the model, its outliers, χ², the noise scale and why the run stopped.
    """

    report: Report | None = None

    def __init__(
        self,
        target: float | Rule | None = None,
        *,
        beta: float | Sequence[float] | None = None,
        verbose: bool = True,
    ) -> None:
        super().__init__(verbose=verbose)
        self.rule = _rule(target, beta)

    def validate(self, directiveList: Any = None) -> bool:
        """Refuse a list in which another directive also steers β or stops at a target."""
        rivals: tuple[type, ...] = _RIVALS
        if isinstance(self.rule, Schedule):
            rivals += (directives.BetaEstimate_ByEig, directives.BetaEstimateMaxDerivative)
        for other in directiveList or ():
            if other is not self and isinstance(other, IRLS):
                raise ValueError(
                    "The run has two IRLS directives, which would both steer beta. Remove one: "
                    "invert makes its own, and passes target= and beta= on to it."
                )
            if isinstance(other, rivals):
                raise ValueError(
                    f"{type(self).__name__} and {type(other).__name__} would both steer beta or "
                    f"stop the run. Remove {type(other).__name__}: IRLS takes target= and beta=."
                )
        return True

    def initialize(self) -> None:
        """Take over the optimizer's loop, for this run only."""
        if any(isinstance(term, BaseSparse) for _, term in _simpeg.terms(self.invProb.reg)):
            warnings.warn(
                "IRLS does not reweight SimPEG's Sparse regularization, which will act as least "
                "squares. Use gmeasures.EkblomRegularization, or UpdateIRLS in place of IRLS.",
                stacklevel=2,
            )
        if not isinstance(self.rule, Schedule | Target):
            for index, (factor, _) in enumerate(_simpeg.terms(self.invProb.dmisfit)):
                if factor == 0:
                    raise ValueError(
                        f"Misfit {index} has a multiplier of 0, so it cannot be fitted to its "
                        "uncertainties. Leave it out of the sum, or give IRLS a number as target."
                    )
        self.report = None
        _simpeg.lend(self, minimize=self._minimize)

    def _minimize(self, evalFunction: Any, model: np.ndarray) -> np.ndarray:
        opt = self.opt
        self._descent = descent = Descent(
            self.invProb, model, isinstance(opt, ReweightedGaussNewton)
        )
        listed = self.inversion.directiveList
        descent.precondition |= any(isinstance(d, directives.UpdatePreconditioner) for d in listed)
        self._thresholds = Thresholds(descent.solver.objective)
        self._memory: dict[str, Any] = {}
        self._history: list[list[float]] = []
        self._beta = 0.0
        sequel = next((d for d in listed if isinstance(d, Sequel)), None)
        steer, step = (sequel._steer, sequel._step) if sequel else (self._steer, descent.step)
        try:
            with _simpeg.lent(opt, printIter=_silence, evalFunction=descent.solver.objective):
                stop = descent.run(steer, self._record, step)
                self.report = self._report(stop)
                for epilogue in epilogues(listed):
                    self.report = epilogue(descent, self.report)
        finally:
            self._thresholds.release()
            del self._descent, self._thresholds
        opt.converged, opt.status = stop.converged, stop.status
        if self.verbose:
            print(self.report)
        if not stop.converged:
            warnings.warn(f"The inversion did not converge: {stop.status}.", stacklevel=5)
        return opt.xc

    def _steer(self) -> Stop | None:
        """Set the thresholds and β for the next step, or say why there is to be none."""
        if self._beta and self.invProb.beta != self._beta:
            raise ValueError(
                "Another directive has changed beta, which IRLS steers. Remove it, or pass a "
                "schedule as beta= or a Rule as target=."
            )
        self._follow()
        return self._choose()

    def _choose(self) -> Stop | None:
        descent, thresholds, problem = self._descent, self._thresholds, self.invProb
        search = Search(descent, self._beta or self._first_beta(), self._memory)
        waiting = isinstance(self.rule, Schedule) and search.iteration < len(self.rule.betas) - 1
        descent.solver.in_unison = waiting
        self._beta = problem.beta = _checks.positive("The rule's beta", self.rule.choose(search))
        if waiting or (
            thresholds.relaxed and not search._is_close(self._beta, self.rule.noise_scale)
        ):
            return None
        if thresholds.relaxed:
            thresholds.unrelax()
            descent.solver.forget()
            descent.gain = np.inf
            if thresholds.saturate:
                # A far higher β would erase whole bodies for good. At a lower one, prediction
                # would seem to improve, as the leverages do not count where the jumps are put.
                self._memory.update(ceiling=30 * self._beta, last_rung=self._beta / 4)
            if np.max(self._memory.get("noise_scale", 1)) <= 1 or self._memory.get("correlated"):
                return self._steer()
            # Outliers may have inflated the noise. Look again before the thresholds widen.
            self._memory["surveyed"] = False
            return self._choose()
        if isinstance(self.rule, Schedule):
            done = descent.at_minimum()
        else:
            steady = self._beta == search.beta
            done = steady and descent.settled(search.trial(self._beta), search._tolerance)
        settled = "; the model has settled" if search.converged else ""
        return Stop(search.converged, search.status + settled) if done else None

    def _follow(self) -> None:
        """Let the thresholds follow the residuals and the model. The slack prevents circling."""
        descent, slack = self._descent, 1.3 + 0.02 * self.opt.iter
        objective, residuals = descent.solver.objective, descent.point.residuals
        lasting = "noise_scale", "correlated", "surveys", "ceiling", "last_rung"
        known = {key: value for key, value in self._memory.items() if key in lasting}
        now = [noise_scale(residuals[rows][objective.used[rows]]) for rows in objective.sets]
        scatter, narrow = np.array(known.get("noise_scale", now)), not known.get("correlated")
        before = self._thresholds.noise
        # At a fixed β a narrow misfit can let go of what a wide one fits, and so on for ever.
        if isinstance(self.rule, Schedule) and self.opt.iter > len(self.rule.betas) + 20:
            scatter = np.maximum(scatter, before)
        if self._thresholds.follow_noise(scatter, self.rule.noise_scale, slack, narrow):
            self._memory = known
            if not narrow:  # a much wider misfit pulls harder, and would overfit at the same β
                self._beta *= max(np.max(self._thresholds.noise / before), 1) ** 0.7
        if self._thresholds.needs_model:
            model = descent.point.model if self._beta else descent.solver.first_guess()
            self._thresholds.follow_model(model, slack + 0.2, min(1, 4 / (self.opt.iter + 1)))
        descent.solver.forget()

    def _first_beta(self) -> float:
        """A β at which the first step is a modest one."""
        if isinstance(self.rule, Schedule):
            return self.rule.betas[0]
        problem = self._descent.solver.problem
        here = problem.here(1.0)
        guess = problem.moved(here, self._descent.solver.first_guess())
        gain, cost = here.phi_d - guess.phi_d, abs(guess.phi_m - here.phi_m)
        beta = gain / cost if gain > 0 and cost > 0 else 1.0
        return Search(self._descent, beta, {})._modest_beta()

    def _record(self) -> None:
        descent, problem = self._descent, self.invProb
        r, objective = descent.point.residuals, descent.solver.objective
        outliers = judge_data(objective, r, self.rule, self._memory)["outliers"]
        row = [problem.beta, problem.phi_d, problem.phi_m]
        row += [mean_square(r[objective.used]), mean_square(r[objective.used & ~outliers])]
        row += [outliers.sum(), descent.solver.change(self.opt.xc, descent.point.model)]
        self._history.append([*row, descent.solver.solves])
        if self.verbose:
            print(_LINE.format(len(self._history), *row), flush=True)

    def _report(self, stop: Stop) -> Report:
        point, solver = self._descent.point, self._descent.solver
        columns = np.reshape(self._history, (-1, len(HISTORY))).T
        history = dict(zip(HISTORY, columns, strict=True))
        return Report(
            model=point.model.copy(),
            predicted=point.predicted,
            residuals=solver.objective.true_residuals(point),
            beta=self.invProb.beta,
            converged=stop.converged,
            status=stop.status,
            history=history | {key: history[key].astype(int) for key in ("n_outliers", "solves")},
            thresholds=self._thresholds.chosen,
            coverage=solver.coverage(),
            curve=self._memory.get("curve", np.empty((0, 3))),
            **judge_data(solver.objective, point.residuals, self.rule, self._memory),
        )

    def get_state(self) -> dict[str, Any]:
        """Return what :class:`Checkpoint` stores of the run in progress."""
        return {
            "beta": self._beta,
            "history": np.reshape(self._history, (-1, len(HISTORY))),
            "memory": self._memory,
            "thresholds": self._thresholds.get_state(),
            "descent": self._descent.get_state(),
        }

    def set_state(self, state: dict[str, Any]) -> None:
        """Take up a run where :meth:`get_state` left it."""
        self._beta, self._history = state["beta"], state["history"].tolist()
        self._memory = state.get("memory", {})
        self._thresholds.set_state(state["thresholds"])
        self._descent.set_state(state["descent"])


def _rule(target: Any, beta: Any) -> Rule:
    if beta is not None:
        if target is not None:
            raise ValueError("Give beta or target, not both: a prescribed beta has no target.")
        betas = tuple(_checks.positive("beta", value) for value in np.ravel(beta).tolist())
        if not betas:
            raise ValueError("beta is an empty schedule. Give at least one value.")
        return Schedule(betas)
    if isinstance(target, numbers.Real):
        return Target(_checks.positive("target", target))
    if not isinstance(target, Rule | None):
        raise TypeError(
            f"target must be a number, or a rule such as gmeasures.LCurve(), not {target!r}."
        )
    return target or InlierMisfit()


def _silence(inLS: bool = False) -> None:
    """Stands in for the optimizer's own table."""
