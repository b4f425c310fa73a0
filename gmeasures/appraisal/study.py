"""One appraisal of a finished run: its priors, its members, and the check of them."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .. import _simpeg
from ..optimization.solver import Solver
from . import evidence, reweighting
from .absorbed import Absorbed
from .members import best_bend
from .overlooked import Overlooked
from .posterior import Doubt, Observations, Posterior
from .refit import keep_mean
from .terms import regions_of, regularization_of

#: Equal shares of the members have these levels of doubt. Most of a blocky model is nearly right
#: and a part is far off, so its errors have a sharper peak than a Gaussian's.
LEVELS = 0.0, 0.05, 0.15, 0.6, 1.0, 1.0
# That the data show no more structure means little if they can show little. So 1 + level grows by
# a share: this, over the number of values that they can determine.
_UNTESTED = 1.5
_LEFT_OUT = 0.3  # the χ² per datum of a member that the sketch of A may fail to see
_FIRST_RANK = 128  # members have more detail than the model, and so need more rows
_TRIALS = 4  # members on which what the sketch fails to see is measured
_TYPICAL = 0.5  # the size of those members, as a share of one at full doubt
_LINEAR = 1e-3  # a simulation that departs from A by less χ² per datum needs no correction
_POOR_FIT = 3.0  # times the χ² of the noise, or of the model if that is more
_PLAINLY_CORRELATED = 2.0  # the factor on the variance from which correlated errors get a note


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
        self._beta = beta / np.mean(c[self._good] * noise[self._good] ** 2)

        self._inflation = np.ones(noise.size)
        for _, rows in sets if doubt else ():
            self._allow_for_correlation(rows)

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

    def posteriors(self, rng: np.random.Generator) -> list[Posterior]:
        """One for each of the `LEVELS`, with a sketch of A that sees all that their members do."""
        solver, model = self._solver, self._model
        self._reduce(solver.rank)
        data = self._observe()
        known = regularization_of(self._objective, model, self._regions, data, solver.budget)
        if not self._doubt:
            prior, moments = reweighting.as_stated(known, data, self._beta, rng)
            return [Posterior.of(self._finer(moments.steps), prior)] * len(LEVELS)
        overlooked = Overlooked.of(self._regions, model, data.rows, data.lower, data.upper)
        first = Posterior.of(data, reweighting.first_look(known, self._beta))
        moments = reweighting.Moments.of(first, rng)
        mean, offsets = replace(first, doubt=self._doubt_of(data, overlooked)).draw(_TRIALS, rng)
        # At worst, all of the noise lies in the directions that the model can follow.
        self._inflation = np.minimum(self._inflation, data.count / max(moments.freedom, 1))
        data = self._finer(data.clip(keep_mean(data, mean + _TYPICAL * np.c_[offsets, -offsets])))
        doubt = self._doubt_of(data, overlooked)
        full = replace(Posterior.of(data, reweighting.most_probable(known, moments)), doubt=doubt)
        levels = (1 + np.array(LEVELS)) * (1 + _UNTESTED / max(full.freedom, _UNTESTED)) - 1
        return [replace(full, doubt=replace(doubt, level=level)) for level in levels]

    def _doubt_of(self, data: Observations, overlooked: Overlooked) -> Doubt:
        # An error that the model follows may be as large as stated, however quiet the rest are.
        sizes = np.maximum(1 / self._noise, 1) * self._good / np.sqrt(self._inflation)
        absorbed = Absorbed(self._reduction.basis, sizes)
        return Doubt(overlooked, data.gram(overlooked.times), absorbed, 1.0)

    def _reduce(self, rank: int) -> None:
        """Reduce the data to the combinations that a sketch of this rank has."""
        weights = 1 / (self._noise * np.sqrt(self._inflation))
        self._reduction = evidence.Reduction(self._solver.sensitivity.sketch(rank), weights)

    def _observe(self) -> Observations:
        solver = self._solver
        target = -self._reduction.weights * self._residuals @ self._reduction.basis
        limits = solver.lower - self._model, solver.upper - self._model
        return Observations(self._reduction.rows, target, int(self._good.sum()), *limits)

    def _finer(self, steps: np.ndarray) -> Observations:
        """Raise the rank until the sketch sees nearly all that these steps do to the data."""
        sensitivity, rank = self._solver.sensitivity, self._solver.rank
        highest = sensitivity.highest_rank
        if sensitivity.is_stored:
            rank = max(rank, _FIRST_RANK)
        else:  # each row then costs two simulations
            highest = min(highest, 2 * rank)
        changes = sensitivity.times(steps[:, :_TRIALS])
        while True:
            self._reduce(rank := min(rank, highest))
            if rank == highest or self._reduction.left_out(changes) < _LEFT_OUT * self._good.sum():
                return self._observe()
            rank = rank * 3 // 2

    def bend(self, posterior: Posterior, rng: np.random.Generator) -> np.ndarray | None:
        """Simulate one sample, to learn whether the data are `linear`, and how they bend if not."""
        data = posterior.data
        step = data.clip(np.add(*posterior.draw(1, rng)))
        change, foreseen = self.change()(step[:, 0]), self._solver.sensitivity.times(step)
        error = change - self._reduction.weights * foreseen[:, 0] @ self._reduction.basis
        self.linear = bool(error @ error < _LINEAR * data.count)
        self._cramped = self._reduction.left_out(foreseen) > data.count
        rates = np.zeros(self._model.size)
        for region in self._regions:
            rates[region.parameters] = region.e_fold and 1 / region.e_fold
        return None if self.linear else best_bend(data.rows, step, change, rates)

    def change(self, predict: Callable[[np.ndarray], np.ndarray] | None = None) -> Change:
        """The full simulation: the run's own, unless another is given."""
        predict = predict or (lambda model: self._objective.at(model).predicted)
        sets = zip(self._objective.weightings, self._objective.sets, strict=True)
        basis = self._reduction.weights[:, None] * self._reduction.basis
        basis = np.vstack([weighting.T @ basis[rows] for weighting, rows in sets])
        return Change(predict, self._model, self._predicted, basis)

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
        allowed = _POOR_FIT * max(own, 1)
        if np.mean(scaled) > allowed:
            cause = "the linearisation does not hold"
            if self._cramped:
                cause = "too little of J was kept, for want of memory_budget or of getJ"
            elif self.linear:
                cause = "they are held back by a bound or by the prior"
            self.notes.append(
                f"Of {len(chi2)} members checked with the full simulation, "
                f"{np.sum(np.array(scaled) > allowed)} did not fit the data (chi2 up to "
                f"{max(chi2):.3g}): {cause}. Take the intervals as rough."
            )
        for simulation in (misfit.simulation for misfit in self._objective.misfits):
            if simulation.model is not None:  # it is left at the model, with no member's caches
                _simpeg.forget_close_model(simulation, self._model)
                simulation.model = self._model.copy()
        return chi2
