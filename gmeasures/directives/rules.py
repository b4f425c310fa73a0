"""The rules for β: adapters between a run and the decisions in :mod:`gmeasures.tuning`."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, cast

import numpy as np

from .._checks import positive
from .._penalty import MeasuredTerm, Penalty, as_stated
from ..measures import L2
from ..optimization.linearized import Trial
from ..reasons import Reason, Stop
from ..tuning import l_curve, steps
from ..tuning.beta import Aim, against_pull, aim_at_truth
from ..tuning.conclusions import conclude_on_fit, conclude_on_target
from ..tuning.evidence import Trust
from ..tuning.noise import outlier_cut
from ..tuning.pooling import Panel, panels
from ..tuning.state import MOST_LOOKS, Phase
from .search import Inquiry, Search

#: The share of the misfit that one step aims at (Farquharson & Oldenburg, 1998, §5.2), and the
#: most that β falls by for it.
_FALL, _STEEPEST = 0.66, 10.0
#: A misfit that is judged from the data is known to about this share.
_JUDGED_PRECISION = 0.04
#: Near its end, a run keeps a β that misses the aim by so many tolerances or, lest it circle, by
#: one for each step of settling. The misfit is no better known, and each change asks for a step.
_SLACK = 2.5
#: It ends when a step would gain less than this share of Φ, or than the noise of one datum adds.
_TRIFLE = 0.025
#: The default measure has no pull left on a datum that is missed by so many deviations.
_LOST = 10.0
#: The L-curve ends where the model follows this share of each datum.
_INTERPOLATING = 0.9


class Rule:
    """Base of the rules by which :class:`IRLS` chooses β.

    A rule defines :meth:`choose`, and keeps nothing in itself from step to step. The run ends
    once the rule leaves β as it is and the model has settled.

    Examples
    --------
    >>> class MedianResidual(Rule):
    ...     def choose(self, search):
    ...         return search.beta_for(lambda trial: np.median(abs(trial.residuals)), 0.6745)
    """

    def choose(self, search: Search) -> float:
        """Return the β for the next step."""
        raise NotImplementedError(f"{type(self).__name__} must define choose(search).")

    def noise_scale(self, scatter: float) -> float:
        """Return the factor on the uncertainties that thresholds and outliers are judged by.

        ``scatter`` is the robust standard deviation of one data set's normalised residuals. The
        base class takes the uncertainties as stated.
        """
        return 1.0


@dataclass(frozen=True)
class CrossValidation(Rule):
    """Find the noise and the outliers from how well the data predict each other.

    The good data are then fitted as closely as the true model is expected to fit them. Only the
    ratios between the uncertainties matter, so this rule suits data that came without errors.

    Parameters
    ----------
    least_noise : float
        The noise is never taken for less than this share of the uncertainties. It stands for
        errors that neighbouring data share, and that would else be fitted.
    """

    least_noise: float = field(default=0.0, kw_only=True)

    def __post_init__(self) -> None:
        if self.least_noise != 0:
            positive("least_noise", self.least_noise, at_most=1)

    def noise_scale(self, scatter: float) -> float:
        return max(scatter, self.least_noise)

    def choose(self, search: Search) -> float:
        inquiry, stated = cast(Inquiry, search), isinstance(self, InlierMisfit)
        verdicts = inquiry.judge(Trust(stated, self.least_noise))
        groups = panels(search.sets, verdicts)
        aims, worths = zip(*(self._aim(inquiry, panel) for panel in groups), strict=True)
        good = (rows[verdict.heeded] for rows, verdict in zip(search.sets, verdicts, strict=True))
        squares = [search.here.residuals[rows] ** 2 for rows in good]
        inquiry.conclude(conclude_on_fit(verdicts, squares, stated, inquiry.solver.on_bounds))
        inquiry.precision = max(inquiry.precision, _JUDGED_PRECISION)
        inquiry.trifle = max(min(worths), _TRIFLE * sum(inquiry.solver.problem.excess(search.here)))
        rungs = steps.ladder(search.beta, min(search.beta, *(aim.lowest for aim in aims)))
        # After a full step towards a distant aim, the present β would lead to the present model.
        distant = not (inquiry.state.looks or search.converged)
        start = search.beta
        if distant and search.iteration and inquiry.descent.length == 1:
            start, rungs = start / steps.STRIDE, rungs[1:]
        for beta in rungs:
            if all(aim.gap(beta) < np.log(steps.STRIDE) / 2 for aim in aims):
                break
            if inquiry.is_far(beta):
                inquiry.arrived = False
                return beta
        # The first look takes what its picture lacks for noise, and so is no reason to fit less.
        highest = np.inf if inquiry.state.looks else search.beta
        settling = inquiry.state.settling
        slack = max(_SLACK, settling) if settling else 1.0
        inquiry.state = replace(inquiry.state, looks=inquiry.state.looks + 1)
        own = {
            k: replace(aim, slack=slack, highest=max(highest, aim.lowest))
            for aim, panel in zip(aims, groups, strict=True)
            for k in panel.members
        }
        return inquiry.meet([own[k] for k in sorted(own)], start)

    def _aim(self, inquiry: Inquiry, panel: Panel) -> tuple[Aim, float]:
        """The fit that some data ask for, and what the noise of one of them adds to Φ."""
        verdict, problem, verdicts = panel.verdict, inquiry.solver.problem, inquiry.state.verdicts
        good, scales = panel.rows[verdict.heeded], panel.scales[verdict.heeded]
        heeded = {k: verdicts[k].heeded.sum() for k in panel.members if verdicts[k].heeded.any()}
        each = (
            problem.data_curvature(k, verdicts[k].noise) * verdicts[k].scale ** 2 for k in heeded
        )
        curvature = float(np.average(list(each), weights=list(heeded.values())))
        # A doubtful datum that the measure has let go is an outlier, and no reason to lower β.
        usual = np.maximum(verdict.noise * scales, isinstance(self, InlierMisfit))
        let_go = np.abs(inquiry.here.residuals[good]) > _LOST * usual
        let_go &= verdict.doubtful[verdict.heeded] & (inquiry.state.phase is Phase.SETTLE)
        most = np.where(let_go, outlier_cut(good.size) * verdict.noise, np.inf)
        fit = partial(_squares, inquiry, good, scales, most)
        aim = aim_at_truth(verdict, fit, curvature, self.least_noise)
        if inquiry.pulls(panel.rows[~verdict.heeded]):
            # The first step of settling starts from the model that ignored the bad data.
            shift, held = partial(_shift, inquiry, panel), inquiry.state.settling
            aim = replace(aim, lowest=inquiry.beta if held else against_pull(inquiry.beta, shift))
        return aim, curvature * verdict.noise**2 / 2


@dataclass(frozen=True)
class InlierMisfit(CrossValidation):
    """Fit the good data as closely as the true model is expected to. This is the default rule.

    It is :class:`CrossValidation`, except that the stated uncertainties stand unless the data
    refute them, and that a datum within them is never an outlier. If they are refuted, the status
    states the factor. Data sets that share unknowns are judged together, each with its own noise.

    Parameters
    ----------
    least_noise : float
        The noise is never taken for less than this share of the uncertainties. 1 trusts them
        however generous they seem.
    """

    least_noise: float = field(default=1 / 3, kw_only=True)

    def noise_scale(self, scatter: float) -> float:
        return max(scatter, 1.0)


@dataclass(frozen=True)
class LCurve(Rule):
    """Choose the β at which the curve of log φ_d against log φ_m bends most (Cockett, §5.2).

    The rule needs no noise level. It tends to smooth more than the others, and a curve without
    a corner ends the run as not converged. The curve is that of the linearised problem, at steps
    of 2 in β; the report keeps it as ``curve``, and :meth:`Result.plot_l_curve` draws it.
    """

    def choose(self, search: Search) -> float:
        inquiry = cast(Inquiry, search)
        corner, looks, used = inquiry.state.corner, inquiry.state.looks, np.hstack(search.sets)
        if not (corner and corner.final):
            inquiry.solver.sharpen()

            def excess(beta: float) -> tuple[float, float]:
                return inquiry.solver.problem.excess(search.trial(beta))

            betas = l_curve.trace(
                search.beta,
                excess,
                is_far=lambda beta: corner is None and inquiry.is_far(beta),
                is_flat=inquiry.is_flat,
                interpolates=lambda beta: (
                    search.trial(beta).leverages[used].mean() > _INTERPOLATING
                ),
            )
            if isinstance(betas, float):
                inquiry.arrived = False
                return betas
            curve = np.array([[t.beta, t.phi_d, t.phi_m] for t in map(search.trial, betas)])
            beta, found = l_curve.sharpest(betas, excess)
            final = looks + 1 >= MOST_LOOKS or inquiry.is_near(beta)
            corner = l_curve.Corner(curve, beta, found, final)
            inquiry.state = replace(inquiry.state, corner=corner, looks=looks + 1)
        inquiry.arrived = corner.final
        inquiry.conclude(Stop.of(Reason.CORNER if corner.found else Reason.NO_CORNER))
        return corner.beta


class _MisfitTarget(Rule):
    """Aims at a value of φ_d for each data set, or for their sum."""

    def _aims(self, search: Inquiry) -> list[tuple[Callable[[Trial], float], float]]:
        """For each aim: the misfit as a function of a trial, and its target."""
        raise NotImplementedError

    def choose(self, search: Search) -> float:
        inquiry, lowest = cast(Inquiry, search), 0.0
        aims = self._aims(inquiry)
        now, targets = np.array([(function(search.here), target) for function, target in aims]).T
        inquiry.conclude(conclude_on_target(now, targets, inquiry.precision))
        if not inquiry.solver.linear:
            lowest = search.beta / _STEEPEST if search.iteration else 0.0
            if (_FALL * now > targets).any():
                least = sum(penalty.least for penalty in inquiry.solver.objective.data_penalties())
                stage = least + _FALL**inquiry.descent.length * (search.here.phi_d - least)
                beta = search.beta_for(lambda trial: trial.phi_d, stage, lowest)
                if any(function(search.trial(beta)) > target for function, target in aims):
                    return beta
        return inquiry.meet([inquiry.aim(*aim, lowest) for aim in aims], search.beta)


@dataclass(frozen=True)
class Target(_MisfitTarget):
    """What a number given as ``target`` becomes."""

    value: float

    def _aims(self, search: Inquiry) -> list:
        parts = list(zip(search.solver.objective.multipliers, _stated(search), strict=True))

        def total(trial: Trial) -> float:
            return sum(k * penalty(trial.residuals[rows]) for k, (penalty, rows) in parts)

        return [(total, self.value)]


@dataclass(frozen=True)
class ChiFactor(_MisfitTarget):
    """Aim at φ_d = factor × N for each data set, as SimPEG's ``TargetMisfit`` does.

    Outliers add to φ_d, so the factor must allow for them.

    Parameters
    ----------
    factor : float
    """

    factor: float = 1.0

    def __post_init__(self) -> None:
        positive("factor", self.factor)

    def _aims(self, search: Inquiry) -> list:
        return [
            (_on_rows(penalty, rows), self.factor * self._typical(penalty, used))
            for (penalty, rows), used in zip(_stated(search), search.sets, strict=True)
        ]

    def _typical(self, penalty: Penalty, used: np.ndarray) -> float:
        return used.size


@dataclass(frozen=True)
class ExpectedMisfit(ChiFactor):
    """Aim at φ_d = factor × N E[ρ(z)], the mean for Gaussian noise, for each data set.

    This is the target of Farquharson & Oldenburg (1998). It suits data without outliers.

    Parameters
    ----------
    factor : float
    """

    def _typical(self, penalty: Penalty, used: np.ndarray) -> float:
        if penalty.groups is None:
            return used.size * penalty.measure.expected_value()
        sizes = np.rint(penalty.groups @ np.ones(penalty.groups.shape[1])).astype(int)
        counts = zip(*np.unique(sizes[sizes > 0], return_counts=True), strict=True)
        return sum(count * penalty.measure.expected_value(size) for size, count in counts)


@dataclass(frozen=True)
class Schedule(Rule):
    """What a number or a sequence given as ``beta`` becomes. The last value is held."""

    betas: tuple[float, ...]

    def choose(self, search: Search) -> float:
        cast(Inquiry, search).conclude(Stop.of(Reason.PRESCRIBED))
        return self.betas[min(search.iteration, len(self.betas) - 1)]


def _stated(search: Inquiry) -> list[tuple[Penalty, slice]]:
    """The misfit of each data set with the measure that was stated, whatever stands in for it."""
    objective, penalties = search.solver.objective, []
    for misfit, rows in zip(objective.misfits, objective.sets, strict=True):
        if isinstance(misfit, MeasuredTerm):
            penalties.append((as_stated(misfit), rows))
        else:
            penalties.append((Penalty(L2(), objective.used[rows].astype(float)), rows))
    return penalties


def _on_rows(penalty: Penalty, rows: Any) -> Callable[[Trial], float]:
    return lambda trial: penalty(trial.residuals[rows])


def _shift(search: Search, panel: Panel, beta: float) -> float:
    change = search.trial(beta).residuals - search.here.residuals
    return float(np.linalg.norm(change[panel.rows] / panel.scales))


def _squares(
    search: Search, rows: np.ndarray, scales: np.ndarray, most: np.ndarray, beta: float
) -> float:
    return float(np.sum(np.minimum(np.abs(search.trial(beta).residuals[rows]) / scales, most) ** 2))
