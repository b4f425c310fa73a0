"""What a rule for β may ask of the run."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from ..optimization.descent import Descent
from ..optimization.linearized import Trial
from ..reasons import Reason, Stop
from ..tuning import steps
from ..tuning.beta import Aim, find_beta, rebalance
from ..tuning.evidence import Trust
from ..tuning.judging import Verdict
from ..tuning.state import MOST_LOOKS, Phase, State

Judge = Callable[[Trust], State]

#: A β this many times higher is as good as infinite.
_STIFF = 1e4
#: A model whose structure costs this share of its misfit cannot fit like one that has none.
_WORTH = 0.5
#: Data sets are weighted anew at most so often, for those that share a model would trade for ever.
_MOST_REBALANCING = 4
#: With more unknowns than this a trial is dear. It then starts from its solution under an earlier
#: verdict, and on a linear problem a long first step costs less than more trials.
_DEAR = 5000


class Search:
    """The state of a run before one step, as a :class:`Rule` sees it.

    Attributes
    ----------
    beta : float
        The β of the last step, or a high first guess.
    iteration : int
        The number of steps taken.
    here : Trial
        The present model and its true residuals.
    sets : list of numpy.ndarray
        For each data set, the indices of its data that carry weight.
    memory : dict
        Arrays and numbers that the rule keeps between steps. :class:`Checkpoint` stores it, and
        it is emptied when the misfit's threshold changes. The report takes ``"outliers"`` (one
        boolean per datum), ``"noise_scale"`` (one per data set) and ``"curve"`` from it.
    status : str
        What the rule has achieved, in words, should the run end here.
    converged : bool
        A rule that cannot reach its aim sets this to False.
    """

    def __init__(self, descent: Descent, state: State, memory: dict[str, Any]) -> None:
        self._solver, self._ceiling = descent.solver, state.ceiling
        self.beta, self.memory, self.iteration = state.beta, memory, descent.opt.iter
        self.here = self._solver.problem.here(self.beta)
        self.sets = used_rows(descent)
        self.status, self.converged = "the rule keeps beta", True

    def trial(self, beta: float) -> Trial:
        """Solve the linearised problem at ``beta``. It needs no simulation if J is stored."""
        return self._solver.problem.solve(beta)

    def beta_for(
        self, function: Callable[[Trial], float], target: float, lowest: float = 0
    ) -> float:
        """Return the β ≥ ``lowest`` at which a positive, rising ``function`` meets ``target``.

        If it never does, return the nearest β past which the function stops changing.
        """
        return self._find(self._aim(function, target, lowest), self.beta)

    def _aim(self, function: Callable[[Trial], float], target: float, lowest: float) -> Aim:
        def gap(beta: float) -> float:
            return float(np.log(max(function(self.trial(beta)) / target, 1e-300)))

        way = 0.0 if self._solver.linear else self._way(self.trial(max(self.beta, lowest)))
        tolerance = steps.tolerance(self.iteration, way)
        return Aim(gap, tolerance, lowest, max(self._ceiling, lowest))

    def _find(self, aim: Aim, start: float) -> float:
        return find_beta(aim, start, self._is_flat, self._solver.problem.trials)

    def _way(self, trial: Trial) -> float:
        return self._solver.change(self.here.model, trial.model)

    def _is_flat(self, beta: float) -> bool:
        data, model = self._solver.problem.excess(self.trial(beta))
        if len(self.sets) == 1 and model > _WORTH * data:  # it has bought a fit, at that price
            return False
        ours, stiffer = self.trial(beta).residuals, self.trial(_STIFF * beta).residuals
        return any(steps.alike(ours[rows], stiffer[rows]) for rows in self.sets if rows.size)


class Inquiry(Search):
    """The search that rules are really given. Our own ask more of it than is promised to users."""

    def __init__(
        self, descent: Descent, state: State, memory: dict[str, Any], judge: Judge
    ) -> None:
        super().__init__(descent, state, memory)
        self.descent, self.solver, self.state, self._judge = descent, descent.solver, state, judge
        #: Whether the β that was chosen is the rule's aim, and not just a stage on the way.
        self.arrived = True
        #: By what share the misfit may still change in a model that counts as settled.
        self.precision = steps.tolerance(self.iteration)
        #: A step that lowers Φ by less than this is not worth taking.
        self.trifle = 0.0
        #: What the rule knows of the noise, if it has had the data judged.
        self.trust: Trust | None = None
        self._conclusion: Stop | None = None

    aim, is_flat = Search._aim, Search._is_flat

    def judge(self, trust: Trust) -> tuple[Verdict, ...]:
        """What each data set says of itself. It is asked anew until the run begins to settle."""
        self.trust = trust
        open_minded = self.state.phase is Phase.APPROACH and self.state.looks < MOST_LOOKS
        if open_minded or not self.state.verdicts:
            solved = self.solver.problem.trials if self.here.model.size > _DEAR else {}
            self.state = self._judge(trust)
            for beta, trial in solved.items():
                self.solver.problem.begin_at(trial.model, beta)
            self.here = self.solver.problem.here(self.beta)
        return self.state.verdicts

    def pulls(self, rows: np.ndarray) -> bool:
        """Whether any of these data has weight."""
        problem = self.solver.problem
        parts = zip(problem.penalties[: problem.n_sets], problem.vectors, strict=False)
        return bool(np.hstack([penalty.reweighting(r) for penalty, r in parts])[rows].any())

    def conclude(self, stop: Stop) -> None:
        """Say what the rule has achieved, should the run end here."""
        self._conclusion, self.status, self.converged = stop, stop.status, stop.converged

    @property
    def stop(self) -> Stop:
        """The conclusion, as far as a user's rule has not overruled it."""
        if self._conclusion and self._conclusion.converged == self.converged:
            return replace(self._conclusion, status=self.status)
        return Stop.of(Reason.RULE_MET if self.converged else Reason.RULE_FAILED, self.status)

    def meet(self, aims: list[Aim], start: float) -> float:
        """Return the lowest β that any data set needs, and weigh down the sets that need more."""
        objective, betas = self.solver.objective, np.array([self._find(a, start) for a in aims])
        free = len(set(objective.multipliers)) == 1 and self.state.rebalanced < _MOST_REBALANCING
        if not free or (factors := rebalance(aims, betas)) is None:
            return float(betas.min())
        emphasis = objective.emphasis * factors
        objective.emphasis = emphasis / emphasis.max()
        self.state, self.arrived = replace(self.state, rebalanced=self.state.rebalanced + 1), False
        self.solver.forget()
        return float(betas.min() / emphasis.max())

    def is_far(self, beta: float) -> bool:
        """Whether a trial asks more of the linearisation, or of the thresholds, than is safe."""
        trial, problem = self.trial(beta), self.solver.problem
        least = sum(penalty.least for penalty in problem.penalties[: problem.n_sets])
        before, after = (
            steps.misfit_sizes(t.phi_d - least, t.residuals, self.sets) for t in (self.here, trial)
        )
        far = steps.is_far(before, after, self.descent.length, self.solver.linear)
        return far and not self.descent.settled(trial)

    def is_near(self, beta: float) -> bool:
        """Whether the linearisation and the thresholds of this model also suit a trial."""
        return self._way(trial := self.trial(beta)) < steps.NEAR or self.descent.settled(trial)

    def modest_beta(self) -> float:
        """A β near the present one at which a first step neither stands still nor leaps."""
        if self.is_flat(self.beta):  # as a guess is that came from the model term's null space
            flat = self.trial(self.beta).residuals
            ladder = steps.ladder(self.beta, 0)
            return next(
                (b for b in ladder if not steps.alike(self.trial(b).residuals, flat)), self.beta
            )
        if self.solver.objective.is_linear and self.here.model.size > _DEAR:
            return self.beta
        ladder = steps.ladder(self.beta, np.inf)
        return next((b for b in ladder if not self.is_far(b) or self.is_flat(b)), self.beta)


def used_rows(descent: Descent) -> list[np.ndarray]:
    """For each data set, the indices of its data that carry weight."""
    objective = descent.solver.objective
    return [rows.start + np.flatnonzero(objective.used[rows]) for rows in objective.sets]
