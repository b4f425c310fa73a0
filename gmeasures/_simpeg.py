"""Ways round the places where SimPEG would silently give a plug-in a wrong answer."""

import inspect
import warnings
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from functools import partial
from types import FunctionType, SimpleNamespace
from typing import Any

import numpy as np
from simpeg import directives
from simpeg.inversion import BaseInversion
from simpeg.objective_function import ComboObjectiveFunction
from simpeg.optimization import GaussNewton, IterationPrinters, ProjectedGNCG, StoppingCriteria
from simpeg.regularization import BaseSparse, Sparse, WeightedLeastSquares


def _name_lambdas() -> SimpleNamespace:
    """Give the lambdas in SimPEG's printers and stoppers names by which pickle finds them.

    Every optimizer and inversion holds some, and regularizations and directives link to those.
    """
    named = SimpleNamespace()
    for table in (IterationPrinters, StoppingCriteria):
        for title, entry in vars(table).items():
            for key, value in entry.items() if isinstance(entry, dict) else ():
                if isinstance(value, FunctionType) and value.__name__ == "<lambda>":
                    name = f"{table.__name__}_{title}_{key}"
                    value.__module__, value.__qualname__ = __name__, f"_LAMBDAS.{name}"
                    setattr(named, name, value)
    return named


_LAMBDAS = _name_lambdas()

#: An optimizer calls a member of this name as each iteration starts.
BEFORE_ITERATION = "_doStartIterationCheckpoint"


@contextmanager
def lent(target: Any, **members: object) -> Iterator[None]:
    """Give an object these attributes for a while, and then put back what it had."""
    own = {name: vars(target)[name] for name in members if name in vars(target)}
    vars(target).update(members)
    try:
        yield
    finally:
        for name in members:
            vars(target).pop(name, None)
        vars(target).update(own)


def lend(directive: Any, **members: Callable) -> None:
    """Give the optimizer these methods for the coming run. Call it last in ``initialize``.

    However the run ends, the optimizer is then as it was.
    """
    loan = vars(directive.opt).get("minimize")
    if not isinstance(loan, _Loan):
        loan = _Loan(directive.inversion)
    loan.members.update(members)


class _Loan:
    """Stands in for ``minimize`` until that is called, or a directive fails to initialize.

    SimPEG tells a directive of no failure, so these are the only places to see one.
    """

    def __init__(self, inversion: Any) -> None:
        self.members: dict[str, Callable] = {}
        self._problem, self._waiting = inversion.invProb, ExitStack()
        self._waiting.enter_context(lent(self._problem.opt, minimize=self))
        for directive in inversion.directiveList:
            watched = partial(self._initialize, directive.initialize)
            self._waiting.enter_context(lent(directive, initialize=watched))

    def _initialize(self, initialize: Callable[[], None]) -> None:
        try:
            initialize()
        except BaseException:
            self._waiting.close()
            raise

    def __call__(self, evalFunction: Callable, x0: np.ndarray) -> np.ndarray:
        self._waiting.close()
        opt = self._problem.opt
        # A subclass of the lender may have failed unseen, and the optimizer have moved on.
        members = dict(self.members) if opt.parent is self._problem else {}
        minimize = members.pop("minimize", opt.minimize)
        with lent(opt, **members):
            return minimize(evalFunction, x0)


def attach(directive: Any, inversion: Any) -> None:
    """Link a directive that is in no list to an inversion, without SimPEG's warning of a switch."""
    directive._inversion = inversion


def step_value(opt: Any) -> float:
    """Φ at the model that the line search tried last."""
    return opt._LS_ft


def set_step_value(opt: Any, value: float) -> None:
    """Tell an optimizer Φ at the next model, which it takes for ``f`` as the iteration ends."""
    opt._LS_ft = value


def own_preconditioner(opt: Any) -> Any:
    """The ``approxHinv`` that an optimizer was given, or None: the property would make one up."""
    return getattr(opt, "_approxHinv", None)


def fresh_fields(simulation: Any, model: np.ndarray) -> Any:
    """Return the fields of ``model``, never those of a model close to it."""
    forget_close_model(simulation, model)
    return simulation.fields(model)


def forget_close_model(simulation: Any, model: np.ndarray) -> None:
    """Clear a simulation's caches, which SimPEG keeps if the new model is ``allclose``."""
    last = simulation.model
    if last is None or last is model or np.shape(last) != np.shape(model):
        return
    if np.allclose(last, model) and not np.array_equal(last, model):
        simulation.model = model + np.abs(model) / 2 + 1e-3


