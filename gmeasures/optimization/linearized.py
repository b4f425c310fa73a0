"""The problem with the simulation and the maps linearised, and its solution at any β."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import scipy.sparse as sp

from .._penalty import Penalty, in_force, order_of, typical_size
from ..maps import bend_of_bounds
from ..regularization.terms import ModelTerm
from .assembly import Assembly
from .bounds import bounded_step, free_cells
from .objective import Point
from .systems import Curvature
from .terms import LEAST_CURVATURE, Expansion
from .workspace import Workspace

_WIDE_ROW = 40  # an operator with more entries than this in a row is kept as a factor
_SWING = 0.02  # the least share of its IRLS weight that a model term has in a datum's influence
_ROUGH = 0.02  # a rough solution may lack this share of what it has gained
_ROUGHER, _MANY = 0.1, 1000  # or this, where so many unknowns make each Newton step dear
_NEXT_DOOR = 1.6  # from a β within this factor, one Newton step may give a rough solution


@dataclass(frozen=True, eq=False)
class Trial:
    """The minimum of the linearised problem at one β.

    Attributes
    ----------
    beta : float
    model : numpy.ndarray
    residuals : numpy.ndarray
        What the linearisation predicts for all data sets, in standard deviations.
    phi_d, phi_m : float
        The misfit and the model term that are in force.
    """

    beta: float
    model: np.ndarray
    residuals: np.ndarray
    phi_d: float
    phi_m: float
    _vectors: list[np.ndarray] = field(repr=False)
    _duals: list = field(repr=False)
    _problem: "Linearized" = field(repr=False)

    @property
    def value(self) -> float:
        """Φ = φ_d + β φ_m."""
        return self.phi_d + self.beta * self.phi_m

    @cached_property
    def _influence(self) -> tuple[np.ndarray, np.ndarray]:
        return self._problem.influence(self)

    @property
    def leverages(self) -> np.ndarray:
        """The share of each datum that the model follows. They sum to the degrees of freedom."""
        return self._influence[0]

    @property
    def left_out(self) -> np.ndarray:
        """The residual that each datum would have if it alone were left out of the fit."""
        return self._influence[1]


class Linearized:
    """Σ P(r + A δ) + β Σ P(x + B δ) within the bounds, for a step δ from one model.

    A regularization that is not a sum of a measure enters through its gradient and Hessian.
    Vectors, penalties and duals are kept in lists: the data sets first, then the model terms.
    """

    def __init__(self, solver: Workspace, point: Point) -> None:
        self.solver, self.model, objective = solver, point.model, solver.objective
        self.penalties: list[Penalty] = objective.data_penalties()
        self.n_sets, self.operators = len(self.penalties), []
        self.vectors = [point.residuals[rows] for rows in objective.sets]
        self._orders: list[int] = []
        size = self.model.size
        self._value, self._slope, self._hessian = 0.0, np.zeros(size), sp.csr_array((size, size))
        for factor, term in objective.model_terms():
            if isinstance(term, ModelTerm):
                penalty = in_force(term)
                self.penalties.append(replace(penalty, weights=factor * penalty.weights))
                self._orders.append(order_of(term))
                self.vectors.append(term.f_m(self.model))
                self.operators.append(sp.csr_array(term.f_m_deriv(self.model)))
            else:
                self._value += factor * term(self.model)
                self._slope += factor * term.deriv(self.model)
                if sp.issparse(hessian := term.deriv2(self.model)) or np.ndim(hessian) == 2:
                    self._hessian = self._hessian + factor * sp.csr_array(hessian)
        self._wide = [np.diff(b.indptr).max(initial=0) > _WIDE_ROW for b in self.operators]
        self._transposes = [b.T for b in self.operators]
        self._beta = objective.problem.beta or 1.0
        self._least = sum(penalty.least for penalty in self.penalties[self.n_sets :])
        #: The minima that have been found, by β.
        self.trials: dict[float, Trial] = {}
        self.rough_trials: dict[float, Trial] = {}

    @cached_property
    def stiffness(self) -> np.ndarray:
        """The shape of the curvature Σ ρ′ ∂²r/∂m² that the linearisation leaves out.

        A blocky measure has no curvature of its own to keep a step within reach, so a multiple
        of this damps the steps.
        """
        pulls = np.concatenate(self._slopes[: self.n_sets])
        return np.linalg.norm(pulls) * self.solver.sketch.squared_norms**0.25

    @cached_property
    def _assembly(self) -> Assembly:
        terms = zip(self.operators, self.penalties[self.n_sets :], self._wide, strict=True)
        return self.solver.assembly([(b, penalty.groups) for b, penalty, wide in terms if not wide])

    @cached_property
    def _slopes(self) -> list[np.ndarray]:
        return [p.reweighting(x) * x for p, x in zip(self.penalties, self.vectors, strict=True)]

    @cached_property
    def _bending(self) -> tuple[Any, Any]:
        """The two parts of the gradient, times the bend of a BoundsMap if there is one."""
        bend = bend_of_bounds([m.simulation for m in self.solver.objective.misfits], self.model)
        if not bend.any():
            return 0.0, 0.0
        data, model = self._pulls(self._slopes, np.zeros(self.model.size))
        return bend * data, bend * model

    @cached_property
    def _roughness(self) -> float:
        """Only under convex measures does a step's promise tell how much is left to gain."""
        dear = self.model.size > _MANY and all(p.measure.convex for p in self.penalties)
        return _ROUGHER if dear else _ROUGH

    def _restraint(self, beta: float) -> Any:
        """The c of a penalty Σ c δ²/2 on the step."""
        damping = self.solver.damping * min(beta / self._beta, 1) if self.solver.damping else 0.0
        damping = damping * self.stiffness if damping else 0.0
        return damping + np.abs(self._bending[0] + beta * self._bending[1])

    def here(self, beta: float) -> Trial:
        """The model about which the problem was linearised."""
        sizes = [penalty.weights.shape for penalty in self.penalties]
        duals = self.solver.duals
        fits = [np.shape(dual) for dual in duals] == sizes
        return self._trial(beta, self.model, self.vectors, duals if fits else [None] * len(sizes))

    def begin_at(self, model: np.ndarray, beta: float) -> None:
        """Let the solves near ``beta`` start from this model, and so find the minimum near it."""
        self.rough_trials[beta] = self.moved(self.here(beta), model)

    def solve(self, beta: float) -> Trial:
        """Minimise by Newton steps, from the nearest β that has been solved."""
        # Rounding must not decide which solve is repeated, or a change of units would matter.
        for solved, trial in self.trials.items():
            if abs(solved - beta) <= 1e-12 * beta:
                return trial
        solver, here = self.solver, self.here(beta)
        known = {b: t for b, t in (self.rough_trials | self.trials).items() if 0 < beta < 900 * b}
        nearest = min(known, key=lambda b: abs(np.log(b / beta) - 1e-6), default=None)
        trial = here if nearest is None else replace(known[nearest], beta=beta)
        resumed = nearest is None and beta == self._beta and here._duals[0] is not None
        near = nearest is not None and max(nearest / beta, beta / nearest) < _NEXT_DOOR
        last = np.inf if resumed or (near and solver.rough) else 0.0
        for _ in range(1 if solver.in_unison else solver.max_solves):
            trial, promise = self.improve(trial)
            enough = solver.tolerance * sum(self.excess(trial))
            if solver.rough:
                enough = max(enough, self._roughness * (here.value - trial.value))
            # Steps out of a sharp corner of a measure start tiny, and grow.
            if promise <= min(enough, last):
                break
            last = promise
        self.trials[beta] = trial
        return trial

    def excess(self, trial: Trial) -> tuple[float, float]:
        """How far φ_d, without what gross outliers add, and β φ_m lie above their least values."""
        data = 0.0
        for penalty, r in zip(self.penalties[: self.n_sets], trial._vectors, strict=False):
            sizes = np.abs(penalty.sizes(r))
            cap = 10 * np.median(sizes[penalty.weights > 0]) if penalty.weights.any() else 0
            data += penalty.weights @ penalty.measure(np.minimum(sizes, cap)) - penalty.least
        return abs(float(data)), trial.beta * abs(trial.phi_m - self._least)

    def balance(self) -> float:
        """How hard the data pull, over how hard the model terms do, each along its own vector."""
        pulls = [slope @ x for slope, x in zip(self._slopes, self.vectors, strict=True)]
        return float(sum(pulls[: self.n_sets]) / (sum(pulls[self.n_sets :]) or 1.0)) or 1.0

    def moved(self, trial: Trial, model: np.ndarray) -> Trial:
        """The linearised problem at another model."""
        vectors = self._shifted(trial._vectors, model - trial.model)
        return self._trial(trial.beta, model, vectors, trial._duals)

    def gradient(self, trial: Trial) -> np.ndarray:
        """The gradient of Φ."""
        return self._gradient(trial, self._expansions(trial, "irls"))

    def data_curvature(self, index: int, noise: float) -> float:
        """The IRLS weight that one data set gives a residual of the size of its noise."""
        weights = self.penalties[index].reweighting(np.full(self.vectors[index].size, noise))
        return float(weights[weights > 0].mean())

    def as_gaussian(
        self, trial: Trial, softness: Callable[[int], float]
    ) -> tuple[np.ndarray, Curvature]:
        """The gradient and curvature of φ_m, reweighted with no size far below the typical one."""
        gradient, matrix, wide = self._slope.copy(), self._hessian, []
        terms = self.penalties[self.n_sets :], trial._vectors[self.n_sets :], self.operators
        for penalty, x, b, is_wide, order in zip(*terms, self._wide, self._orders, strict=True):
            sizes = penalty.sizes(x)
            floor = softness(order) * typical_size([(sizes, penalty.weights)])
            weights = penalty.spread(penalty.measure.weights(np.hypot(sizes, floor)))
            gradient += b.T @ (weights * x)
            if is_wide:
                wide.append((b, weights))
            else:
                matrix = matrix + b.T @ sp.diags_array(weights) @ b
        return gradient, Curvature(self.solver.sensitivity, np.zeros(0), matrix.tocsr(), wide)

    def adopt(self, beta: float) -> Trial:
        """Solve at ``beta``, and let the next problem start from that solution's duals."""
        trial = self.solve(beta)
        self.solver.duals = trial._duals
        return trial

    def _expansions(self, trial: Trial, kind: str) -> list[Expansion]:
        kinds, safety = [kind] * len(self.penalties), self.solver.safety
        if kind == "influence":
            # Leaving a datum out is no small change, and the true ρ″ of a robust or blocky
            # measure would let the model swing without limit.
            kinds = ["irls" if k < self.n_sets else "newton" for k in range(len(kinds))]
            safety = _SWING
        parts = zip(self.penalties, trial._vectors, trial._duals, kinds, strict=True)
        return [Expansion.about(*part, safety) for part in parts]

    def _pulls(self, slopes: list[np.ndarray], step: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The gradients of φ_d and of φ_m, from those of the penalties."""
        model = self._slope + self._hessian @ step if self._hessian.nnz else self._slope.copy()
        for transpose, slope in zip(self._transposes, slopes[self.n_sets :], strict=True):
            model += transpose @ slope
        return self.solver.sensitivity.transpose_times(np.concatenate(slopes[: self.n_sets])), model

    def _gradient(self, trial: Trial, terms: list[Expansion]) -> np.ndarray:
        step = trial.model - self.model
        data, model = self._pulls([term.gradient for term in terms], step)
        gradient = data + trial.beta * model + self._restraint(trial.beta) * step
        if not np.isfinite(gradient).all():
            raise FloatingPointError("the gradient is NaN or infinite")
        return gradient

    def expand(self, trial: Trial, kind: str) -> tuple[list[Expansion], np.ndarray, Curvature]:
        """Return the expansion of each term, and the gradient and curvature of their sum."""
        terms, beta = self._expansions(trial, kind), trial.beta
        data, model = terms[: self.n_sets], terms[self.n_sets :]
        parts = list(zip(self.operators, model, self._wide, strict=True))
        wide = [(b, beta * term.diagonal) for b, term, is_wide in parts if is_wide]
        narrow = [term for _, term, is_wide in parts if not is_wide]
        restraint = self._restraint(beta) if kind != "influence" else 0.0
        matrix = self._assembly.matrix(narrow, beta, restraint)
        if self._hessian.nnz:
            matrix = matrix + beta * self._hessian
        diagonal = np.concatenate([term.diagonal for term in data])
        curvature = Curvature(self.solver.sensitivity, diagonal, matrix, wide)
        return terms, self._gradient(trial, terms), curvature

    def influence(self, trial: Trial) -> tuple[np.ndarray, np.ndarray]:
        """Return the leverages and the leave-one-out residuals, from one Newton step each."""
        terms, gradient, curvature = self.expand(trial, "influence")
        q = self.solver.variances(curvature, free_cells(self.solver, trial.model, gradient))
        leverages = np.minimum(q * curvature.data, 0.999)
        pulls = np.concatenate([term.gradient for term in terms[: self.n_sets]])
        return leverages, trial.residuals + q * pulls / (1 - leverages)

    def improve(self, trial: Trial) -> tuple[Trial, float]:
        """Take one Newton step. Return the result, and the decrease that the step promised."""
        solver = self.solver
        terms, gradient, curvature = self.expand(trial, solver.curvature)
        solver.solves += 1
        step, seen, promise = bounded_step(solver, trial.model, gradient, curvature)
        changes = self._changes(step, seen)
        length, merit = 1.0, self._merit(trial)
        if promise <= 1e-13 * abs(merit):  # rounding would decide the line search
            return trial, 0.0
        while length > 1e-6 and gradient @ step < 0:
            vectors = [x + length * dx for x, dx in zip(trial._vectors, changes, strict=True)]
            model = solver.project(trial.model + length * step)
            new = self._trial(trial.beta, model, vectors, trial._duals)
            if self._merit(new) <= merit + 1e-4 * length * (gradient @ step):
                duals = [t.dual_after(dx, length) for t, dx in zip(terms, changes, strict=True)]
                # After a step that had to be shortened, lean towards plain IRLS.
                safety = solver.safety * (0.3 if length == 1 else 1 / length)
                solver.safety = min(max(safety, LEAST_CURVATURE), 0.3)
                return replace(new, _duals=duals), promise
            length /= 2
        if solver.curvature == "primal-dual" and trial._duals[0] is not None:
            return self.improve(replace(trial, _duals=[None] * len(terms)))  # plain IRLS is safe
        return trial, 0.0

    def _merit(self, trial: Trial) -> float:
        step = trial.model - self.model
        return trial.value + np.sum(self._restraint(trial.beta) * step**2) / 2

    def _changes(self, step: np.ndarray, seen: np.ndarray | None = None) -> list[np.ndarray]:
        seen = self.solver.sensitivity.times(step) if seen is None else seen
        data = [seen[rows] for rows in self.solver.objective.sets]
        return data + [b @ step for b in self.operators]

    def _shifted(self, vectors: list[np.ndarray], step: np.ndarray) -> list[np.ndarray]:
        return [x + change for x, change in zip(vectors, self._changes(step), strict=True)]

    def _trial(self, beta: float, model: np.ndarray, vectors: list, duals: list) -> Trial:
        values: Any = [penalty(x) for penalty, x in zip(self.penalties, vectors, strict=True)]
        phi_m = sum(values[self.n_sets :]) + self._value
        if self._hessian.nnz:
            step = model - self.model
            phi_m += step @ (self._slope + self._hessian @ step / 2)
        residuals, phi_d = np.concatenate(vectors[: self.n_sets]), sum(values[: self.n_sets])
        return Trial(beta, model, residuals, phi_d, phi_m, vectors, duals, self)
