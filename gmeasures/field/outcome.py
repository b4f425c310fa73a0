"""One data set, inverted: the steps from FieldData to a result."""

import copy
import signal
import threading
import time
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any

import numpy as np

import gmeasures as gm

from .fit import FITTING_CHI2, Fit
from .io import FieldData
from .io.borehole import BoreholeLog
from .io.dc_readings import DEFAULT_ERROR
from .io.interface import Interface
from .problems.bad_electrodes import bad_electrodes
from .problems.borehole import log_bounds, within_model
from .problems.dc import dc_problem
from .problems.dropouts import temper_dropouts
from .problems.ground import Ground
from .problems.interfaces import ignored
from .problems.ip import has_chargeability, ip_problem, needs_errors, with_found_errors
from .problems.jumps import Segment, level_doubt, level_segments
from .problems.problem import Problem
from .problems.swaps import electrodes_of, find_swaps, swapped_back
from .problems.tem import tem_problem
from .problems.ves import ves_problem
from .settings import Settings

#: A place is seen if a factor e in its resistivity moves the data by this many deviations.
_NOTICEABLE = 3.0

#: Misplaced electrodes and ground beside the line leave about this relative error in any survey.
_MODELLING_ERROR = 0.01

#: Two fits to the same noise differ by up to this factor. A wrong swap costs far more.
_AS_GOOD = 1.15


@dataclass(frozen=True, kw_only=True)
class Outcome(Fit):
    """The fit for resistivity, the ground that it is of, and what else was found or given."""

    ground: Ground
    log: BoreholeLog | None = None
    #: The parts of a Schlumberger sounding, if it has several.
    segments: tuple[Segment, ...] = ()
    chargeability: Fit | None = None

    @property
    def resistivity(self) -> np.ndarray:
        """The model in ohm-m."""
        return self.values

    @property
    def fits(self) -> dict[str, Fit]:
        """Each property that was inverted for, by name."""
        found = {"resistivity": self, "chargeability": self.chargeability}
        return {name: fit for name, fit in found.items() if fit is not None}

    @cached_property
    def visibility(self) -> np.ndarray:
        """How strongly the data feel each place on the grid; it is seen from 1 up."""
        # A poor fit shows the errors to be larger than stated.
        noise = np.sqrt(np.fmax(self.result.chi2_inliers, 1.0))
        return self.ground.visibility(self.result.coverage / (_NOTICEABLE * noise))

    @property
    def warnings(self) -> list[str]:
        """Each reason not to take the result as it stands."""
        found = self.faults
        if self.chargeability is not None:
            found += [f"chargeability: {fault}" for fault in self.chargeability.faults]
        return found


def invert_data(
    data: FieldData,
    settings: Settings,
    log: BoreholeLog | None,
    verbose: bool,
    interfaces: tuple[Interface, ...] = (),
) -> Outcome:
    """Build the mesh and the simulation for one survey or sounding, and invert it."""
    gm.invert  # noqa: B018  (loads the core, which is no part of the time)
    start = time.perf_counter()
    problem, segments = problem_of(settings.apply(data), settings, interfaces)
    problem, fit, log = first_fit(problem, settings, log, interfaces, verbose, start)
    return complete(problem, fit, settings, segments, log, verbose)


def first_fit(
    problem: Problem,
    settings: Settings,
    log: BoreholeLog | None,
    interfaces: tuple[Interface, ...],
    verbose: bool,
    start: float,
) -> tuple[Problem, Fit, BoreholeLog | None]:
    """Invert for resistivity. Return the problem and the log as they were used, and the fit."""
    bounds = settings.bounds()
    if log is not None:
        whole, log = log, within_model(ground := Ground(problem), log)
        if (beyond := len(whole.resistivity) - len(log.resistivity)) > 0:
            note = f"{beyond} samples of the log are below the model, and are not used"
            problem = replace(problem, data=noted(problem.data, note))
        bounds = log_bounds(ground, log, settings.borehole_factor, *bounds)
    if problem.data.kind == "dc":
        problem, fit = _invert_survey(problem, settings, bounds, verbose, start)
    else:
        fit = _invert(problem, settings, bounds, verbose, start)
    if notes := ignored(interfaces, problem, fit.result.ignored_interfaces):
        fit = replace(fit, data=noted(fit.data, notes))
    return problem, fit, log


