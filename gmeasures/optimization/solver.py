"""The linearised problem of a run, renewed as the model moves."""

from dataclasses import replace

import numpy as np

from .linearized import Linearized
from .workspace import MEMORY_BUDGET as MEMORY_BUDGET
from .workspace import Workspace


class Solver(Workspace):
    """The one solver of the linearised problem, for the optimizer and every rule for β."""

    _problem: Linearized | None = None

    def move_to(self, model: np.ndarray) -> None:
        """Linearise about ``model`` from now on. A that foresaw its data exactly is kept."""
        point = self.objective.at(model)
        if (
            self._sensitivity
            and self._origin
            and not np.array_equal(model, self._sensitivity.model)
        ):
            self._sensitivity.model = point.model
            change = self._origin.gains * (point.differences - self._origin.differences)
            error = change - self._sensitivity.times(model - self._origin.model)
            self.linear = bool(np.linalg.norm(error) < 1e-5 * np.linalg.norm(change))
            if not self.linear:
                self._sensitivity = None
        # A long step need not be exact if another linearisation will follow.
        self.rough = True
        self._point, self._problem = replace(point, fields=[]), None

    def set_floors(self, floors: np.ndarray) -> None:
        """Add these to the uncertainties. Nothing that was found under the old ones holds."""
        self.objective.set_floors(floors)
        self._sensitivity, self.duals, self.damping = None, [], 0.0
        if self._point is not None:
            self.move_to(self._point.model)

    def set_by_ratio(self, chosen: np.ndarray | None) -> None:
        """Measure these data by ratio. A is kept if that makes no difference to it."""
        assert self._point is not None
        self.objective.set_by_ratio(chosen)
        gains = self.objective.at(self._point.model).gains
        if self._origin and not np.array_equal(gains, self._origin.gains):
            self._sensitivity = None
        self.move_to(self._point.model)

    def sharpen(self) -> None:
        """Solve the present problem exactly from now on, and not just well enough for a step."""
        if self.rough:
            self.rough = False
            self.problem.rough_trials, self.problem.trials = self.problem.trials, {}

    def forget(self) -> None:
        """Take note that a measure or a weight has changed."""
        self._problem = None

    @property
    def problem(self) -> Linearized:
        """The linearised problem."""
        if self._problem is None:
            self._problem = self.afresh()
        return self._problem

    def afresh(self) -> Linearized:
        """Another linearised problem, which keeps the measures that are now in force."""
        assert self._point is not None
        return Linearized(self, self._point)

    def adapt_damping(self, step: np.ndarray, promised: float, delivered: float) -> None:
        """Damp the next steps by the curvature that would explain what a full step fell short."""
        if delivered < 0.5 * promised:
            shortfall = min(promised - delivered, 2 * promised)
            needed = shortfall / (self.problem.stiffness @ step**2 or np.inf)
            self.damping = max((2 if delivered > 0 else 4) * self.damping, needed / 2)
        elif delivered > 0.8 * promised:
            self.damping /= 3

    def first_guess(self) -> np.ndarray:
        """A model one steepest-descent step away, which shows the scale of what is to come."""
        problem = self.problem
        terms, gradient, _ = problem.expand(problem.here(0.0), "irls")
        norms = self.sensitivity.column_norms()
        direction = -gradient / np.maximum(norms, 1e-3 * norms.max() + 1e-300)
        weights = np.concatenate([term.diagonal for term in terms[: problem.n_sets]])
        blocked = np.where(direction > 0, problem.model >= self.upper, problem.model <= self.lower)
        direction[blocked] = 0
        energy = weights @ self.sensitivity.times(direction) ** 2
        return self.project(problem.model - direction * (gradient @ direction) / (energy or 1.0))
