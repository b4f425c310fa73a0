"""What the model term, taken as a Gaussian prior, allows the data to do."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import LinearOperator, cg

from .sensitivity import Sketch
from .solver import Solver
from .systems import cholesky, model_solver

#: The prior holds each cell by this share of its ties, or a uniform change would be unlimited.
_ANCHOR = 1e-6
#: A cell that a fit has left on a bound is held this many times more, but is not fixed.
_HELD = 30.0
#: The prior's own best model is needed only roughly, for its error looks like signal.
_ROUGHLY: dict[str, Any] = {"rtol": 1e-3, "maxiter": 50}
#: So many random products measure what the sketch leaves out, which is spread over many patterns.
_PROBES = 2


def prior_signal(
    solver: Solver, sketch: Sketch, softness: Callable[[int], float], bounded: bool = True
) -> tuple[np.ndarray, np.ndarray, float]:
    """Return U, y and t: the residuals are y − U z for a model whose term is ‖z‖²/2.

    t is the variance per datum that the sketch leaves out of U.
    The prior is the IRLS one of the present model. That would be certain of its flat parts, so they
    are taken to have a share of the typical size: the ``softness`` of the term's order.
    Unless it is ``bounded``, the prior knows nothing of the bounds.
    """
    problem = solver.problem
    gradient, prior = problem.as_gaussian(softness)
    diagonal = prior.sparse.diagonal()
    held = (problem.model <= solver.lower) | (problem.model >= solver.upper)
    anchor = np.where(diagonal > 0, diagonal, 0 if prior.wide else diagonal.mean())
    anchor *= np.where(held & (bounded and not held.all()), _HELD, _ANCHOR)
    prior = replace(prior, sparse=prior.sparse + sp.diags_array(anchor, format="csr"))
    free = np.ones(diagonal.size, bool)
    inverse = model_solver(prior.sparse, prior.wide, 0.0, free, solver.budget)[0]
    operator = partial(LinearOperator, prior.sparse.shape, dtype=float)
    step = cg(operator(prior.model_times), -gradient, M=operator(inverse.solve), **_ROUGHLY)[0]
    signal, change, detail = cholesky(inverse.gram(sketch.rows)), sketch.rows @ step, 0.0
    if sketch.basis is not None:  # what the present model explains beyond it stays explained
        signal, change = sketch.basis @ signal, sketch.basis @ change
        signs = np.random.default_rng(0).choice([-1.0, 1.0], (_PROBES, change.size))
        missed = solver.sensitivity.transpose_times(signs.T).T - signs @ sketch.basis @ sketch.rows
        detail = inverse.gram(missed).trace() / signs.size
    return signal, np.concatenate(problem.vectors[: problem.n_sets]) + change, detail