def complete(
    problem: Problem,
    fit: Fit,
    settings: Settings,
    segments: tuple[Segment, ...],
    log: BoreholeLog | None,
    verbose: bool,
    with_ip: bool = True,
) -> Outcome:
    """Add to a fit for resistivity the doubt of its segments, and the fit for chargeability."""
    data, ground, chargeability = problem.data, Ground(problem), None
    if fit.models is not None and segments:
        bounds = settings.bounds()
        if log is not None:
            bounds = log_bounds(ground, log, settings.borehole_factor, *bounds)
        models = fit.models + level_doubt(segments, len(fit.models))
        fit = replace(fit, models=np.clip(models, *bounds))
    if data.chargeability is not None and not has_chargeability(data):
        note = "too few readings have a chargeability to invert it"
        fit = replace(fit, data=noted(fit.data, note))
    if with_ip and has_chargeability(data) and not fit.interrupted:
        chargeability = _invert_ip(problem, fit.result.model, settings, verbose)
    found = {field.name: getattr(fit, field.name) for field in fields(fit)}
    return Outcome(**found, ground=ground, log=log, segments=segments, chargeability=chargeability)


def sizes_of(settings: Settings, interfaces: tuple[Interface, ...]) -> dict[str, Any]:
    """Return the keywords that shape a mesh."""
    return {"depth": settings.depth, "cell_size": settings.cell_size, "interfaces": interfaces}


def problem_of(
    data: FieldData, settings: Settings, interfaces: tuple[Interface, ...]
) -> tuple[Problem, tuple[Segment, ...]]:
    """Return the problem of one data set, and the segments of a Schlumberger sounding."""
    sizes = sizes_of(settings, interfaces)
    if data.kind == "tem":
        return tem_problem(data, **sizes), ()
    if data.kind == "ves":
        return level_segments(ves_problem(data, **sizes))
    return dc_problem(temper_dropouts(data), **sizes), ()


def _invert_survey(
    problem: Problem, settings: Settings, bounds: tuple[Any, Any], verbose: bool, start: float
) -> tuple[Problem, Fit]:
    """Invert with each electrode as a group, and once more if some prove to be swapped."""

    def invert(problem: Problem) -> Fit:
        return _invert(problem, settings, bounds, verbose, start, electrodes_of(problem.data)[1])

    fit = invert(problem)
    if swaps := [] if fit.interrupted else find_swaps(problem.data, fit.result):
        if verbose:
            print("Some electrodes seem to be swapped. With them swapped back:")
        other = invert(mended := swapped_back(problem, swaps))
        if other.interrupted or _bears_out(other, fit, swaps):
            problem, fit = mended, other
        else:
            fit, swaps = replace(fit, elapsed=other.elapsed), []
    suspects = bad_electrodes(problem.data, fit.result.suspect_groups, swaps)
    return problem, replace(fit, suspect_electrodes=suspects)


def _bears_out(mended: Fit, first: Fit, swaps: list[tuple[int, int]]) -> bool:
    """Whether the fit is no worse with the swaps. A poor fit must be better where they count."""
    # The means of these count each wild reading, and are not ruled by any.
    after, before = (np.log1p(fit.result.residuals**2) for fit in (mended, first))
    theirs = np.isin(electrodes_of(first.data)[1], swaps).any(axis=1)
    better = _AS_GOOD * after[theirs].mean() < before[theirs].mean()
    fits = mended.result.chi2_inliers <= FITTING_CHI2
    return bool(after.mean() < _AS_GOOD * before.mean() and (fits or better))


