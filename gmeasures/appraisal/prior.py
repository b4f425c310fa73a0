"""The regularization, read as a Gaussian prior on the step δ from the model that was found."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import scipy.sparse as sp
from numpy.polynomial import Chebyshev

from .._penalty import Penalty
from .inverses import Inverse

_WIDE_ROW = 40  # an operator with more entries than this in a row would fill the precision
_RIDGE = 1e-9  # the share of its diagonal that is added to the precision, which may be singular
_ROOT_DEGREE = 40  # of the polynomial that stands for a square root


@dataclass(frozen=True)
class Term:
    """The function ``penalty(x + operator @ δ)``."""

    penalty: Penalty
    operator: Any
    x: np.ndarray
    #: The typical size of a jump, in the units of x.
    jump: float
    #: The most by which each entry of x may differ from its mean where that is 0.
    ripple: np.ndarray

    def squares(self, x: np.ndarray) -> np.ndarray:
        """From a square for each entry of x to one for each of the penalty's sizes."""
        return x if self.penalty.groups is None else self.penalty.groups @ x


@dataclass(frozen=True)
class Quadratic:
    """The function ``value + 2 slope @ δ + δ @ matrix @ δ``, for terms that are no measure."""

    value: float
    slope: np.ndarray
    matrix: Any

    def __call__(self, step: np.ndarray) -> float:
        return max(float(self.value + step @ (2 * self.slope + self.matrix @ step)), 0.0)

    def root_times(self, columns: np.ndarray) -> np.ndarray:
        """Turn white noise into noise whose covariance is the matrix."""
        scale = np.sqrt(np.maximum(self.matrix.diagonal(), 0))
        inverse = sp.diags_array(np.divide(1, scale, out=np.zeros_like(scale), where=scale > 0))
        matrix = inverse @ self.matrix @ inverse
        top = max(abs(matrix).sum(axis=1).max(), 1.0)
        first, *others = Chebyshev.interpolate(np.sqrt, _ROOT_DEGREE, (0, top)).coef
        before, now = columns, 2 / top * (matrix @ columns) - columns
        total = first * columns
        for coefficient in others:
            total += coefficient * now
            before, now = now, 4 / top * (matrix @ now) - 2 * now - before
        return scale[:, None] * total


@dataclass(frozen=True)
class Regularization:
    """All that is known of the model apart from the data."""

    terms: list[Term]
    rest: Quadratic
    #: The precision with which narrow bounds hold each value in place.
    held: np.ndarray
    #: A precision far below that of the data, for values on which no term acts.
    vague: np.ndarray
    budget: float


@dataclass(frozen=True)
class Prior:
    """A Gaussian that gives each entry of each term a precision, and the rest a strength."""

    regularization: Regularization
    precisions: list[np.ndarray]
    strength: float
    #: The share of its deviation that each entry has in a sample; None for all of it.
    shares: list[np.ndarray] | None = None

    def __getstate__(self) -> dict[str, Any]:
        return {key: value for key, value in vars(self).items() if key != "covariance"}

    @cached_property
    def covariance(self) -> Inverse:
        known, wide = self.regularization, []
        matrix, lumped = self.strength * known.rest.matrix, 0.0
        for term, precision in zip(known.terms, self.precisions, strict=True):
            if np.diff(term.operator.indptr).max() > _WIDE_ROW:
                wide.append((term.operator, precision))
                lumped += term.operator.power(2).T @ precision
            else:
                matrix = matrix + term.operator.T @ term.operator.multiply(precision[:, None])
        diagonal = matrix.diagonal() + lumped
        ridge = np.where(diagonal > 0, _RIDGE * diagonal, known.vague)
        return Inverse(matrix + sp.diags_array(ridge + known.held), wide, known.budget)

    def draw(self, count: int, rng: np.random.Generator) -> np.ndarray:
        """Return the mean, and then so many offsets from it, in columns."""
        known = self.regularization

        def noise(size: int) -> np.ndarray:
            return rng.standard_normal((size, count), dtype=np.float32)

        mean, pulls = -self.strength * known.rest.slope, np.zeros((known.held.size, count))
        shares = self.shares or [np.ones(1)] * len(known.terms)
        for term, precision, share in zip(known.terms, self.precisions, shares, strict=True):
            mean = mean - term.operator.T @ (precision * term.x)
            pulls += term.operator.T @ ((share * np.sqrt(precision))[:, None] * noise(term.x.size))
        if known.rest.matrix.nnz:
            pulls += np.sqrt(self.strength) * known.rest.root_times(noise(len(pulls)))
        if known.held.any():
            pulls += np.sqrt(known.held)[:, None] * noise(len(pulls))
        return self.covariance.solve(np.c_[mean, pulls])