def terms(objective: Any, multiplier: float = 1.0) -> Iterator[tuple[float, Any]]:
    """Yield the terms of a nested sum of objective functions, each with its whole multiplier."""
    if isinstance(objective, ComboObjectiveFunction):
        for factor, term in zip(objective.multipliers, objective.objfcts, strict=True):
            yield from terms(term, multiplier * float(factor))
    else:
        yield multiplier, objective


def listed_directives(opt: Any) -> list:
    """The directives of the inversion that an optimizer now belongs to."""
    return list(getattr(getattr(opt.callback, "__self__", None), "directiveList", ()))


def set_ubc_terms(problem: Any, model: np.ndarray) -> None:
    """Split φ_m into the smallness and the three axes, which ``print_type="ubc"`` shows."""
    values, reg = np.zeros(4), problem.reg
    parts = [(1.0, reg)] if isinstance(reg, WeightedLeastSquares) else reg
    for factor, part in parts:
        if isinstance(part, WeightedLeastSquares):
            places = (0, 1, 2, 3) if isinstance(part, Sparse) else (0, 1, 3, 5)
            dim = part.regularization_mesh.dim
            columns = (0, 1, 3) if dim == 2 else range(dim + 1)  # a section's y is UBC's z
            for column, place in zip(columns, places, strict=False):
                values[column] += factor * part.multipliers[place] * part.objfcts[place](model)
    problem.phi_s, problem.phi_x, problem.phi_y, problem.phi_z = values


def _running() -> tuple[Any, bool]:
    """The inversion that is running, if any, and whether SimPEG's own loop drives it.

    SimPEG gives a term no link to its inversion, so the call stack is the only place to look.
    """
    frame, stock = inspect.currentframe(), False
    while frame:
        name = frame.f_code.co_name
        if name == "run" and isinstance(frame.f_locals.get("self"), BaseInversion):
            return frame.f_locals["self"], stock
        stock |= name == "minimize" and frame.f_globals["__name__"] == GaussNewton.__module__
        frame = frame.f_back
    return None, False


def check_running_inversion() -> None:
    """Name the parts of the running inversion that would fail, or silently do nothing."""
    inversion, stock = _running()
    if inversion is None or getattr(inversion.opt, "iter", 0) > 0:
        return
    opt = inversion.opt
    if stock and type(opt).findSearchDirection is GaussNewton.findSearchDirection:
        raise TypeError(
            "SimPEG's GaussNewton needs the Hessian as a matrix, which no inverse problem gives. "
            "Use gmeasures.ReweightedGaussNewton, or add gmeasures.IRLS to the directives."
        )
    if stock and isinstance(opt, ProjectedGNCG) and opt.activeSet(opt.xc).all():
        warnings.warn(
            "ProjectedGNCG cannot move when every cell lies on a bound. Let the model start inside "
            "the bounds, or use gmeasures.IRLS or gmeasures.ReweightedGaussNewton.",
            stacklevel=3,
        )
    reweights = any(isinstance(d, directives.UpdateIRLS) for d in inversion.directiveList)
    if reweights and not any(isinstance(t, BaseSparse) for _, t in terms(inversion.invProb.reg)):
        warnings.warn(
            "UpdateIRLS watches only Sparse regularizations, so it will end this run before the "
            "model has settled. Use gmeasures.IRLS() in its place.",
            stacklevel=3,
        )


def warn_of_least_squares_targets(measure: Any) -> None:
    """Warn if the running inversion steers a robust misfit to the number of data."""
    check_running_inversion()
    inversion = _running()[0]
    for directive in inversion.directiveList if inversion else ():
        if _aims_at_number_of_data(directive):
            warnings.warn(
                f"{type(directive).__name__} aims at a misfit equal to the number of data. That "
                f"suits least squares, not {measure}, and with outliers it overfits the data. Use "
                "gmeasures.IRLS() in its place, or give it a target that allows for the outliers.",
                stacklevel=3,
            )


def _aims_at_number_of_data(directive: Any) -> bool:
    if isinstance(directive, directives.TargetMisfit):
        return directive.target == sum(survey.nD for survey in directive.survey)
    if isinstance(directive, directives.UpdateIRLS):
        return directive.chifact_target == 1
    several = isinstance(directive, directives.MultiTargetMisfits)
    return several and bool(np.all(directive.chifact == 1))
