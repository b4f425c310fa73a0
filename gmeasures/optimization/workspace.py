"""What the linearised problems of one run share: settings, sensitivities and warm starts."""

import warnings
from typing import Any

import numpy as np

from .. import _checks
from .assembly import Assembly
from .objective import Objective, Point
from .sensitivity import Sensitivity, Sketch, highest_rank
from .systems import Curvature, System

MEMORY_BUDGET = 2e9

_FIRST_RANK, _ITERATIVE_RANK = 64, 324
_CG_TOLERANCE = 0.1
_CROWDED = 0.6  # a sketch is trusted with this many degrees of freedom for each of its rows
_STATE = ("rank", "needs_whole", "linear", "damping", "safety", "tolerance", "solves")


class Workspace:
    """The bounds, the sensitivities and the Newton systems of one run."""

    def __init__(self, problem: Any, model: np.ndarray) -> None:
        opt = problem.opt
        self.objective = Objective(problem)
        self.curvature = getattr(opt, "curvature", "primal-dual")
        self.budget = getattr(opt, "memory_budget", MEMORY_BUDGET)
        self.max_solves = getattr(opt, "max_solves", 50)
        #: The decrease, relative to Φ, at which a linearised problem counts as solved.
        self.tolerance = 2e-4
        limits = getattr(opt, "lower", None), getattr(opt, "upper", None)
        self.lower, self.upper = _checks.bounds(*limits, size=np.size(model))
        self.bounded = bool(np.isfinite(self.lower).any() or np.isfinite(self.upper).any())
        self.start = self.project(_checks.vector("starting_model", model))
        if (moved := self.start != model).any():
            warnings.warn(
                f"starting_model is outside the bounds in cell {_checks.listed(moved)}, and was "
                "moved onto them.",
                stacklevel=2,
            )
        self.objective.start(self.start)
        #: Whether each linearised problem gets a single solve, whatever ``max_solves`` is.
        self.in_unison = self.rough = False
        self.damping, self.safety = 0.0, 0.01
        self.duals: list = []
        self.rank, self.needs_whole, self.linear, self.solves = _FIRST_RANK, False, False, 0
        self._direct = True
        self._assembly: Assembly | None = None
        self._origin: Point | None = None
        self._sensitivity: Sensitivity | None = None
        self._point: Point | None = None

    def project(self, model: np.ndarray) -> np.ndarray:
        """Return the nearest model within the bounds."""
        return np.clip(model, self.lower, self.upper)

    @property
    def sensitivity(self) -> Sensitivity:
        """A, which is found when it is first needed."""
        assert self._point is not None
        if self._sensitivity is None:
            self._origin = self._point
            self._sensitivity = Sensitivity(self.objective, self._point.model, self.budget)
        return self._sensitivity

    @property
    def sketch(self) -> Sketch:
        """The part of A that the Newton systems are built from."""
        self.rank = min(self.rank, self.sensitivity.highest_rank)
        return self.sensitivity.sketch(self.rank)

    def assembly(self, parts: list[tuple[Any, Any]]) -> Assembly:
        """What sums the curvature of terms with these operators and groups."""
        if self._assembly is None or not self._assembly.suits(parts):
            self._assembly = Assembly(parts, self.start.size, self.budget)
        return self._assembly

    def change(self, model: np.ndarray, other: np.ndarray) -> float:
        """The distance between two models, relative to the structure that they hold."""
        size = max(
            np.linalg.norm(m - base) for m in (model, other) for base in (self.start, m.mean())
        )
        return float(np.linalg.norm(model - other) / size) if size else 0.0

    @property
    def has_sensitivity(self) -> bool:
        """Whether A has been needed at the present model."""
        return self._sensitivity is not None

    @property
    def is_nonlinear(self) -> bool:
        """Whether neither the kind of simulation nor the last step shows linear fields."""
        return not (self.objective.is_linear or self.linear)

    @property
    def on_bounds(self) -> bool:
        """Whether a cell of the present model lies on a bound."""
        assert self._point is not None
        return bool(np.any((self._point.model <= self.lower) | (self._point.model >= self.upper)))

    def coverage(self) -> np.ndarray:
        """The length of each column of the last A; NaN if there is none."""
        if self._sensitivity is None:
            return np.full(self.start.size, np.nan)
        return self._sensitivity.column_norms()

    def system(self, curvature: Curvature, free: np.ndarray, tail: bool = True) -> System:
        """Factorise a Newton system. The diagonal stands in for what the sketch leaves out."""
        sketch, rest = self.sketch, np.zeros(free.size)
        if tail and self.sensitivity.is_stored and not self.sensitivity.is_whole(self.rank):
            rest = np.maximum(self.sensitivity.column_norms() ** 2 - sketch.squared_norms, 0)
        return System(curvature, sketch, rest, free, self.budget)

    def variances(self, curvature: Curvature, free: np.ndarray) -> np.ndarray:
        """Return the diagonal of A H⁻¹ Aᵀ on the free cells."""
        while free.any():
            system = self.system(curvature, free, tail=not self._direct)
            whole = self.needs_whole or (self.sensitivity.is_stored and not system.is_direct)
            q = system.variances(whole)
            if (
                q @ curvature.data < _CROWDED * self.rank
                or not system.is_direct
                or not self.refine()
            ):
                return q
        return np.zeros_like(curvature.data)

    def newton(
        self, curvature: Curvature, free: np.ndarray, b: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return x = H⁻¹ b on the free cells, and A x. The sketch grows until x is good."""
        while free.any():
            system = self.system(curvature, free)
            self._direct = system.is_direct
            x = system.solve(b, _CG_TOLERANCE, self.needs_whole)
            seen = self.sensitivity.times(x)
            missed = curvature.data @ seen**2 - system.sketched_energy(x)
            if -0.4 * (b @ x) <= missed <= 0.7 * (b @ x) or self.needs_whole:
                return x, seen
            # A few iterations with a stored A cost less than a higher rank in every later solve.
            worth = self.rank**2 // (4 * seen.size) + (0 if system.is_direct else 10)
            if self.sensitivity.is_stored and worth > 2:
                x = system.solve(b, 2 * _CG_TOLERANCE, whole=True, most=worth)
                if system.converged:
                    return x, self.sensitivity.times(x)
            if not self.refine():
                return x, self.sensitivity.times(x)
        return np.zeros_like(b), np.zeros_like(curvature.data)

    @property
    def finest_rank(self) -> float:
        """The rank of the finest sketch that the budget allows; infinite if that is all of A."""
        highest = highest_rank(self.budget, (self.objective.used.size, self.start.size))
        return highest if highest < min(self.objective.used.size, self.start.size) else np.inf

    def finer_sketch(self, least: int) -> Sketch:
        """A sketch by which to judge the data: of the ``least`` rank, if the budget allows."""
        return self.sensitivity.sketch(min(max(self.rank, least), self.sensitivity.highest_rank))

    def refine(self) -> bool:
        """Raise the rank of the sketch or, past the budget, turn to A itself."""
        if self.needs_whole or self.sensitivity.is_whole(self.rank):
            return False
        highest = self.sensitivity.highest_rank
        if self.sensitivity.is_stored and not self._direct:  # iterations are needed anyway
            highest = min(highest, _ITERATIVE_RANK)
        self.needs_whole = self.rank >= highest
        self.rank = max(min(self.rank * 3 // 2, highest), self.rank)
        return True

    def get_state(self) -> dict[str, Any]:
        """What a resumed run needs to take the same steps."""
        state = {name: getattr(self, name) for name in _STATE}
        duals = {str(index): dual for index, dual in enumerate(self.duals)}
        return state | {"duals": duals, "emphasis": self.objective.emphasis, "start": self.start}

    def set_state(self, state: dict[str, Any]) -> None:
        for name in _STATE:
            setattr(self, name, state[name])
        self.duals = list(state.get("duals", {}).values())
        self.objective.emphasis, self.start = state["emphasis"], state.get("start", self.start)
