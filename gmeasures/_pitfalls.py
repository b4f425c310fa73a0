"""Combinations of SimPEG's parts and ours that would fail obscurely, or silently do nothing."""

import warnings
from functools import partial
from typing import Any

import numpy as np
from simpeg import directives
from simpeg.optimization import GaussNewton, ProjectedGNCG
from simpeg.regularization import BaseSparse

from . import _simpeg
from .measures import L2, Measure


def check_run(problem: Any) -> None:
    """Refuse, or warn of, what is amiss in a run that is about to take its first step.

    Each of our parts that has a link to the problem calls this. The warnings all come from one
    line, so that Python shows each of them once.
    """
    opt, listed = problem.opt, _simpeg.listed_directives(problem.opt)
    if type(opt).findSearchDirection is GaussNewton.findSearchDirection:
        _simpeg.abandon(opt)
        raise TypeError(
            "SimPEG's GaussNewton needs the Hessian as a matrix, which no inverse problem gives. "
            "Use gmeasures.ReweightedGaussNewton, or add gmeasures.IRLS to the directives."
        )
    messages = []
    if isinstance(opt, ProjectedGNCG) and opt.activeSet(opt.projection(problem.model)).all():
        messages.append(
            "ProjectedGNCG cannot move when every cell lies on a bound. Let the model start inside "
            "the bounds, or use gmeasures.IRLS or gmeasures.ReweightedGaussNewton."
        )
    reweights = any(isinstance(directive, directives.UpdateIRLS) for directive in listed)
    if reweights and not any(isinstance(t, BaseSparse) for _, t in _simpeg.terms(problem.reg)):
        messages.append(
            "UpdateIRLS watches only Sparse regularizations, so it will end this run before the "
            "model has settled. Use gmeasures.IRLS() in its place."
        )
    for _, misfit in _simpeg.terms(problem.dmisfit):
        measure = getattr(misfit, "measure", None)
        if isinstance(measure, Measure) and type(measure) is not L2:
            messages += [
                f"{type(directive).__name__} aims at a misfit equal to the number of data. That "
                f"suits least squares, not {measure}, and with outliers it overfits the data. Use "
                "gmeasures.IRLS() in its place, or give it a target that allows for the outliers."
                for directive in filter(_aims_at_number_of_data, listed)
            ]
    for message in messages:
        warnings.warn(message, stacklevel=1)


def watch(directive: Any) -> None:
    """Have the coming run checked, if SimPEG's own loop drives it. Call it in ``initialize``."""
    _simpeg.lend(directive, **{_simpeg.AT_STARTUP: partial(_check_own_loop, directive.invProb)})


def _check_own_loop(problem: Any, start: np.ndarray) -> None:
    if problem.opt.evalFunction == problem.evalFunction:
        check_run(problem)


def _aims_at_number_of_data(directive: Any) -> bool:
    if isinstance(directive, directives.TargetMisfit):
        return directive.target == sum(survey.nD for survey in directive.survey)
    if isinstance(directive, directives.UpdateIRLS):
        return directive.chifact_target == 1
    several = isinstance(directive, directives.MultiTargetMisfits)
    return several and bool(np.all(directive.chifact == 1))
