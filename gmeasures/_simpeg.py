"""All that the package knows of SimPEG's internals. Nothing here changes SimPEG itself."""

from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from functools import partial
from operator import attrgetter
from types import FunctionType, SimpleNamespace
from typing import Any

import numpy as np
import scipy.sparse as sp
from simpeg.objective_function import ComboObjectiveFunction
from simpeg.optimization import IterationPrinters, StoppingCriteria
from simpeg.regularization import Sparse, WeightedLeastSquares

_BFGS_STATE = ("_bfgscnt", "_bfgsS", "_bfgsY", "_was_default_hinv")
#: An optimizer calls members of these names as a run starts, and as each iteration does.
AT_STARTUP, BEFORE_ITERATION = "_startupChecks", "_doStartIterationCheckpoint"
#: All that SimPEG's optimizers carry from one iteration to the next.
OPTIMIZER_STATE = ("iter", "xc", "x_last", "f", "f_last", "f0", "g0", "g_last", *_BFGS_STATE)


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


def starts_own_loop(problem: Any, model: np.ndarray) -> bool:
    """Whether SimPEG's own loop is evaluating ``model`` as the first of a run."""
    opt = getattr(problem, "opt", None)
    if getattr(opt, "xc", None) is not model:
        return False
    return getattr(opt, "evalFunction", None) == problem.evalFunction and np.isnan(problem.phi_d)


def abandon(opt: Any) -> None:
    """Mark a run that is being refused as over, which SimPEG never does."""
    vars(opt).pop("evalFunction", None)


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


# Older pickles refer to these by their names here.
_LAMBDAS = SimpleNamespace(
    **{
        f"{table.__name__}_{title}_{key}": value
        for table in (IterationPrinters, StoppingCriteria)
        for title, entry in vars(table).items()
        for key, value in (entry.items() if isinstance(entry, dict) else ())
        if isinstance(value, FunctionType)
    }
)
_NAMES = {id(function): name for name, function in vars(_LAMBDAS).items()}


class _Entry(dict):
    """An equal copy of one of SimPEG's printers or stoppers, which pickles its lambdas by name."""

    def __reduce__(self) -> tuple:
        named = {key: _NAMES[id(value)] for key, value in self.items() if id(value) in _NAMES}
        return _entry, (self | named, list(named))


def _entry(items: dict[str, object], named: list[str]) -> _Entry:
    return _Entry(items | {key: getattr(_LAMBDAS, str(items[key])) for key in named})


class Picklable:
    """A base for an optimizer, regularization or directive, which pickles with its inversion.

    Optimizers and inversions hold SimPEG's lambdas. Pickle reaches our parts before those lists,
    which is when their entries are exchanged for equal ones that it can store.
    """

    def __getstate__(self) -> dict[str, Any]:
        inversion = getattr(self, "inversion", None)
        problem = getattr(inversion, "invProb", None) or getattr(self, "parent", None)
        opt = getattr(problem, "opt", self)
        for holder in (self, opt, inversion, _inversion_of(opt)):
            for name in ("stoppers", "stoppersLS", "printers", "printersLS"):
                entries = getattr(holder, name, None)
                for index, entry in enumerate(entries) if isinstance(entries, list) else ():
                    if type(entry) is dict and _NAMES.keys() & map(id, entry.values()):
                        getattr(holder, name)[index] = _Entry(entry)
        return vars(self)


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


def weigh_anew(directive: Any, model: np.ndarray) -> None:
    """Have ``UpdateSensitivityWeights`` weigh ``model``, and not one that was simulated before.

    ``getJtJdiag`` returns what it has cached, whichever model it is asked about.
    """
    for simulation in directive.simulation:
        forget_close_model(simulation, model)
        simulation.model = model
    directive.update()


def terms(objective: Any, multiplier: float = 1.0) -> Iterator[tuple[float, Any]]:
    """Yield the terms of a nested sum of objective functions, each with its whole multiplier."""
    if isinstance(objective, ComboObjectiveFunction):
        for factor, term in zip(objective.multipliers, objective.objfcts, strict=True):
            yield from terms(term, multiplier * float(factor))
    else:
        yield multiplier, objective


def listed_directives(opt: Any) -> list:
    """The directives of the inversion that an optimizer now belongs to."""
    return list(getattr(_inversion_of(opt), "directiveList", ()))


def _inversion_of(opt: Any) -> Any:
    return getattr(getattr(opt, "callback", None), "__self__", None)


def set_misfit_values(problem: Any, values: np.ndarray) -> None:
    """Store each data set's misfit where printers and the directives of joint inversions look."""
    problem.dmisfit._last_obj_vals = list(values)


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


def has_weighting(misfit: Any) -> bool:
    """Whether a misfit has its W already, and so has no need of the data's uncertainties."""
    return getattr(misfit, "_W", None) is not None


def active_maps(simulation: Any) -> list:
    """The maps from the model to the physical properties of a simulation."""
    return [getattr(simulation, name) for name in getattr(simulation, "_act_map_names", ())]


def mesh_type(mesh: Any) -> str:
    """The kind of a discretize mesh: "TENSOR", "TREE", "CYL" and so on."""
    return mesh._meshType


def cross_gradient_operators(term: Any) -> tuple[Any, Any]:
    """The gradient from cells to faces, and the average back, of a ``CrossGradient``."""
    return term._G, term._Av


def data_per_source(simulation: Any) -> np.ndarray:
    """How many data each source has, in their order.

    The survey of a meta-simulation lists its simulations as if each were one source.
    """
    if hasattr(simulation, "result"):  # Dask holds it on a worker
        return np.asarray(simulation.client.submit(attrgetter("survey.vnD"), simulation).result())
    counts = getattr(simulation.survey, "vnD", ())
    if not hasattr(simulation, "simulations"):
        return np.asarray(counts, dtype=int)
    # A sum of simulations has the sources of the first, and a repeated one lists itself for ever.
    parts = zip(counts, simulation.simulations, strict=False)
    return np.concatenate([data_per_source(part) for _, part in parts])


def is_amplitude(simulation: Any) -> bool:
    """Whether a simulation gives one datum for each three components of its survey."""
    return getattr(simulation, "is_amplitude_data", False)


def amplitude_derivative(simulation: Any) -> sp.csr_array:
    """The derivative of the amplitudes by the components, at the simulation's present model."""
    directions = np.ravel(simulation.ampDeriv, order="F").astype(float)
    columns = np.arange(directions.size)
    return sp.csr_array((directions, (columns // 3, columns)))
