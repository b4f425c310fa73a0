"""The prior that the members are drawn from: sharp where the data see an edge, and soft elsewhere.

An entry x of a term has a precision in proportion to (x² + blur var x)^(power/2 − 1).
"""

from dataclasses import dataclass

import numpy as np

from .posterior import Observations, Posterior
from .prior import Prior, Regularization, Term
from .refit import refit

# The power and the blur: for the first look from the model, and for the members.
_SHARP, _SOFTER = (0.7, 0.02), (0.85, 0.05)
# The samples from which the variances are taken: for a small blur, and for a stated objective.
_PROBES, _STATED_PROBES = 10, 40
_FIRST_VARIANCE = 0.03  # of an entry, over the square of a typical jump, before any is known
_FLATTEST = 1e-5  # the least square of an entry, in the same unit
_LAPLACE = 2.0  # the blur at which an l1 prior gets its true variance; the usual 1 gives half
_SETTLING = 8  # steps to the variational posterior of a stated objective


@dataclass(frozen=True)
class Moments:
    """Some samples of a posterior, and the mean square and variance of each entry of each term."""

    steps: np.ndarray
    mean: np.ndarray
    squares: list[np.ndarray]
    variances: list[np.ndarray]
    #: The number of values that the data determine.
    freedom: float

    @classmethod
    def at_model(cls, known: Regularization) -> "Moments":
        variances = [np.full(t.x.size, _FIRST_VARIANCE * t.jump**2) for t in known.terms]
        still = np.zeros(known.held.size)
        return cls(still[:, None], still, [t.x**2 for t in known.terms], variances, 0.0)

    @classmethod
    def of(cls, posterior: Posterior, rng: np.random.Generator, probes: int = _PROBES) -> "Moments":
        mean, offsets = posterior.draw(probes, rng)
        steps = np.c_[mean, mean + offsets]
        steps = refit(posterior.data, steps, posterior.data.rows @ steps)
        mean, offsets = steps[:, 0], steps[:, 1:] - steps[:, :1]
        terms = posterior.prior.regularization.terms
        variances = [np.mean((t.operator @ offsets) ** 2, axis=1) for t in terms]
        squares = [(t.x + t.operator @ mean) ** 2 for t in terms]
        return cls(steps[:, 1:], mean, squares, variances, posterior.freedom)


def first_look(known: Regularization, beta: float) -> Prior:
    """A sharp prior that has the model's own edges, and the run's β."""
    return _prior(known, Moments.at_model(known), *_SHARP, beta)


def most_probable(known: Regularization, moments: Moments) -> Prior:
    """The prior that suits these moments, at the strength that the data favour (MacKay, 1992)."""
    return _prior(known, moments, *_SOFTER)


def _prior(
    known: Regularization, moments: Moments, power: float, blur: float, beta: float = 0.0
) -> Prior:
    parts = list(zip(known.terms, moments.squares, moments.variances, strict=True))
    weights = [_weights(term, x2 + blur * var, power) for term, x2, var in parts]
    if not beta:
        energy = known.rest(moments.mean)
        for w, (term, x2, _) in zip(weights, parts, strict=True):
            energy += w @ (x2 + _FLATTEST * term.jump**2)
        beta = max(moments.freedom, 1.0) / (energy or 1.0)
    # To make room for whole bodies, the evidence allows each cell far more than it needs.
    shares = [
        np.sqrt(np.minimum(beta * w * (x2 + term.ripple**2), 1))
        for w, (term, x2, _) in zip(weights, parts, strict=True)
    ]
    return Prior(known, [beta * w for w in weights], beta, shares)


def _weights(term: Term, squares: np.ndarray, power: float) -> np.ndarray:
    """Those of a power law that charges as much for a typical jump as the term's measure does."""
    cost = np.diff(term.penalty.measure(np.array([0.0, term.jump])))[0]
    relative = term.squares(squares) / term.jump**2 + _FLATTEST
    return term.penalty.spread(cost / term.jump**2 * relative ** (power / 2 - 1)) / 2


def as_stated(
    known: Regularization, data: Observations, beta: float, rng: np.random.Generator
) -> tuple[Prior, Moments]:
    """The variational Gaussian for exp(−Φ/2), with the run's own measures and β."""
    moments, prior = Moments.at_model(known), None
    for _ in range(_SETTLING):
        parts = zip(known.terms, moments.squares, moments.variances, strict=True)
        precisions = [
            beta * t.penalty.reweighting(np.sqrt(x2 + _LAPLACE * var)) / 2 for t, x2, var in parts
        ]
        if prior and all(map(np.array_equal, precisions, prior.precisions)):
            break
        prior = Prior(known, precisions, beta)
        moments = Moments.of(Posterior.of(data, prior), rng, _STATED_PROBES)
    assert prior is not None
    return prior, moments
