"""Limited-memory BFGS, started from the Hessian of the regularization."""

from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import splu

from .. import _checks, _simpeg
from .._penalty import in_force
from ..maps import bend_of_bounds
from ..regularization.wavelet import WaveletRegularization
from .first_order import FirstOrder

_Solve = Callable[[np.ndarray], np.ndarray]

# The regularization's Hessian is factorised again once its diagonal has drifted by this share.
_DRIFT = 0.2
# This share of its diagonal is added to it, in case there is no smallness term.
_SHIFT = 1e-4
# The longest step in a parameter of a BoundsMap.
_REACH = 1.0


class LBFGS(FirstOrder):
    """Limited-memory BFGS with Armijo backtracking (Cockett, section 4).

    The first guess at the Hessian is β times that of the regularization (Cockett, eq. 16), which
    keeps the number of iterations from growing as the mesh is refined. The first trial along each
    direction is the minimum of the Gauss-Newton parabola, so backtracking is rare. An iteration
    then costs one simulation and three products with J, which is never formed.

    The memory stays valid when a directive changes β or the regularization. For bounds, use
    :class:`BoundsMap`. Prefer this class to ``simpeg.optimization.BFGS``, which pairs each change
    of gradient with the next step, reversed, and so skips or spoils its updates.

    Parameters
    ----------
    nbfgs : int
        How many steps are remembered.
    min_step : float, optional
        Stop when no cell changes by more than this, in the units of the model. If left out,
        1e-4 of the largest change since the start.
    **kwargs
        Attributes of :class:`simpeg.optimization.Minimize`: ``maxIter`` (200), ``maxStep``, and
        Armijo's constants ``LSreduction`` and ``LSshorten``.
    """

    name = "L-BFGS"
    maxIter = 200

    def __init__(self, *, nbfgs: int = 30, min_step: float | None = None, **kwargs: Any) -> None:
        super().__init__(min_step=min_step, **kwargs)
        self.nbfgs = _checks.count("nbfgs", nbfgs)
        self._startup_LBFGS(np.empty(0))

    def _startup_LBFGS(self, x0: np.ndarray) -> None:
        # The two parts of each gradient are kept apart, so that one can follow β and the weights.
        self._models: list[np.ndarray] = []
        self._misfit_gradients: list[np.ndarray] = []
        self._model_gradients: list[np.ndarray] = []
        self._factors: tuple[np.ndarray, _Solve] | None = None

    def get_state(self) -> dict[str, np.ndarray]:
        """Return the remembered models and gradients, for :class:`Checkpoint`."""
        return {"models": np.array(self._models), "gradients": np.array(self._misfit_gradients)}

    def set_state(self, state: dict[str, np.ndarray]) -> None:
        """Take back what :meth:`get_state` returned."""
        self._models, self._misfit_gradients = list(state["models"]), list(state["gradients"])
        self._model_gradients = []

    def findSearchDirection(self) -> np.ndarray:
        """Return the quasi-Newton step, from the two-loop recursion."""
        pairs, q, shares = self._secants(), -self.g, []
        for s, y in reversed(pairs):
            shares.append(s @ q / (s @ y))
            q = q - shares[-1] * y
        bending = np.abs(self.g) * bend_of_bounds(self._simulations, self.xc)
        if solve := self._regularization_inverse(bending):
            p = solve(q) / self.parent.beta
        else:
            p = q * next((s @ y / (y @ y) for s, y in reversed(pairs)), 1.0)
        for (s, y), share in zip(pairs, reversed(shares), strict=True):
            p += (share - y @ p / (s @ y)) * s
        curvature = 0.0 if self.H is None else p @ (self.H @ p + bending * p)
        p = p * (-(self.g @ p) / curvature) if curvature > 0 else p
        # A cell thrown far towards a bound would lose its gradient, and never return.
        held = np.where(bending > 0, np.clip(p, -_REACH, _REACH), p)
        return held if self.g @ held < 0 else p * (_REACH / np.abs(p).max(initial=_REACH))

    def _secants(self) -> list[tuple[np.ndarray, np.ndarray]]:
        """Remember this iterate; return the steps and changes of gradient that curve upwards."""
        beta, deriv = (self.parent.beta, self.parent.reg.deriv) if self.parent else (0, np.copy)
        known = self._model_gradients
        if not known or not np.array_equal(known[-1], deriv(self._models[-1])):
            known = [deriv(m) for m in self._models]
        kept, newest = slice(-self.nbfgs, None), deriv(self.xc)
        self._models = [*self._models[kept], self.xc]
        self._model_gradients = [*known[kept], newest]
        self._misfit_gradients = [*self._misfit_gradients[kept], self.g - beta * newest]
        gradients = self._misfit_gradients + beta * np.array(self._model_gradients)
        return [
            (s, y)
            for s, y in zip(np.diff(self._models, axis=0), np.diff(gradients, axis=0), strict=True)
            if s @ y > 1e-10 * np.linalg.norm(s) * np.linalg.norm(y)
        ]

    def _regularization_inverse(self, bending: np.ndarray) -> _Solve | None:
        """The product with the inverse of the regularization's Hessian, if there is one."""
        if not (self.parent and self.parent.beta):
            return None
        terms = [(factor, term) for factor, term in _simpeg.terms(self.parent.reg) if factor]
        if len(terms) == 1 and isinstance(terms[0][1], WaveletRegularization) and not bending.any():
            return _wavelet_inverse(*terms[0], self.xc)
        hessian: Any = sum(factor * _sparse_hessian(term, self.xc) for factor, term in terms)
        hessian = sp.diags(bending / self.parent.beta) + hessian
        if not (diagonal := hessian.diagonal()).any():
            return None
        if self._factors is None or not np.allclose(diagonal, self._factors[0], _DRIFT, 0):
            shifted = hessian + sp.diags(np.where(diagonal > 0, _SHIFT * diagonal, diagonal.max()))
            lu = splu(shifted.tocsc(), "MMD_AT_PLUS_A", 0, options={"SymmetricMode": True})
            self._factors = diagonal, lu.solve
        return self._factors[1]


def _sparse_hessian(term: Any, m: np.ndarray) -> Any:
    if isinstance(term, WaveletRegularization):  # whose Hessian is dense: take its diagonal
        return sp.diags(term.f_m_deriv(m).power(2).T @ in_force(term).reweighting(term.f_m(m)))
    return sp.csr_matrix(term.deriv2(m))


def _wavelet_inverse(factor: float, term: WaveletRegularization, m: np.ndarray) -> _Solve | None:
    """(Ψᵀ R Ψ)⁻¹ = Ψᵀ R⁻¹ Ψ. The term's mapping, if it has one, is left out."""
    psi, weights = term.transform, factor * in_force(term).reweighting(term.f_m(m))
    if psi.size != m.size or not weights.any():
        return None
    weights = np.maximum(weights, weights[weights > 0].min())
    return lambda v: psi.inverse(psi.forward(v) / weights)
