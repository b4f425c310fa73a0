"""What the optimizers that need only gradients have in common."""

import gc
import warnings
from collections.abc import Callable
from typing import Any, ClassVar

import numpy as np
from simpeg.optimization import Minimize, Remember, StoppingCriteria

from .. import _checks, _pitfalls, _simpeg


class FirstOrder(_simpeg.Picklable, Minimize, Remember):
    """An optimizer that takes many cheap steps, until they become negligible.

    SimPEG's tests for stopping compare with absolute numbers, which suit only some units, so
    ``maxIter`` and the size of the step take their place.
    """

    maxIterLS = 30
    #: With no ``min_step``, a step is negligible below this share of the distance from the start.
    _negligible = 1e-4

    def __init__(self, *, min_step: float | None = None, **kwargs: Any) -> None:
        super().__init__(**kwargs)
        self.min_step = None if min_step is None else _checks.positive("min_step", min_step)
        self.stoppers = [StoppingCriteria.iteration, self._SMALL_STEP]

        #: Whether the last run ended because its steps had become negligible.
        self.converged = self._stuck = False

    def __getstate__(self) -> dict[str, Any]:
        return super().__getstate__() | {"_factors": None}  # a factorisation does not pickle

    @property
    def _simulations(self) -> list:
        misfits = _simpeg.terms(self.parent.dmisfit) if self.parent else ()
        return [term.simulation for _, term in misfits if hasattr(term, "simulation")]

    def minimize(self, evalFunction: Callable[..., Any], x0: np.ndarray) -> np.ndarray:
        """Return the model that minimises ``evalFunction``, starting from ``x0``."""

        def evaluate(m: np.ndarray, **wanted: bool) -> Any:
            for simulation in self._simulations:
                _simpeg.forget_close_model(simulation, m)
            return evalFunction(m, **wanted)

        if self.parent:
            _pitfalls.check_run(self.parent)
        self._stuck = False
        # SimPEG collects garbage at every evaluation, which is quick once old objects are exempt.
        thaw = gc.get_freeze_count() == 0
        if thaw:
            gc.freeze()
        try:
            model = super().minimize(evaluate, np.asarray(x0, dtype=float))
        finally:
            self.evalFunction, self.H = evalFunction, None
            if thaw:
                gc.unfreeze()
        self.converged = self._last_step() <= self._least_step() and not self._stuck
        if self.iter >= self.maxIter and not (self.converged or self.stopNextIteration):
            warnings.warn(
                f"{self.name} had not converged after maxIter = {self.maxIter} iterations.",
                stacklevel=2,
            )
        return model

    def scaleSearchDirection(self, p: np.ndarray) -> np.ndarray:
        """Scale the step so that no entry, of either sign, exceeds ``maxStep``."""
        largest = np.abs(p).max()
        return p * (self.maxStep / largest) if largest > self.maxStep else p

    def modifySearchDirectionBreak(self, p: np.ndarray) -> tuple[np.ndarray, bool]:
        """Stay in place when no step lowers the objective, which ends the run."""
        # At a minimum, the decrease that the slope promises is lost in the rounding of Φ.
        promising = not abs(self.g @ p) <= 1e-6 * abs(self.f)
        self._stuck = promising and np.abs(p).max() > self._least_step()
        if self._stuck:
            warnings.warn(
                f"{self.name} found no step that lowers the objective. Raise maxIterLS, set "
                "maxStep, or check the simulation's Jtvec.",
                stacklevel=2,
            )
        self._LS_ft = self.evalFunction(self.xc, return_g=False, return_H=False)
        return self.xc, True

    def _last_step(self) -> float:
        return float(np.abs(self.xc - self.x_last).max()) if self.iter else np.inf

    def _least_step(self) -> float:
        return self.min_step or self._negligible * float(np.abs(self.xc - self.x0).max())

    _SMALL_STEP: ClassVar = {
        "str": "%d : max|xc-x_last| = %1.4e <= min_step = %1.4e",
        "left": _last_step,
        "right": _least_step,
        "stopType": "critical",
    }


# Older pickles refer to the two functions by these names.
_step, _least_step = (vars(FirstOrder)[name] for name in ("_last_step", "_least_step"))
