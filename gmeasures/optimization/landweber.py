"""Landweber's iteration, with thresholding of wavelet coefficients."""

from typing import Any

import numpy as np
from simpeg.maps import IdentityMap

from .. import _simpeg
from .._penalty import Penalty, in_force
from ..regularization.wavelet import WaveletRegularization
from .first_order import FirstOrder

# The step length is kept this far below the inverse of the greatest curvature that was found.
_SAFETY = 0.9


class Landweber(FirstOrder):
    """Landweber's iteration m ← S(m − t g), thresholded (Eso et al., eqs. 4 and 18).

    If the regularization holds a :class:`WaveletRegularization`, S thresholds its coefficients,
    and g is the gradient of all the other terms. For ρ = \\|c\\| that is soft thresholding at β t;
    any other measure shrinks them in its own way. Otherwise S does nothing. No linear system is
    solved, but hundreds of iterations are usual.

    The paper's step needs ‖G‖ < 1. Here t is just below the inverse of the greatest curvature,
    found by power iteration, and is halved until the objective falls.

    Parameters
    ----------
    accelerate : bool
        Add Nesterov's momentum (Beck & Teboulle 2009), dropped whenever the objective would
        rise. It leads to the same minimum in far fewer iterations.
    min_step : float, optional
        Stop when no cell changes by more than this, in the units of the model. If left out,
        1e-7 of the largest change since the start.
    **kwargs
        Attributes of :class:`simpeg.optimization.Minimize`, such as ``maxIter`` (5000).
    """

    name = "Landweber"
    maxIter = 5000
    _negligible = 1e-7

    def __init__(
        self, *, accelerate: bool = True, min_step: float | None = None, **kwargs: Any
    ) -> None:
        super().__init__(min_step=min_step, **kwargs)
        self.accelerate = accelerate
        self._startup_Landweber(np.empty(0))

    def _startup_Landweber(self, x0: np.ndarray) -> None:
        #: The step length t.
        self.step_length = 0.0
        self._streak = 0  # steps since the momentum was last dropped
        self._before = np.zeros((2, x0.size))  # the last model and its gradient

    def get_state(self) -> dict[str, np.ndarray]:
        """Return the step length and the momentum, for :class:`Checkpoint`."""
        return {
            "length": np.array(self.step_length),
            "streak": np.array(self._streak),
            "before": self._before,
        }

    def set_state(self, state: dict[str, np.ndarray]) -> None:
        """Take back what :meth:`get_state` returned."""
        self.step_length, self._streak = float(state["length"]), int(state["streak"])
        self._before = state["before"]

    def printIter(self, inLS: bool = False) -> None:
        """Print iterations 0 to 10, then 20, 30, ... 100, 200 and so on."""
        if len(str(self.iter).rstrip("0")) <= 1:
            super().printIter(inLS)

    def findSearchDirection(self) -> np.ndarray:
        """Return the step to the thresholded model."""
        factor, term = self._thresholded_term()
        now = np.array([self.xc, self.g - factor * term.deriv(self.xc) if term else self.g])
        # The curvature changes with the model and with β, most of all at first.
        if self.iter & (self.iter - 1) == 0 or not self.step_length:
            self.step_length = _SAFETY / self._greatest_curvature(factor, term)
        self._now, self._drift, self._before = now, now - self._before, now
        return self._step()

    def modifySearchDirection(self, p: np.ndarray) -> tuple[np.ndarray, bool]:
        """Take the step if it lowers the objective; else drop the momentum, then shorten it."""
        self.iterLS = 0
        while self.iterLS < self.maxIterLS:
            self._LS_xt = self.xc + p
            self._LS_ft = self.evalFunction(self._LS_xt, return_g=False, return_H=False)
            if self._LS_ft <= self.f:
                self._streak += self.accelerate
                return self._LS_xt, True
            if self._streak == 0:
                self.step_length *= self.LSshorten
                self.iterLS += 1
            self._streak = 0
            p = self.scaleSearchDirection(self._step())
        return self._LS_xt, False

    def _step(self) -> np.ndarray:
        # The gradient is carried ahead with the model, which is exact for a linear problem.
        model, gradient = self._now + self._streak / (self._streak + 3) * self._drift
        model = model - self.step_length * gradient
        factor, term = self._thresholded_term()
        if term:
            c = term.f_m(model)
            shrunk = _shrink(c, in_force(term), factor * self.step_length)
            model = model + term.transform.inverse(shrunk - c)
        return model - self.xc

    def _thresholded_term(self) -> tuple[float, Any]:
        """The first wavelet term that acts on the model itself, and its whole multiplier."""
        for factor, term in _simpeg.terms(self.parent.reg) if self.parent else ():
            if isinstance(term, WaveletRegularization) and type(term.mapping) is IdentityMap:
                return factor * self.parent.beta, term
        return 0.0, None

    def _greatest_curvature(self, factor: float, term: Any) -> float:
        v = np.random.default_rng(0).normal(size=self.xc.size)
        estimate = 0.0
        for _ in range(30):
            v = v / np.linalg.norm(v)
            v = self.H @ v - (factor * term.deriv2(self.xc, v) if term else 0)
            last, estimate = estimate, float(np.linalg.norm(v))
            if estimate <= 1.01 * last:
                break
        return estimate or 1.0


def _shrink(c: np.ndarray, penalty: Penalty, strength: float) -> np.ndarray:
    """Solve x + strength w ρ′(x) = c for each coefficient, by bisection between 0 and c."""
    size, pull = np.abs(c), strength * penalty.weights
    x, reach = size.copy(), size / 2
    for _ in range(52):
        trial = x - reach
        x = np.where(trial + pull * penalty.measure.deriv(trial) >= size, trial, x)
        reach /= 2
    return np.copysign(x, c)
