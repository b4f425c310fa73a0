"""One term of the linearised problem, and the curvature that the Newton step gives it."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from .._penalty import Penalty

CURVATURES = ("primal-dual", "irls", "newton")

# Where ρ″ vanishes, this share of the IRLS weight keeps the system positive definite.
LEAST_CURVATURE = 1e-4


@dataclass(frozen=True)
class Expansion:
    """A penalty to second order about x.

    With w = ρ′/x and a dual y that estimates ρ′ at the solution, the curvature of ρ is taken as
    w + (ρ″ − w) y/ρ′ (Chan, Golub & Mulet, 1999). That is plain IRLS for y = 0, and Newton's
    method for y = ρ′. It slides from the first, which is safe, to the second, which is fast.
    """

    penalty: Penalty
    x: np.ndarray
    sizes: np.ndarray
    weights: np.ndarray
    curvatures: np.ndarray

    @classmethod
    def about(
        cls, penalty: Penalty, x: np.ndarray, dual: np.ndarray | None, kind: str, safety: float
    ) -> Any:
        """Expand with one of the ``CURVATURES``."""
        sizes = penalty.sizes(x)
        weights = penalty.measure.weights(sizes)
        if kind == "irls" or (dual is None and kind == "primal-dual"):
            return cls(penalty, x, sizes, weights, weights)
        curvatures = exact = penalty.measure.deriv2(sizes)
        if kind == "primal-dual" and dual is not None:
            slopes = weights * sizes
            trust = np.divide(dual, slopes, out=np.ones_like(slopes), where=slopes != 0)
            curvatures = weights + (exact - weights) * trust
        lowest = np.clip(np.abs(exact) / 2, safety * weights, weights)
        curvatures = np.clip(curvatures, lowest, np.maximum(2 * weights, exact))
        return cls(penalty, x, sizes, weights, curvatures)

    @property
    def gradient(self) -> np.ndarray:
        return self.penalty.spread(self.weights) * self.x

    @property
    def diagonal(self) -> np.ndarray:
        """The curvature in each entry of x. In a group, it is that across the group's vector."""
        grouped = self.penalty.groups is not None
        return self.penalty.spread(self.weights if grouped else self.curvatures)

    @property
    def along(self) -> np.ndarray:
        """The factor on the outer product of each group's vector, for the curvature along it."""
        inverse = self._inverse_sizes
        return self.penalty.weights * (self.curvatures - self.weights) * inverse * inverse

    def dual_after(self, change: np.ndarray, length: float) -> np.ndarray:
        """The dual that a Newton ``change`` of x predicts, when ``length`` of it is taken."""
        slopes, groups = self.weights * self.sizes, self.penalty.groups
        if groups is None:
            return slopes + self.curvatures * change
        along = groups @ (self.x * change) * self._inverse_sizes
        new = self.penalty.sizes(self.x + length * change)
        cosine = np.divide(self.sizes + length * along, new, out=np.ones_like(new), where=new > 0)
        return (slopes + self.curvatures * along) * cosine

    @property
    def _inverse_sizes(self) -> np.ndarray:
        return np.divide(1, self.sizes, out=np.zeros_like(self.sizes), where=self.sizes > 0)
