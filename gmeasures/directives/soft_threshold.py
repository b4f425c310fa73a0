"""Soft thresholding of the wavelet coefficients after each Gauss-Newton step."""

from contextlib import AbstractContextManager
from functools import partial
from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.optimize import brentq
from simpeg.objective_function import BaseObjectiveFunction, ComboObjectiveFunction
from simpeg.optimization import InexactGaussNewton

from .. import _checks, _simpeg
from ..optimization.descent import Steer, Step
from ..reasons import Reason, Stop
from ..wavelets import WaveletTransform
from .epilogue import Sequel
from .irls import IRLS
from .pilot import Pilot
from .report import Report
from .rules import Rule, Schedule, Target

# The first μ, as a share of the one that would remove every coefficient.
_FIRST_SHARE = 0.1
# The factor on μ, unless a smaller one is needed to bring μ down this far within maxIter.
_USUAL_FACTOR, _WHOLE_FALL = 0.9, 0.01
# The misfit is at its target when within this share of it.
_TOLERANCE = 0.01


class SoftThreshold(Sequel):
    """Threshold the model's wavelet coefficients after each step (Eso et al., Algorithm 1).

    :class:`IRLS` first fits the data as usual, which settles the target, the outliers and the
    first β. Each further iteration is then m ← S_μ(m + α δm), after which μ and β are cooled,
    until the thresholded model is back at that target. S_μ moves each coefficient of m − m_ref
    towards zero by μ/2, leaves the mean alone, and clips the result to the optimizer's bounds.

    The step δm is damped. An exact Gauss-Newton step would undo the last thresholding
    altogether, and the run would end close to the unthresholded model. A robust misfit gives its
    outliers no weight in these steps.

    The directive needs no other. If the list holds an :class:`IRLS`, before it or after, it
    continues that one's run. It works with any measures and any optimizer, but one that takes no
    Gauss-Newton steps is used only for the first fit.

    Parameters
    ----------
    mu : float, optional
        The first μ, in the units of the model. If left out, a tenth of the μ that would remove
        every coefficient.
    target : float or Rule, optional
        As for :class:`IRLS`.
    wavelet : str or WaveletTransform
        A name gives the transform on the mesh and active cells of the regularization.
    mu_factor, beta_factor : float
        The factors η₁ and η₂ on μ and β. If left out, η₁ is 0.9, or less if ``maxIter`` is near.
        Slower cooling takes more iterations and leaves fewer coefficients.
    every : int
        Cool in stages of so many iterations.
    damping : float
        The curvature added to each step, as a multiple of the mean curvature of β φ_m along the
        fitted model. It is halved whenever it holds the fit back. 0 is no damping.
    verbose : bool
        Print one line for each iteration, and the outcome.

    Attributes
    ----------
    mus : numpy.ndarray
        The μ of each thresholded iteration; these are the last of the run. The final μ is raised
        if the model would otherwise fit below the target.
    transform : WaveletTransform
        The transform of the run.
    """

    def __init__(
        self,
        mu: float | None = None,
        *,
        target: float | Rule | None = None,
        wavelet: str | WaveletTransform = "haar",
        mu_factor: float | None = None,
        beta_factor: float = 0.7,
        every: int = 1,
        damping: float = 4.0,
        verbose: bool = True,
    ) -> None:
        super().__init__(verbose=verbose)
        self.mu = None if mu is None else _checks.positive("mu", mu)
        self.target, self.wavelet = target, wavelet
        if mu_factor is not None and _checks.positive("mu_factor", mu_factor) >= 1:
            raise ValueError(f"mu_factor must be below 1, or mu never cools, not {mu_factor}.")
        self.mu_factor = mu_factor
        self.beta_factor = _checks.positive("beta_factor", beta_factor, at_most=1)
        self.every = _checks.count("every", every)
        self.damping = 0.0 if damping == 0 else _checks.positive("damping", damping)
        self._own = self._irls = IRLS(target, verbose=verbose)
        self.mus = np.empty(0)
        self._course: dict[str, Any] = {}  # empty until the thresholding begins

    @property
    def report(self) -> Report | None:
        """After a run: the model, its outliers, χ², and why the run stopped."""
        return self._irls.report

    @property
    def rule(self) -> Rule:
        """The rule that sets the target."""
        return self._irls.rule

    def validate(self, directiveList: Any = None) -> bool:
        """Refuse a list in which β is prescribed, or steered by another directive."""
        others = [other for other in directiveList or () if other is not self]
        if any(isinstance(other, SoftThreshold) for other in others):
            raise ValueError("The list holds SoftThreshold twice. Remove one.")
        self._irls = next((other for other in others if isinstance(other, IRLS)), self._own)
        if self._irls is self._own:
            try:
                self._own.validate(others)
            except ValueError as error:
                raise ValueError(f"SoftThreshold runs an IRLS of its own. {error}") from None
        elif self.target is not None:
            raise ValueError("With IRLS in the list, give the target to IRLS, not SoftThreshold.")
        elif isinstance(self.rule, Schedule):
            raise ValueError(
                "SoftThreshold cools beta until it reaches a target, so IRLS cannot prescribe "
                "beta. Give IRLS a target, or use WaveletRegularization at a fixed beta."
            )
        return True

    def initialize(self) -> None:
        """Build the transform, and arrange to go on where IRLS would stop."""
        self.validate(self.inversion.directiveList)
        self.transform, self._reference = _basis(self.invProb, self.wavelet)
        self.mus, self._course = np.empty(0), {}
        if self._irls is self._own:
            _simpeg.attach(self._own, self.inversion)
            self._own.initialize()

    def get_state(self) -> dict[str, Any]:
        """Return what :class:`Checkpoint` stores of the run in progress."""
        state = {"mus": self.mus, "course": self._course}
        return state | ({"irls": self._own.get_state()} if self._irls is self._own else {})

    def set_state(self, state: dict[str, Any]) -> None:
        """Take up a run where :meth:`get_state` left it."""
        self.mus, self._course = state["mus"], dict(state.get("course", {}))
        if self._irls is self._own:
            self._own.set_state(state["irls"])

    def _take_over(self, pilot: Pilot) -> tuple[Steer, Step]:
        return partial(self._steer, pilot), partial(self._step, pilot)

    def _steer(self, pilot: Pilot) -> Stop | None:
        """Let IRLS steer until it is content; then cool β until the target is met again."""
        if not self._course:
            if (stop := pilot.steer()) is None:
                return None
            if not stop.converged:
                return stop.adding("the model was not thresholded")
            self._begin(pilot)
        elif (gap := self._gap(pilot, self.opt.xc)) <= _TOLERANCE:
            place = "at" if gap > -3 * _TOLERANCE else "below"
            return Stop.of(Reason.THRESHOLDED, self.mus[-1], place)
        pilot.descent.own_steps = not isinstance(self.opt, InexactGaussNewton)
        if self.opt.iter < self.opt.maxIter:
            self.invProb.beta = self._course["beta"] * self.beta_factor ** (self._stage + 1)
        return None

    @property
    def _stage(self) -> int:
        return self.mus.size // self.every

    def _begin(self, pilot: Pilot) -> None:
        """Take the target, β, μ and the damping from the model that fits the data."""
        model, beta, solver = self.opt.xc, self.invProb.beta, pilot.descent.solver
        details = self.transform.forward(model - self._reference)[1:]
        anomaly = self.transform.inverse(np.r_[0.0, details])
        charge = abs(beta * self.invProb.reg.deriv(model) @ anomaly)
        stages = max((self.opt.maxIter - self.opt.iter) // self.every - 1, 1)
        self._course = {
            "beta": beta,
            "mu": self.mu or _FIRST_SHARE * 2 * np.abs(details).max(initial=0),
            "factor": self.mu_factor or min(_USUAL_FACTOR, _WHOLE_FALL ** (1 / stages)),
            "stiffness": self.damping * charge / (2 * details @ details or 1.0),
            "goals": self._misfits(pilot, model),
        }
        # What gross outliers add to a stated target must not widen the tolerance.
        typical = solver.problem.excess(solver.problem.here(beta))[0]
        self._course["scales"] = np.minimum(self._course["goals"], typical).clip(1e-300)

    def _step(self, pilot: Pilot) -> np.ndarray | None:
        """Take a damped step with the optimizer, and threshold it."""
        descent, problem, course = pilot.descent, self.invProb, self._course
        if not course:
            return descent.step()
        reg, start, objective = problem.reg, self.opt.xc, descent.solver.objective
        pull = course["stiffness"] / problem.beta
        problem.reg = ComboObjectiveFunction([reg, _Distance(start)], [1.0, pull])
        try:
            with _good_data_only(pilot):
                self.opt.f = objective(start, False, False)
                descent.solver.forget()
                descent.solver.problem.solve(problem.beta)  # which shows up a stalled optimizer
                stepped = descent.step()
        finally:
            problem.reg = reg
        stepped = start if stepped is None else stepped

        def thresholded(mu: float) -> np.ndarray:
            shrunk = self.transform.threshold(stepped - self._reference, mu)
            return descent.solver.project(self._reference + shrunk)

        mu = course["mu"] * course["factor"] ** self._stage
        before, after = self._gap(pilot, stepped), self._gap(pilot, thresholded(mu))
        if before > after / 2 > 0:
            course["stiffness"] /= 2
        if after < -_TOLERANCE:
            details = self.transform.forward(stepped - self._reference)[1:]
            mu = _raised(
                mu, 2 * np.abs(details).max(initial=0), lambda mu: self._gap(pilot, thresholded(mu))
            )
        self.mus = np.append(self.mus, mu)
        model = thresholded(mu)
        _simpeg.set_step_value(self.opt, objective(model, False, False))
        return model

    def _misfits(self, pilot: Pilot, model: np.ndarray) -> np.ndarray:
        """The misfit of each data set, or their sum if that is what has a target."""
        objective = pilot.descent.solver.objective
        r = objective.at(model).residuals
        with _good_data_only(pilot):
            parts = zip(objective.data_penalties(), objective.sets, strict=True)
        misfits = np.array([penalty(r[rows]) - penalty.least for penalty, rows in parts])
        return misfits.sum(keepdims=True) if isinstance(self.rule, Target) else misfits

    def _gap(self, pilot: Pilot, model: np.ndarray) -> float:
        """The share by which the worst data set is above its target.

        Sets that share a model trade misfit, so it is enough if their sum is clearly below.
        """
        above, scales = self._misfits(pilot, model) - self._course["goals"], self._course["scales"]
        return float(min(np.max(above / scales), above.sum() / scales.sum() + 4 * _TOLERANCE))


def _good_data_only(pilot: Pilot) -> AbstractContextManager:
    """Set the outliers aside, for their pull would grow as β falls."""
    return pilot.descent.solver.objective.without(pilot.suspects())


def _raised(mu: float, highest: float, gap: Any) -> float:
    """The μ up to ``highest`` at which ``gap``, which is negative at ``mu``, is about zero."""

    def coarse(mu: float) -> float:  # each call is a simulation, so near enough is a root
        return value if abs(value := gap(mu)) > _TOLERANCE / 2 else 0.0

    while mu < highest:
        lower, mu = mu, min(1.5 * mu, highest)
        if coarse(mu) >= 0:
            return float(brentq(coarse, lower, mu, xtol=1e-6 * mu))
    return mu


def _basis(problem: Any, wavelet: str | WaveletTransform) -> tuple[WaveletTransform, Any]:
    """The transform of the model, and the reference model of the regularization."""
    size = np.size(problem.model)
    terms = [term for _, term in _simpeg.terms(problem.reg) if hasattr(term, "regularization_mesh")]
    if not isinstance(wavelet, WaveletTransform):
        for mesh in (term.regularization_mesh for term in terms):
            if mesh.nC == size:
                wavelet = WaveletTransform(mesh.mesh, wavelet, mesh.active_cells)
                break
    if not isinstance(wavelet, WaveletTransform) or wavelet.size != size:
        raise ValueError(
            f"SoftThreshold does not know in which cells the {size} model values lie. Pass "
            "wavelet=WaveletTransform(mesh, active_cells=...), with one active cell for each."
        )
    references = (term.reference_model for term in terms)
    return wavelet, next((m for m in references if np.shape(m) == (size,)), 0.0)


class _Distance(BaseObjectiveFunction):
    """‖m − centre‖², which at its centre adds curvature to the objective and nothing else."""

    def __init__(self, centre: np.ndarray) -> None:
        super().__init__(nP=centre.size)
        self._centre = centre

    def __call__(self, m: np.ndarray, f: Any = None) -> float:
        return float(np.sum((m - self._centre) ** 2))

    def deriv(self, m: np.ndarray, **kwargs: Any) -> np.ndarray:
        return 2 * (m - self._centre)

    def deriv2(self, m: np.ndarray, v: np.ndarray | None = None, **kwargs: Any) -> Any:
        return 2 * (sp.identity(m.size, format="csr") if v is None else v)
