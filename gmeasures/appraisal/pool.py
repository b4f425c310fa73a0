"""The priors that the data cannot tell apart, from sharp and sure to soft and doubtful."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from .overlooked import Overlooked
from .posterior import Observations, Posterior
from .prior import Prior, Regularization, Term
from .refit import refit


@dataclass(frozen=True)
class Rung:
    """One prior. An entry x of a term has the weight (x² + blur var x)^(power/2 − 1)."""

    power: float
    blur: float
    #: Factors on the overlooked structure and on the noise.
    doubt: float
    noise: float


LADDER = (
    Rung(0.7, 0.02, 0.1, 1.0),
    Rung(0.7, 0.03, 0.3, 1.0),
    Rung(1.0, 0.03, 0.6, 1.0),
    Rung(1.0, 0.05, 1.2, 1.0),
    Rung(1.0, 0.1, 1.8, 1.2),
    Rung(1.0, 0.2, 2.2, 1.5),
)
_PROBES = 10  # samples from which the variances are taken
_FIRST_VARIANCE = 0.03  # of an entry, over the square of a typical jump, before any is known
_FLATTEST = 1e-5  # the least square of an entry, in the same unit
_LAPLACE = 2.0  # the blur at which an l1 prior gets its true variance; the usual 1 gives half
_SETTLING = 8  # steps to the variational posterior of a stated objective


@dataclass(frozen=True)
class _Moments:
    """The mean and the variance of each entry of each term, under some posterior."""

    mean: np.ndarray
    squares: list[np.ndarray]
    variances: list[np.ndarray]

    @classmethod
    def at_model(cls, known: Regularization) -> "_Moments":
        variances = [np.full(t.x.size, _FIRST_VARIANCE * t.jump**2) for t in known.terms]
        return cls(np.zeros(known.held.size), [t.x**2 for t in known.terms], variances)

    @classmethod
    def of(cls, posterior: Posterior, rng: np.random.Generator, probes: int) -> "_Moments":
        mean, offsets = posterior.draw(np.ones(probes), rng)
        steps = np.c_[mean, mean + offsets]
        steps = refit(posterior.data, steps, posterior.data.rows @ steps)
        mean, offsets = steps[:, 0], steps[:, 1:] - steps[:, :1]
        terms = posterior.prior.regularization.terms
        variances = [np.mean((t.operator @ offsets) ** 2, axis=1) for t in terms]
        return cls(mean, [(t.x + t.operator @ mean) ** 2 for t in terms], variances)


def pooled(
    known: Regularization,
    data: Observations,
    overlooked: Overlooked,
    beta: float,
    inflation: float,
    rng: np.random.Generator,
) -> Iterator[Posterior]:
    """Climb the ladder from the sharp model, and yield the posterior of each rung.

    Each rung takes its weights from the one before, and its strength from the evidence for it
    (MacKay, 1992). So one factorisation serves a rung's members and the next rung's weights.
    ``inflation`` is the factor that the noise's variance has been given for being correlated.
    """
    moments, freedom, extra = _Moments.at_model(known), None, data.gram(overlooked.times)
    for index, rung in enumerate((LADDER[0], *LADDER)):
        parts = list(zip(known.terms, moments.squares, moments.variances, strict=True))
        weights = [_weights(term, x2 + rung.blur * var, rung.power) for term, x2, var in parts]
        if freedom is not None:
            energy = known.rest(moments.mean)
            for w, (term, x2, _) in zip(weights, parts, strict=True):
                energy += w @ (x2 + _FLATTEST * term.jump**2)
            beta = max(freedom, 1.0) / energy if energy else beta
        # To make room for whole bodies, the evidence allows each cell far more than it needs.
        shares = [
            np.sqrt(np.minimum(beta * w * (x2 + term.ripple**2), 1))
            for w, (term, x2, _) in zip(weights, parts, strict=True)
        ]
        prior = Prior(known, [beta * w for w in weights], beta, shares)
        plain = Posterior(data, prior, data.gram(prior.covariance.times))
        if index < len(LADDER):
            moments, freedom = _Moments.of(plain, rng, _PROBES), plain.freedom
        if index:
            gram = plain.gram + rung.doubt**2 * extra
            # At worst, all of the noise lies in the directions that the model can follow.
            noise = min(rung.noise, np.sqrt(data.count / max(freedom or 1, 1) / inflation))
            yield Posterior(data, prior, gram, overlooked, rung.doubt, noise)


def _weights(term: Term, squares: np.ndarray, power: float) -> np.ndarray:
    """Those of a power law that charges as much for a typical jump as the term's measure does."""
    cost = np.diff(term.penalty.measure(np.array([0.0, term.jump])))[0]
    relative = term.squares(squares) / term.jump**2 + _FLATTEST
    return term.penalty.spread(cost / term.jump**2 * relative ** (power / 2 - 1)) / 2


def as_stated(
    known: Regularization, data: Observations, beta: float, rng: np.random.Generator, probes: int
) -> Posterior:
    """The variational Gaussian for exp(−Φ/2), with the run's own measures and β."""
    moments, last = _Moments.at_model(known), None
    for _ in range(_SETTLING):
        parts = zip(known.terms, moments.squares, moments.variances, strict=True)
        precisions = [
            beta * t.penalty.reweighting(np.sqrt(x2 + _LAPLACE * var)) / 2 for t, x2, var in parts
        ]
        if last and all(map(np.array_equal, precisions, last.prior.precisions)):
            break
        prior = Prior(known, precisions, beta)
        last = Posterior(data, prior, data.gram(prior.covariance.times))
        moments = _Moments.of(last, rng, probes)
    assert last is not None
    return last
