"""An inverse problem, taken apart into the sums of measures that the solver works on."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import LinearOperator
from simpeg.data_misfit import L2DataMisfit
from simpeg.regularization import CrossGradient
from simpeg.simulation import LinearSimulation

from .. import _checks, _simpeg
from .._penalty import MeasuredTerm, Penalty, as_stated, in_force
from ..data_misfit import (
    GeneralDataMisfit,
    check_count,
    check_observations,
    check_uncertainties,
    used_data,
)
from ..measures import L2
from . import ratios

# Two gradients are the same if they differ by this share, which allows for single precision.
_SAME_GRADIENT = 1e-3


@dataclass(frozen=True)
class Point:
    """A model, with its fields for each data set, and the data and residuals of all sets.

    The residuals are the ``differences`` in deviations, unless data are measured by ratio. They
    then change by ``gains`` times as much.
    """

    model: np.ndarray
    fields: list
    predicted: np.ndarray
    differences: np.ndarray
    residuals: np.ndarray
    gains: np.ndarray


class Objective:
    """Φ = φ_d + β φ_m of a SimPEG inverse problem, with the data sets laid end to end."""

    def __init__(self, problem: Any) -> None:
        self.problem = problem
        self.misfits = tuple(misfit for _, misfit in _simpeg.terms(problem.dmisfit))
        for misfit in self.misfits:
            _check_misfit(misfit)
        ends = np.cumsum([0, *(misfit.nD for misfit in self.misfits)])
        self.sets = [slice(start, stop) for start, stop in pairwise(ends)]
        #: A further factor on each data set, with which a joint inversion is balanced.
        self.emphasis = np.ones(len(self.misfits))
        #: Why the last model that could not be simulated failed.
        self.fault = ""
        #: The data sets whose ``getJ`` has been found right, and found missing or wrong.
        self.trusted: set[int] = set()
        self.doubted: set[int] = set()
        #: What is added in quadrature to the uncertainties of each data set.
        self.floors = np.zeros(len(self.misfits))
        #: The data that are measured by the ratio of their prediction to them, if any.
        self.by_ratio: np.ndarray | None = None
        self._latest: Point | None = None
        self._given: list = []
        self._heeded: np.ndarray | None = None
        self._observed = [misfit.data.dobs for misfit in self.misfits]
        self._follow_weights()

    def _follow_weights(self) -> None:
        """Take up the multipliers and the W that the misfits have now: a directive may set them."""
        multipliers = tuple(factor for factor, _ in _simpeg.terms(self.problem.dmisfit))
        weightings = [misfit.W for misfit in self.misfits]
        same = list(map(id, weightings)) == list(map(id, self._given))
        if not (same and multipliers == self.multipliers):
            if min(multipliers) < 0 or max(multipliers) == 0:
                raise ValueError(
                    f"The misfits have the multipliers {multipliers}. None may be negative, and "
                    "one at least must be above 0."
                )
            self.multipliers: tuple[float, ...] = multipliers
            masks = zip(multipliers, self.misfits, strict=True)
            self.used = np.concatenate([used_data(misfit) & (k > 0) for k, misfit in masks])
            self._given, self._latest = weightings, None
            self.set_floors(self.floors)

    def set_floors(self, floors: np.ndarray) -> None:
        """Put them in force in ``weightings``, which is the W of each data set."""
        self.floors, self._latest = floors, None
        self._widened = np.ones(self.used.size)
        self.weightings = list(self._given)
        for k in np.flatnonzero(floors):
            self._widened[self.sets[k]] = np.hypot(1, floors[k] * self._given[k].diagonal())
            self.weightings[k] = sp.diags(1 / self._widened[self.sets[k]]) @ self._given[k]

    def set_by_ratio(self, chosen: np.ndarray | None) -> None:
        """Change how the data are measured, which needs no simulation."""
        self.by_ratio, old = chosen, self._latest
        self._latest = old and self._point(old.model, old.fields, old.predicted, old.differences)

    def comparable(self, point: Point) -> np.ndarray:
        """The data of nonlinear simulations that have a size, and the sign of their prediction."""
        found = np.sign(point.predicted) == np.sign(np.hstack(self._observed))
        for k, (misfit, rows) in enumerate(zip(self.misfits, self.sets, strict=True)):
            plain = isinstance(misfit.simulation, LinearSimulation) or _has_own(misfit, "residual")
            found[rows] &= not plain and self.stated_errors(k) is not None
        return found & (abs(self._in_deviations()) > ratios.FAINT)

    def _in_deviations(self) -> np.ndarray:
        """The observed data, times their W."""
        return np.hstack([w @ d for w, d in zip(self.weightings, self._observed, strict=True)])

    def _point(
        self, model: np.ndarray, fields: list, predicted: np.ndarray, differences: np.ndarray
    ) -> Point:
        measured = differences, np.ones(differences.size)
        if self.by_ratio is not None:
            measured = ratios.residuals(differences, self.by_ratio * self._in_deviations())
        return Point(model, fields, predicted, differences, *measured)

    def as_stated(self, residuals: np.ndarray) -> np.ndarray:
        """Residuals in units of the uncertainties that were given, with no floor."""
        return self._widened * residuals

    def stated_errors(self, index: int) -> np.ndarray | None:
        """Those of a set's data that carry weight; None if its W mixes the data."""
        given, used = self._given[index], self.used[self.sets[index]]
        if not sp.issparse(given) or given.count_nonzero() > np.count_nonzero(given.diagonal()):
            return None
        return 1 / np.abs(given.diagonal()[used])

    @property
    def is_linear(self) -> bool:
        """Whether every simulation's fields are linear in its property, though a map may not be."""
        return all(isinstance(misfit.simulation, LinearSimulation) for misfit in self.misfits)

    def data_penalties(self) -> list[Penalty]:
        """The function of its residuals that each data set now adds to φ_d."""
        penalties = []
        factors = self.emphasis * self.multipliers
        for factor, misfit, rows in zip(factors, self.misfits, self.sets, strict=True):
            ours = isinstance(misfit, MeasuredTerm)
            penalty = in_force(misfit) if ours else Penalty(L2(), self.used[rows].astype(float))
            if self._heeded is not None:
                penalty = _of_some(penalty, self._heeded[rows])
            penalties.append(replace(penalty, weights=factor * penalty.weights))
        return penalties

    def set_aside(self, outliers: np.ndarray | None) -> None:
        """Let the robust misfits give these data no weight at all; None heeds every datum again."""
        self._heeded = None if outliers is None else 1.0 * ~outliers

    @contextmanager
    def without(self, outliers: np.ndarray) -> Iterator[None]:
        """Set these data aside for a while."""
        self.set_aside(outliers)
        try:
            yield
        finally:
            self.set_aside(None)

    def model_terms(self) -> list[tuple[float, Any]]:
        """The terms of φ_m that count, each with its multiplier."""
        return [
            (factor, _CrossGradient(term) if type(term) is CrossGradient else term)
            for factor, term in _simpeg.terms(self.problem.reg)
            if factor
        ]

    def at(self, model: np.ndarray) -> Point:
        """Simulate a model. Only the latest is kept: a simulation holds one factorisation."""
        self._follow_weights()
        if self._latest is None or not np.array_equal(model, self._latest.model):
            self._latest, model = None, np.array(model)
            fields, predicted, residuals = [], [], []
            for index, misfit in enumerate(self.misfits):
                fields.append(_simpeg.fresh_fields(misfit.simulation, model))
                predicted.append(np.ravel(misfit.simulation.dpred(model, f=fields[-1])))
                if not np.isfinite(predicted[-1]).all():
                    raise FloatingPointError("the simulation predicts NaN or infinite data")
                check_count(misfit.data, predicted[-1].size)
                observed = self._observed[index]
                difference = predicted[-1] - observed
                if _has_own(misfit, "residual"):
                    own = np.ravel(misfit.residual(model, f=fields[-1]))
                    difference = np.where(observed == misfit.data.dobs, own, difference)
                residuals.append(self.weightings[index] @ difference)
            self._latest = self._point(model, fields, np.hstack(predicted), np.hstack(residuals))
        return self._latest

    def start(self, model: Any) -> None:
        """Refuse a starting model that does not suit the problem."""
        sizes: list = [getattr(term, "nP", "*") for _, term in self.model_terms()]
        _checks.vector("starting_model", model, next((n for n in sizes if n != "*"), None))
        try:
            self._check_gradients(self.at(model))
            self._pull_in(self.at(model))
        except FloatingPointError as error:
            raise ValueError(
                f"For starting_model, {error}. Check its units against the simulation's map."
            ) from None

    def _check_gradients(self, point: Point) -> None:
        """Refuse a misfit whose own ``residual`` does not change as the predicted data do."""
        for index, (misfit, rows) in enumerate(zip(self.misfits, self.sets, strict=True)):
            if _has_own(misfit, "residual") and _has_own(misfit, "deriv"):
                r = point.residuals[rows]
                weights = in_force(misfit).reweighting(r) if isinstance(misfit, MeasuredTerm) else 2
                ours = self.transpose_times(index, point.model, weights * r)
                theirs = misfit.deriv(point.model, f=point.fields[index])
                if np.linalg.norm(ours - theirs) > _SAME_GRADIENT * np.linalg.norm(theirs):
                    raise TypeError(
                        f"Cannot reweight the misfit {type(misfit).__name__}, whose residual has "
                        "another derivative than the simulation's data. Transform the data in the "
                        "simulation's dpred, Jvec and Jtvec instead."
                    )

    def _pull_in(self, point: Point) -> None:
        """Bring dummy values, such as 1e30, near enough for Φ to feel the other data.

        Only where the measure's pull has stopped growing, so that the minimum stays the same.
        """
        for index, (misfit, rows) in enumerate(zip(self.misfits, self.sets, strict=True)):
            r, used = point.residuals[rows], self.used[rows]
            limit = 1e6 * max(np.median(np.abs(r[used])), 1) if used.any() else np.inf
            if isinstance(misfit, MeasuredTerm) and (far := np.abs(r) > limit).any():
                near, remote = as_stated(misfit).measure.deriv([limit, np.abs(r).max()])
                if remote <= 1.001 * near:
                    predicted, observed = point.predicted[rows], 1.0 * self._observed[index]
                    share = limit / np.abs(r[far])
                    observed[far] = predicted[far] + (observed - predicted)[far] * share
                    self._observed[index], self._latest = observed, None

    def true_residuals(self, point: Point) -> np.ndarray:
        """The residuals of the data as they were given."""
        parts = zip(self.misfits, self._observed, strict=True)
        pulls = np.hstack([misfit.W @ (pulled - misfit.data.dobs) for misfit, pulled in parts])
        return self.as_stated(point.differences) + pulls

    def __call__(self, model: np.ndarray, return_g: bool = True, return_H: bool = True) -> Any:
        """Do the work of ``BaseInvProblem.evalFunction``; Φ is infinite if a simulation fails."""
        problem = self.problem
        try:
            with np.errstate(all="ignore"):
                point = self.at(model)
        except Exception as error:  # a solver may raise anything at a wild model
            if return_H:
                raise
            self.fault = str(error)
            return (np.inf, np.zeros_like(model)) if return_g else np.inf
        penalties = list(zip(self.data_penalties(), self.sets, strict=True))
        problem.phi_d_last, problem.phi_m_last = problem.phi_d, problem.phi_m
        problem.model, problem.dpred = model, point.predicted
        parts = np.array([penalty(point.residuals[rows]) for penalty, rows in penalties])
        problem.phi_d, problem.phi_m = float(parts.sum()), problem.reg(model)
        factors = self.emphasis * self.multipliers
        _simpeg.set_misfit_values(problem, parts[factors > 0] / factors[factors > 0])
        if problem.opt.print_type == "ubc":
            _simpeg.set_ubc_terms(problem, model)
        value = problem.phi_d + problem.beta * problem.phi_m
        if not (return_g or return_H):
            return value
        r = point.residuals
        weights = np.hstack([penalty.reweighting(r[rows]) for penalty, rows in penalties])

        def curvature(v: np.ndarray) -> np.ndarray:
            change = np.hstack([self.times(index, model, v) for index in range(len(self.sets))])
            data = self._pull(model, weights * change)
            return data + problem.beta * problem.reg.deriv2(model, v=v)

        out = [value]
        if return_g:
            out.append(self._pull(model, weights * r) + problem.beta * problem.reg.deriv(model))
        if return_H:
            out.append(LinearOperator((model.size, model.size), curvature, dtype=float))
        return tuple(out)

    def times(self, index: int, model: np.ndarray, v: np.ndarray) -> np.ndarray:
        """W J v for one data set."""
        misfit, point = self.misfits[index], self.at(model)
        change = misfit.simulation.Jvec(point.model, v, f=point.fields[index])
        return point.gains[self.sets[index]] * (self.weightings[index] @ np.ravel(change))

    def transpose_times(self, index: int, model: np.ndarray, y: np.ndarray) -> np.ndarray:
        """Jᵀ Wᵀ y for one data set."""
        misfit, point = self.misfits[index], self.at(model)
        y = self.weightings[index].T @ (point.gains[self.sets[index]] * y)
        return np.ravel(misfit.simulation.Jtvec(point.model, y, f=point.fields[index]))

    def _pull(self, model: np.ndarray, y: np.ndarray) -> Any:
        return sum(self.transpose_times(i, model, y[rows]) for i, rows in enumerate(self.sets))


