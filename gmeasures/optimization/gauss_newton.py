"""The optimizer that solves each linearised problem in full."""

import warnings
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from simpeg.directives import MultiTargetMisfits, TargetMisfit, UpdateIRLS
from simpeg.optimization import Bounded, Minimize, Remember

from .. import _checks, _pitfalls, _simpeg
from ..reasons import Reason, Stop
from .descent import Descent
from .solver import MEMORY_BUDGET
from .terms import CURVATURES

# Directives may change β every few iterations, so with any of them a settled run waits this long.
_PATIENCE = 6
_TARGETS = TargetMisfit, MultiTargetMisfits, UpdateIRLS


class ReweightedGaussNewton(_simpeg.Picklable, Bounded, Minimize, Remember):
    """Gauss-Newton steps to the minimum of each linearised problem, within bounds.

    Each step linearises the simulation once, and then reweights and solves until
    Σ ρ_d(r + W J δ) + β Σ w ρ(x + B δ) is least (Farquharson & Oldenburg, 1998, §5.1). Those
    solves need no simulation if J is stored. With :class:`IRLS`, that directive sets β and ends
    the run. Without it, the optimizer minimises at the problem's β.

    Parameters
    ----------
    lower, upper : float or array_like, optional
        Bounds in the units of the model, for all cells or for each. Equal bounds fix a cell. No
        model outside them is ever simulated; a start outside them is moved in, with a warning.
    curvature : {"primal-dual", "irls", "newton"}
        The weights of a solve: ρ′/x for plain IRLS, the true ρ″ kept above zero for Newton's
        method (Eso et al., eq. 13b), or a blend that needs several times fewer solves than either.
    max_solves : int
        The most solves for one β and one linearisation. With 1, the reweighting and the
        linearisation advance in unison (Farquharson & Oldenburg, 1998, §5.3).
    tolerance : float, optional
        At a fixed β, stop once a step promises less than this share of the objective. The
        default is 1e-7 for a linear simulation and 3e-6 for any other.
    memory_budget : float
        The most bytes for a stored J, and for the solver's own matrices. Past it, the solver
        works from ``Jvec`` and ``Jtvec``.
    **kwargs
        SimPEG's ``maxIter`` (100), ``maxIterLS`` and ``maxStep``, the largest change of any cell.

    Attributes
    ----------
    converged : bool
    status : str
        Whether the last run converged, and why it stopped.
    """

    name = "Reweighted Gauss-Newton"
    maxIter = 100
    converged, status = False, "not run"
    _descent: Descent | None = None

    def __init__(
        self,
        lower: ArrayLike | None = None,
        upper: ArrayLike | None = None,
        *,
        curvature: str = "primal-dual",
        max_solves: int = 50,
        tolerance: float | None = None,
        memory_budget: float = MEMORY_BUDGET,
        **kwargs: Any,
    ) -> None:
        low, high = (side if side.ndim else float(side) for side in _checks.bounds(lower, upper))
        if unknown := [name for name in kwargs if not hasattr(type(self), name)]:
            raise TypeError(
                f"ReweightedGaussNewton has no setting {unknown[0]!r}. It chooses its own linear "
                "solver, so leave out those of conjugate gradients; maxIter is as in SimPEG."
            )
        super().__init__(lower=None, **kwargs)
        self._lower, self._upper = low, high
        self.curvature = _checks.one_of("curvature", curvature, CURVATURES)
        self.max_solves = _checks.count("max_solves", max_solves)
        self.tolerance = None if tolerance is None else _checks.positive("tolerance", tolerance)
        self.memory_budget = _checks.positive("memory_budget", memory_budget)

    def scaleSearchDirection(self, p: np.ndarray) -> np.ndarray:
        """Shorten a step to ``maxStep``, whatever its sign."""
        largest = np.abs(p).max()
        return p * (self.maxStep / largest) if largest > self.maxStep else p

    def minimize(self, evalFunction: Any, x0: np.ndarray) -> np.ndarray:
        """Minimise the inverse problem that holds this optimizer, from ``x0``."""
        if self.parent is None:
            raise TypeError(
                "ReweightedGaussNewton needs the terms of the objective, not only its value. Pass "
                "it to a BaseInvProblem, and run that in a BaseInversion."
            )
        if self.parent.model is None:
            self.parent.startup(x0)
        directives = _simpeg.listed_directives(self)
        patience = max((getattr(d, "coolingRate", 0) + _PATIENCE for d in directives), default=1)
        _pitfalls.check_run(self.parent)
        self._descent = descent = Descent(self.parent, x0, own_steps=True)
        self._quiet, self._beta = 0, self.parent.beta

        def steer() -> Stop | None:
            settled = descent.at_minimum() and self.parent.beta == self._beta
            self._quiet, self._beta = self._quiet + 1 if settled else 0, self.parent.beta
            if self._quiet < (1 if self.iter >= self.maxIter else patience):
                return None
            if aims := [type(d).__name__ for d in directives if isinstance(d, _TARGETS)]:
                return Stop.of(Reason.SHORT, aims[0])
            return Stop.of(Reason.SETTLED)

        self.printInit()
        try:
            stop = descent.run(steer, lambda: None)
        finally:
            del self._descent
            self.__dict__.pop("evalFunction", None)
        if self.stopNextIteration:  # a directive has what it wanted
            stop = Stop.of(Reason.DIRECTIVE_MET)
        self.converged, self.status = stop.converged, stop.status
        if not stop.converged:
            warnings.warn(f"The inversion did not converge: {stop.status}.", stacklevel=2)
        return self.xc

    def get_state(self) -> dict[str, Any]:
        """Return what :class:`Checkpoint` stores of a run that :class:`IRLS` does not drive."""
        if self._descent is None:
            return {}
        return {"quiet": self._quiet, "beta": self._beta, "descent": self._descent.get_state()}

    def set_state(self, state: dict[str, Any]) -> None:
        """Take up a run where :meth:`get_state` left it."""
        if self._descent is not None:
            self._quiet, self._beta = state["quiet"], state["beta"]
            self._descent.set_state(state["descent"])
