"""One appraisal of a finished run: its priors, its members, and the check of them."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from .. import _simpeg
from ..optimization.solver import Solver
from . import evidence, pool
from .overlooked import Overlooked
from .posterior import Observations, Posterior
from .terms import regions_of, regularization_of

_LEFT_OUT = 0.3  # the χ² per datum of a member that the sketch of A may fail to see
_FIRST_RANK = 128  # members have more detail than the model, and so need more rows
_TRIALS = 4  # members on which what the sketch fails to see is measured
_LINEAR = 1e-3  # a simulation that departs from A by less χ² per datum needs no correction
_POOR_FIT = 3.0  # times the χ² of the noise, or of the model if that is more
_POOR_SHARE = 0.25  # of the checked members, from which a poor fit is no accident
_PLAINLY_CORRELATED = 2.0  # the factor on the variance from which correlated errors get a note
_STATED_PROBES = 40  # samples behind the variances when there is only one prior


@dataclass(frozen=True)
class Change:
    """From a step to the change in the data that it makes, in the terms of the reduced rows."""

    predict: Callable[[np.ndarray], np.ndarray]
    model: np.ndarray
    predicted: np.ndarray
    basis: np.ndarray

    def __call__(self, step: np.ndarray) -> np.ndarray:
        try:
            with np.errstate(all="ignore"):
                return (self.predict(self.model + step) - self.predicted) @ self.basis
        except Exception:  # a solver may raise anything at a wild model
            return np.full(self.basis.shape[1], np.nan)


@dataclass(frozen=True)
class Simulations:
    """Predicts all data sets, away from the inverse problem."""

    simulations: Sequence[Any]

    def __call__(self, model: np.ndarray) -> np.ndarray:
        parts = [s.dpred(model, f=_simpeg.fresh_fields(s, model)) for s in self.simulations]
        return np.concatenate([np.ravel(part) for part in parts])


class Study:
    """A run's problem, linearised at its model, without its outliers and with its noise.

    ``noise`` has the size of each datum's error in its stated deviations; infinite leaves it out.
    """

    def __init__(
        self, solver: Solver, model: np.ndarray, noise: np.ndarray, beta: float, doubt: bool
    ) -> None:
        self._solver, self._objective, self._model = solver, solver.objective, model
        self._noise, self._good, self._doubt = noise, np.isfinite(noise), doubt
        solver.move_to(model)
        point = self._objective.at(model)
        self._residuals, self._predicted = point.residuals, point.predicted
        self._regions = regions_of(self._objective, model)
        self.notes: list[str] = []

        # Φ counts a residual r as about c r², and the likelihood as (r/noise)².
        sets = list(zip(self._objective.data_penalties(), self._objective.sets, strict=True))
        c = np.concatenate([p.reweighting(np.zeros(s.stop - s.start)) / 2 for p, s in sets])
        self._beta = beta / np.mean((c * np.where(self._good, noise, 0) ** 2)[self._good])

        self._inflation = np.ones(noise.size)
        for _, rows in sets if doubt else ():
            self._allow_for_correlation(rows)
        self._weights = 1 / (noise * np.sqrt(self._inflation))

    def _allow_for_correlation(self, rows: slice) -> None:
        """Correlated errors average out as slowly as larger, independent ones."""
        kept = np.zeros(self._good.size, bool)
        kept[rows] = self._good[rows]
        if alike := evidence.correlation(self._residuals, kept, self._solver.sketch):
            share = min(np.mean((self._residuals / self._noise)[kept] ** 2), 1)
            self._inflation[rows] = factor = 1 + share * 2 * alike / (1 - alike)
            if factor > _PLAINLY_CORRELATED:
                self.notes.append(
                    f"The residuals of neighbouring data are correlated ({alike:.1f}), so the "
                    "intervals were widened. The errors may be systematic, or the model too simple."
                )

    def posteriors(self, rng: np.random.Generator) -> Iterator[Posterior]:
        """Yield the posteriors to draw from, with a sketch of A that sees all their members do."""
        sensitivity = self._solver.sensitivity
        rank, highest = self._solver.rank, sensitivity.highest_rank
        if sensitivity.is_stored:
            rank = max(rank, _FIRST_RANK)
        else:  # each row then costs two simulations
            highest = min(highest, 2 * rank)
        while True:
            rank = min(rank, highest)
            reduction = evidence.reduce(sensitivity.sketch(rank), self._weights)
            ladder = self._ladder(reduction, rng)
            first = next(ladder)
            steps = np.add(*first.draw(np.ones(_TRIALS), rng))
            missed = 0.0
            if not sensitivity.is_whole(rank):
                missed = evidence.left_out(sensitivity, reduction, self._weights, steps)
            self._cramped = missed > _LEFT_OUT * first.data.count
            if not self._cramped or rank == highest:
                break
            rank *= 2
        sets = zip(self._objective.misfits, self._objective.sets, strict=True)
        self._basis = np.vstack([misfit.W.T @ reduction.basis[rows] for misfit, rows in sets])
        step = first.data.clip(steps)[:, 0]
        error = self.change()(step) - reduction.rows @ step
        self.linear = bool(error @ error < _LINEAR * first.data.count)
        yield first
        yield from ladder

    def _ladder(
        self, reduction: evidence.Reduction, rng: np.random.Generator
    ) -> Iterator[Posterior]:
        solver, model, rows = self._solver, self._model, reduction.rows
        target = -np.where(self._good, self._residuals, 0) @ reduction.basis
        data = Observations(
            rows, target, int(self._good.sum()), solver.lower - model, solver.upper - model
        )
        known = regularization_of(self._objective, model, self._regions, data, solver.budget)
        if not self._doubt:
            return iter([pool.as_stated(known, data, self._beta, rng, _STATED_PROBES)])
        overlooked = Overlooked.of(self._regions, model, rows, data.lower, data.upper)
        return pool.pooled(
            known, data, overlooked, self._beta, self._inflation[self._good].mean(), rng
        )

    @property
    def rates(self) -> np.ndarray:
        """For each parameter that is a logarithm, the size of the derivative of ln(property)."""
        rates = np.zeros(self._model.size)
        for region in self._regions:
            rates[region.parameters] = region.e_fold and 1 / region.e_fold
        return rates

    def change(self, predict: Callable[[np.ndarray], np.ndarray] | None = None) -> Change:
        """The full simulation: the run's own, unless another is given."""
        predict = predict or (lambda model: self._objective.at(model).predicted)
        return Change(predict, self._model, self._predicted, self._basis)

    def check(self, models: Iterator[np.ndarray]) -> list[float]:
        """Simulate some members, note if they do not fit, and return their χ² per good datum."""
        # Errors that were found to be smaller than stated are not held against a member.
        noise, chi2, scaled = np.maximum(self._noise[self._good], 1), [], []
        for model in models:
            try:
                with np.errstate(all="ignore"):
                    residuals = self._objective.at(model).residuals[self._good]
            except Exception:  # as in Change
                residuals = np.full(noise.size, np.inf)
            chi2.append(float(np.mean(residuals**2)))
            scaled.append(np.mean((residuals / noise) ** 2))
        own = np.mean((self._residuals[self._good] / noise) ** 2)
        poor = np.array(scaled) > _POOR_FIT * max(own, 1)
        if poor.mean() >= _POOR_SHARE:
            cause = "the linearisation does not hold"
            if self._cramped:
                cause = "too little of J was kept, for want of memory_budget or of getJ"
            elif self.linear:
                cause = "they are held back by a bound or by the prior"
            self.notes.append(
                f"Of {poor.size} members checked with the full simulation, {poor.sum()} do not fit "
                f"the data (chi2 up to {max(chi2):.3g}): {cause}. Take the intervals as rough."
            )
        self._objective.at(self._model)  # the simulation is left at the model
        return chi2