@dataclass(frozen=True)
class _CrossGradient:
    """SimPEG's cross-gradient, with the Gauss-Newton curvature of Σ |∇a × ∇b|².

    SimPEG's exact Hessian is indefinite. Its approximate one resists even the changes that keep the
    gradients parallel, so that a run creeps, and seems to have settled.
    """

    term: Any

    def __call__(self, model: np.ndarray) -> float:
        return self.term(model)

    def deriv(self, model: np.ndarray) -> np.ndarray:
        return self.term.deriv(model)

    def deriv2(self, model: np.ndarray) -> Any:
        gradient, average = _simpeg.cross_gradient_operators(self.term)
        a, b = (gradient @ part for part in self.term.wire_map * model)
        along_a, along_b = (average @ sp.diags(g) @ gradient for g in (a, b))

        def across(product: np.ndarray) -> Any:
            return gradient.T @ sp.diags(average.T @ (average @ product)) @ gradient

        mixed = along_a.T @ along_b - across(a * b)
        first, second = across(b * b) - along_b.T @ along_b, across(a * a) - along_a.T @ along_a
        return 2 * sp.bmat([[first, mixed], [mixed.T, second]], format="csr")


def _of_some(penalty: Penalty, heeded: np.ndarray) -> Penalty:
    if penalty.groups is not None:
        return replace(penalty, groups=penalty.groups @ sp.diags(heeded))
    robust = not isinstance(penalty.measure, L2)
    return replace(penalty, weights=penalty.weights * heeded) if robust else penalty


def _has_own(misfit: Any, name: str) -> bool:
    """Whether the user has replaced this method of a misfit."""
    method = getattr(getattr(misfit, name), "__func__", None)
    return method not in (getattr(kind, name) for kind in (GeneralDataMisfit, L2DataMisfit))


def _check_misfit(misfit: Any) -> None:
    if type(misfit).__call__ not in (GeneralDataMisfit.__call__, L2DataMisfit.__call__):
        raise TypeError(
            f"Cannot reweight the misfit {type(misfit).__name__}. Use SimPEG's L2DataMisfit, or "
            "gmeasures.GeneralDataMisfit with a Measure of your own."
        )
    check_observations(misfit.data, misfit.simulation)
    if not _simpeg.has_weighting(misfit):
        check_uncertainties(misfit.data)