def _invert_ip(dc: Problem, model: np.ndarray, settings: Settings, verbose: bool) -> Fit:
    start, bounds = time.perf_counter(), (0.0, np.inf)
    if verbose:
        print("Chargeability:")
    problem = ip_problem(dc, model)
    # A β that was stated for ln resistivity has the wrong units.
    settings = replace(settings, beta=None)
    if needs_errors(problem):
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "The inversion did not converge")  # it need not
            first = _invert(problem, Settings(appraise=False), bounds, False, start)
        if first.interrupted:
            return replace(first, logarithmic=False)
        problem = with_found_errors(problem, first.result.model, dc.data.dobs)
        # Cross-validation would go on to fit what is wrong with the resistivity model.
        settings = replace(settings, target=settings.target or gm.InlierMisfit(least_noise=1.0))
    return replace(_invert(problem, settings, bounds, verbose, start), logarithmic=False)


def _invert(
    problem: Problem,
    settings: Settings,
    bounds: tuple[Any, Any],
    verbose: bool,
    start: float,
    groups: np.ndarray | None = None,
) -> Fit:
    with watching_for_ctrl_c() as pressed:
        result = gm.invert(
            problem.simulation,
            problem.data,
            problem.mesh,
            np.clip(problem.starting_model, *bounds),
            reference_model=problem.starting_model,
            active_cells=problem.active_cells,
            lower=bounds[0],
            upper=bounds[1],
            groups=groups,
            appraise=settings.appraise,
            verbose=verbose,
            **_defaults(problem, settings) | settings.keywords(),
        )
    lacking = settings.appraise and result.ensemble is None
    return Fit(
        data=problem.data,
        result=result,
        models=None if result.ensemble is None else result.ensemble.models,
        elapsed=time.perf_counter() - start,
        interrupted=bool(pressed) or result.reason is gm.Reason.INTERRUPTED,
        doubts=(problem.doubt,) * bool(problem.doubt) + ("there are no intervals",) * lacking,
    )


@contextmanager
def watching_for_ctrl_c() -> Iterator[list[int]]:
    """Yield a list that each Ctrl-C adds to. The appraisal gives way to one, and leaves no sign."""
    pressed: list[int] = []
    usual = signal.getsignal(signal.SIGINT)
    if not callable(usual) or threading.current_thread() is not threading.main_thread():
        yield pressed
        return

    def note(number: int, frame: Any) -> None:
        pressed.append(number)
        usual(number, frame)

    signal.signal(signal.SIGINT, note)
    try:
        yield pressed
    finally:
        signal.signal(signal.SIGINT, usual)


def _defaults(problem: Problem, settings: Settings) -> dict[str, Any]:
    """The keywords in which field data differ from the defaults of :func:`gmeasures.invert`."""
    data, keywords = problem.data, dict(problem.regularization)
    if settings.smoothness is None:
        # A level boundary costs the square of its length scale by components, and in the total
        # gradient the scale itself.
        keywords |= {k: v**2 for k, v in keywords.items() if k.startswith("length_scale")}
    # The starting model is no knowledge of the ground. A pull toward it would draw a false
    # boundary at the depth where the data fade.
    if settings.smallness is None:
        keywords["alpha_s"] = 0.0
    if settings.beta is None:
        # Field readings share errors, such as those of ground beside the line, that would be fitted
        # as signal. Along a sounding's curve nearly all errors are shared.
        keywords["target"] = gm.InlierMisfit(least_noise=1.0)
        if problem.mesh.dim > 1 and not data.errors_stated:
            keywords["target"] = gm.CrossValidation(least_noise=_MODELLING_ERROR / DEFAULT_ERROR)
    return keywords


def noted(data: FieldData, note: str) -> FieldData:
    """Return a copy of the data with one more note."""
    data = copy.copy(data)
    data.notes += (note,)
    return data
