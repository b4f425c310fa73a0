"""SimPEG's iteration, for any of its optimizers, with a way out of every failure."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.sparse.linalg import LinearOperator
from simpeg.optimization import BFGS, GaussNewton, InexactGaussNewton, ProjectedGNCG

from .. import _simpeg
from .._threads import one_blas_pool
from ..reasons import Reason, Stop
from .level import levelled
from .linearized import Trial
from .solver import Solver

# A model has settled when a full step would change it by less than this ...
_SETTLED_CHANGE = 0.01
# ... or would lower Φ by less than this share.
_SETTLED_DECREASE = 2e-3
# An optimizer that gains less than this share of what the solver's step promised yields the next.
_KEEPING_UP = 0.5
# A step is taken if it delivers this share of its promise.
_DELIVERED = 0.1


Steer = Callable[[], Stop | None]
Step = Callable[[], np.ndarray | None]


class Descent:
    """One run of the optimizer of an inverse problem. It calls all of SimPEG's hooks."""

    def __init__(self, problem: Any, model: np.ndarray, own_steps: bool) -> None:
        """With ``own_steps``, the solver gives every step, and not only after a stall."""
        self.problem, self.opt = problem, problem.opt
        # SimPEG's GaussNewton cannot factorise its own Hessian, and the solver's step is the same.
        exact = type(self.opt).findSearchDirection is GaussNewton.findSearchDirection
        self.own_steps = own_steps or exact
        self.solver = Solver(problem, model)
        self.point = self.solver.objective.at(self.solver.start)
        #: The length of the last step, as a share of the one proposed, and its relative gain.
        self.length, self.gain = 1.0, np.inf
        #: Whether conjugate gradients in one of SimPEG's optimizers get the solver's help.
        self.precondition = _simpeg.own_preconditioner(self.opt) is None
        self._stalled = self._foreign = False

    def run(self, steer: Steer, record: Callable[[], None], step: Step | None = None) -> Stop:
        """Iterate until ``steer``, which comes before each ``step``, gives a reason to stop."""
        opt, objective = self.opt, self.solver.objective
        opt.evalFunction = objective
        opt.startup(self.solver.start)
        opt.f = objective(opt.xc, False, False)
        try:
            with one_blas_pool():
                stop = self._iterate(steer, record, step or self.step)
        except KeyboardInterrupt:
            stop = Stop.of(Reason.INTERRUPTED)
            opt.xc = self.point.model
        except FloatingPointError as error:
            stop = Stop.of(Reason.NOT_FINITE, error)
            opt.xc = self.point.model
        self.problem.model, self.problem.dpred = opt.xc, self.point.predicted
        opt.finish()
        if isinstance(opt, BFGS) and self.problem.init_bfgs:
            opt.bfgsH0 = None  # it is made anew for each run, and would not pickle
        return stop

    def _iterate(self, steer: Steer, record: Callable[[], None], step: Step) -> Stop:
        opt, objective = self.opt, self.solver.objective
        while True:
            opt.doStartIteration()
            self.point = objective.at(opt.xc)
            self.solver.move_to(opt.xc)
            stop = steer()
            opt.f = objective(opt.xc, False, False)
            if stop:
                return stop
            if opt.iter >= opt.maxIter:
                return Stop.of(Reason.ITERATIONS, opt.iter)
            model = step()
            if model is None:
                objective(opt.xc, False, False)
                cause = f" ({objective.fault})" if objective.fault else ""
                return Stop.of(Reason.NO_STEP, cause)
            self.point = objective.at(model)
            record()
            opt.doEndIteration(model)
            if opt.stopNextIteration:
                self.point = objective.at(opt.xc)
                return Stop.of(Reason.CUT_SHORT)

    def level(self) -> None:
        """Begin from a better level if the start is far off, and no limit on steps forbids it."""
        opt, solver = self.opt, self.solver
        step = (model := levelled(solver, opt.xc)) - opt.xc
        if step.any() and np.array_equal(opt.scaleSearchDirection(step), step):
            opt.xc = solver.start = model
        self.point = solver.objective.at(opt.xc)
        solver.move_to(opt.xc)

    def settled(self, trial: Trial, precision: float = 0.01) -> bool:
        """Whether the step to ``trial`` would change the misfit by less than ``precision``, and
        the model by nothing that matters."""
        problem = self.solver.problem
        decrease, data = self._promise(trial), problem.excess(problem.here(trial.beta))[0]
        if self.length < 1:  # then the linearisation promises more than the simulation gives
            decrease = min(decrease, self.gain)
        change = self.solver.change(problem.model, trial.model)
        still = decrease <= _SETTLED_DECREASE or change <= _SETTLED_CHANGE
        shift = abs(problem.excess(trial)[0] - data) * self.length
        return still and (shift <= precision * data or decrease <= 1e-7)

    def may_end_early(self) -> bool:
        """Whether the last step was the solver's. If it was not, the next one will be.

        What is left after such a step moves only what the data do not see. What is left after a
        poorer one is part of the model.
        """
        self._stalled |= self._foreign
        return not self._foreign

    def at_minimum(self) -> bool:
        """Whether Φ is least for the present β: the stricter test, for when β is not sought."""
        opt, solver = self.opt, self.solver
        last = opt.iter >= opt.maxIter
        if not (self.own_steps or last or self.gain < _SETTLED_DECREASE):
            return False  # spares an optimizer that needs no J the cost of one
        exact = solver.linear and self.own_steps
        tolerance = getattr(opt, "tolerance", None) or (1e-7 if exact else 3e-6)
        solver.tolerance = min(1e-4, tolerance / 10 if solver.linear else self.gain / 100)
        solver.tolerance = max(solver.tolerance, tolerance / 10)
        if solver.linear:
            solver.sharpen()
        trial = solver.problem.solve(self.problem.beta)
        if self._promise(trial) <= tolerance:
            return True
        return (last or (self.length < 1 and self.gain <= 10 * tolerance)) and self.settled(trial)

    def _promise(self, trial: Trial) -> float:
        here = self.solver.problem.here(trial.beta)
        return (here.value - trial.value) / (sum(self.solver.problem.excess(here)) or 1.0)

    def step(self) -> np.ndarray | None:
        """Return the next model, or None if no step lowers Φ."""
        opt, solver = self.opt, self.solver
        before, here = opt.f, solver.problem.here(self.problem.beta)
        solver.objective.fault = ""
        model = None if self.own_steps or self._stalled else self._optimizers_step()
        own = model is None
        if own:
            model = self._solvers_step(here, solver.problem.adopt(here.beta))
        if model is None:  # the minimum may lie beyond a ridge, but one Newton step leads downhill
            model = self._solvers_step(here, solver.problem.improve(here)[0])
        decrease = before - _simpeg.step_value(opt)
        self.gain = decrease / (sum(solver.problem.excess(here)) or 1.0)
        self._stalled, self._foreign = False, not own
        if not own and (known := solver.problem.trials.get(here.beta)):
            solver.problem.adopt(here.beta)
            self._stalled = decrease < _KEEPING_UP * (here.value - known.value)
        return model

    def _solvers_step(self, here: Trial, trial: Trial) -> np.ndarray | None:
        """Go towards the minimum of the linearised problem, as far as the simulation agrees."""
        opt, objective = self.opt, self.solver.objective
        opt.g = self.solver.problem.gradient(here)
        opt.searchDirection = trial.model - here.model
        step = opt.scaleSearchDirection(opt.searchDirection)
        whole = np.abs(opt.searchDirection).max()
        promise = (here.value - trial.value) * (np.abs(step).max() / whole if whole else 0.0)
        noise = 1e-6 * sum(self.solver.problem.excess(here))
        spare = 1 - _DELIVERED
        self.length = 1.0
        for opt.iterLS in range(opt.maxIterLS):  # noqa: B020
            model = self.solver.project(here.model + self.length * step)
            value = objective(model, False, False)
            _simpeg.set_step_value(opt, value)
            if opt.iterLS == 0 and promise > noise:
                self.solver.adapt_damping(step, promise, opt.f - value)
            shortfall = value - opt.f + self.length * promise
            if shortfall <= (spare * self.length * promise if promise > noise else noise):
                return model
            # The minimum of the parabola that has the promised slope and the value found.
            self.length *= np.clip(self.length * promise / (2 * shortfall), 0.2, 0.5)
        return None

    def _optimizers_step(self) -> np.ndarray | None:
        opt = self.opt
        opt.f, opt.g, opt.H = self.solver.objective(opt.xc, True, True)
        if opt.iter == 0:
            opt.f0, opt.g0 = opt.f, opt.g
        lend = self.precondition and isinstance(opt, InexactGaussNewton)
        if lend:
            opt.approxHinv = self._preconditioner()
        try:
            with np.errstate(all="ignore"):
                opt.searchDirection = opt.findSearchDirection()
        finally:
            del opt.H
            if lend:
                opt.approxHinv = None
        if not opt.g @ opt.searchDirection < 0:
            return None
        model, passed = opt.modifySearchDirection(opt.scaleSearchDirection(opt.searchDirection))
        self.length = 1.0
        return model if passed and _simpeg.step_value(opt) < opt.f else None

    def _preconditioner(self) -> Any:
        """The inverse of the IRLS curvature, for an optimizer that runs conjugate gradients."""
        problem, model = self.solver.problem, self.opt.xc
        free = np.ones(model.size, bool)
        if isinstance(self.opt, ProjectedGNCG):
            free = self.opt.inactiveSet(model)
        if not free.any():
            return LinearOperator((model.size, model.size), np.zeros_like, dtype=float)
        system = self.solver.system(
            problem.expand(problem.here(self.problem.beta), "irls")[2], free
        )
        return LinearOperator(
            (model.size, model.size), lambda b: system.solve(b, 1e-3), dtype=float
        )

    def get_state(self) -> dict[str, Any]:
        """What a resumed run needs to take the same steps."""
        self.solver.move_to(self.opt.xc)  # which finds out whether the problem is linear
        state = {"length": self.length, "gain": self.gain, "stalled": self._stalled}
        return state | {"foreign": self._foreign, "solver": self.solver.get_state()}

    def set_state(self, state: dict[str, Any]) -> None:
        self.length, self.gain, self._stalled = state["length"], state["gain"], state["stalled"]
        self._foreign = state.get("foreign", False)
        self.solver.set_state(state["solver"])
