"""The directive that owns β, the thresholds and the decision to stop."""

import numbers
import warnings
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from simpeg import directives
from simpeg.regularization import BaseSparse

from .. import _checks, _simpeg
from .._threads import one_blas_pool
from ..optimization.descent import Descent
from ..optimization.gauss_newton import ReweightedGaussNewton
from .epilogue import course, epilogues
from .grouping import Grouping
from .pilot import Pilot
from .report import Report
from .rules import InlierMisfit, Rule, Schedule, Target

_RIVALS = (
    directives.BetaSchedule,
    directives.UpdateIRLS,
    directives.TargetMisfit,
    directives.MultiTargetMisfits,
    directives.MovingAndMultiTargetStopping,
    directives.PairedBetaSchedule,
    directives.PGI_BetaAlphaSchedule,
)


class IRLS(_simpeg.Picklable, directives.InversionDirective):
    """Choose β and the thresholds that were left out, find the outliers, and stop the run.

    It is the only directive that a robust, blocky inversion needs, and its place in the list
    does not matter. It drives :class:`ReweightedGaussNewton`, which is fastest, or any of SimPEG's
    optimizers. The run ends when the rule is met and the model has settled, and warns if it ends
    otherwise. Ctrl-C ends it with the last accepted model.

    Parameters
    ----------
    target : float or Rule, optional
        A value for φ_d, which each step approaches by a factor of 0.66 (Farquharson & Oldenburg,
        1998, §5.2), or a rule. The default is :class:`InlierMisfit`.
    beta : float or sequence of float, optional
        A β to hold fixed, or one for each iteration. Along such a schedule each step reweights
        once (their §5.3); the last value is then held until the model settles.
    groups : array_like or dict, optional
        The electrodes, stations, sources or channels that the data belong to, so that a bad one
        is named and its data are set aside together. Give a label for each datum, or a row of
        them (whole numbers or strings; a negative or empty one is none), or a dictionary from each
        group's name to the indices of its data. Groups may overlap.
    verbose : bool
        Print one line for each iteration, and the outcome.

    Attributes
    ----------
    report : Report
        After a run: the model, its outliers, χ², the noise scale and why the run stopped.
    """

    report: Report | None = None
    grouping = Grouping({})
    _pilot: Pilot

    def __init__(
        self,
        target: float | Rule | None = None,
        *,
        beta: float | Sequence[float] | None = None,
        groups: ArrayLike | Mapping[Any, ArrayLike] | None = None,
        verbose: bool = True,
    ) -> None:
        super().__init__(verbose=verbose)
        self.rule = _rule(target, beta)
        self.grouping = Grouping({} if groups is None else groups)

    def validate(self, directiveList: Any = None) -> bool:
        """Refuse a list in which another directive also steers β or stops at a target."""
        rivals: tuple[type, ...] = _RIVALS
        if isinstance(self.rule, Schedule):
            rivals += (directives.BetaEstimate_ByEig, directives.BetaEstimateMaxDerivative)
        for other in directiveList or ():
            if other is not self and isinstance(other, IRLS):
                raise ValueError(
                    "The run has two IRLS directives, which would both steer beta. Remove one: "
                    "invert makes its own, and passes target= and beta= on to it."
                )
            if isinstance(other, rivals):
                raise ValueError(
                    f"{type(self).__name__} and {type(other).__name__} would both steer beta or "
                    f"stop the run. Remove {type(other).__name__}: IRLS takes target= and beta=."
                )
        return True

    def initialize(self) -> None:
        """Take over the optimizer's loop, for this run only."""
        if any(isinstance(term, BaseSparse) for _, term in _simpeg.terms(self.invProb.reg)):
            warnings.warn(
                "IRLS does not reweight SimPEG's Sparse regularization, which will act as least "
                "squares. Use gmeasures.EkblomRegularization, or UpdateIRLS in place of IRLS.",
                stacklevel=2,
            )
        if not isinstance(self.rule, Schedule | Target):
            for index, (factor, _) in enumerate(_simpeg.terms(self.invProb.dmisfit)):
                if factor == 0:
                    raise ValueError(
                        f"Misfit {index} has a multiplier of 0, so it cannot be fitted to its "
                        "uncertainties. Leave it out of the sum, or give IRLS a number as target."
                    )
        self.grouping.check(sum(misfit.nD for _, misfit in _simpeg.terms(self.invProb.dmisfit)))
        self.report = None
        _simpeg.lend(self, minimize=self._minimize)

    def _minimize(self, evalFunction: Any, model: np.ndarray) -> np.ndarray:
        opt, listed = self.opt, self.inversion.directiveList
        for other in listed:
            if isinstance(other, directives.UpdateSensitivityWeights):
                _simpeg.weigh_anew(other, model)
        descent = Descent(self.invProb, model, isinstance(opt, ReweightedGaussNewton))
        descent.precondition |= any(isinstance(d, directives.UpdatePreconditioner) for d in listed)
        with (
            Pilot(descent, self.rule, self.verbose, self.grouping) as pilot,
            _simpeg.lent(self, _pilot=pilot),
            _simpeg.lent(opt, printIter=_silence, evalFunction=descent.solver.objective),
            one_blas_pool(),
        ):
            steer, step = course(listed, pilot)
            self.report = pilot.report(descent.run(steer, pilot.record, step))
            for epilogue in epilogues(listed):
                self.report = epilogue(descent, self.report)
        opt.converged, opt.status = self.report.converged, self.report.status
        if self.verbose:
            print(self.report)
        if not opt.converged:
            warnings.warn(f"The inversion did not converge: {opt.status}.", stacklevel=5)
        return opt.xc

    def get_state(self) -> dict[str, Any]:
        """Return what :class:`Checkpoint` stores of the run in progress."""
        return self._pilot.get_state()

    def set_state(self, state: dict[str, Any]) -> None:
        """Take up a run where :meth:`get_state` left it."""
        self._pilot.set_state(state)


def _rule(target: Any, beta: Any) -> Rule:
    if beta is not None:
        if target is not None:
            raise ValueError("Give beta or target, not both: a prescribed beta has no target.")
        betas = tuple(_checks.positive("beta", value) for value in np.ravel(beta).tolist())
        if not betas:
            raise ValueError("beta is an empty schedule. Give at least one value.")
        return Schedule(betas)
    if isinstance(target, numbers.Real):
        return Target(_checks.positive("target", target))
    if not isinstance(target, Rule | None):
        raise TypeError(
            f"target must be a number, or a rule such as gmeasures.LCurve(), not {target!r}."
        )
    return target or InlierMisfit()


def _silence(inLS: bool = False) -> None:
    """Stands in for the optimizer's own table."""
