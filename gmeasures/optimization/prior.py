"""What the model term, taken as a Gaussian prior, allows the data to do."""

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property, partial
from typing import Any

import numpy as np
from scipy.sparse.linalg import LinearOperator, cg

from .linearized import Linearized
from .sensitivity import Sketch
from .sparse_solvers import with_diagonal
from .systems import cholesky, model_solver

#: The prior holds each cell by this share of its ties, or a uniform change would be unlimited.
_ANCHOR = 1e-6
#: A cell that a fit has left on a bound is held this many times more, but is not fixed.
_HELD = 30.0
#: The prior's own best model is needed only roughly, for its error looks like signal.
_ROUGHLY: dict[str, Any] = {"rtol": 1e-3, "maxiter": 50}
#: So many random products measure what the sketch leaves out, which is spread over many patterns.
_PROBES = 2


class Prior:
    """The IRLS weights of the present model, or of another ``model``, as a Gaussian.

    They would be certain of the model's flat parts, so those are taken to have a share of the
    typical size: the ``softness`` of the term's order. If it is ``bounded``, it holds the cells
    in which that model lies on a bound.

    Attributes
    ----------
    signal, anomaly : numpy.ndarray
        U and y: the residuals are y − U z for a model whose term is ‖z‖²/2.
    """

    def __init__(
        self,
        problem: Linearized,
        sketch: Sketch,
        softness: Callable[[int], float],
        bounded: bool = True,
        model: np.ndarray | None = None,
    ) -> None:
        solver = problem.solver
        self._solver, self._sketch = solver, sketch
        seen = problem.here(1.0) if model is None else problem.moved(problem.here(1.0), model)
        gradient, prior = problem.as_gaussian(seen, softness)
        diagonal = prior.sparse.diagonal()
        held = (seen.model <= solver.lower) | (seen.model >= solver.upper)
        anchor = np.where(diagonal > 0, diagonal, 0 if prior.wide else diagonal.mean())
        anchor *= np.where(held & (bounded and not held.all()), _HELD, _ANCHOR)
        prior = replace(prior, sparse=with_diagonal(prior.sparse, anchor))
        free = np.ones(diagonal.size, bool)
        inverse = model_solver(prior.sparse, prior.wide, 0.0, free, solver.budget)[0]
        self._inverse = inverse
        operator = partial(LinearOperator, prior.sparse.shape, dtype=float)
        step = cg(operator(prior.model_times), -gradient, M=operator(inverse.solve), **_ROUGHLY)[0]
        signal, change = cholesky(inverse.gram(sketch.rows)), sketch.rows @ step
        if sketch.basis is not None:  # what the model explains beyond the sketch stays explained
            signal, change = sketch.basis @ signal, sketch.basis @ change
        self._mean, self.signal, self.anomaly = seen.model + step, signal, seen.residuals + change

    @cached_property
    def detail(self) -> float:
        """The variance per datum that the sketch leaves out of U."""
        basis, rows = self._sketch.basis, self._sketch.rows
        if basis is None:
            return 0.0
        signs = np.random.default_rng(0).choice([-1.0, 1.0], (_PROBES, len(basis)))
        missed = self._solver.sensitivity.transpose_times(signs.T).T - signs @ basis @ rows
        return self._inverse.gram(missed).trace() / signs.size

    def best_model(self, pulls: np.ndarray) -> np.ndarray:
        """The model at which the prior balances the gradient of a misfit by its residuals."""
        pulls = pulls if self._sketch.basis is None else pulls @ self._sketch.basis
        return self._mean - self._inverse.solve(pulls @ self._sketch.rows)
