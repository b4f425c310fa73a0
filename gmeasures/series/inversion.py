"""One call that inverts a series of data sets."""

import copy
import datetime
import time
import warnings
from collections.abc import Hashable, Iterable, Sequence
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike
from simpeg.data import Data
from simpeg.simulation import LinearSimulation

from .. import _checks
from .._threads import one_blas_pool
from ..data_misfit import GeneralDataMisfit, check_uncertainties
from ..inversion import invert
from ..measures import L2, Ekblom, Hampel, Measure, checked_measure
from ..optimization.solver import MEMORY_BUDGET
from ..reasons import Reason, Stop
from ..regularization.keywords import checked_mesh
from ..regularization.stack import StackRegularization, relative_gaps
from ..result import Result
from .intervals import draw_offsets
from .members import Members
from .prior import CHANGE, LINE, LateralTie, Part
from .readings import Readings, labels_of, matched
from .report import conclude, restored, with_ensembles
from .result import SeriesResult
from .run import Run, Setup

#: The keywords that say what the ground's structure costs, and so hold for its change too.
_SHAPING = (
    "weights",
    "dip",
    "strike",
    *(a + x for a in ("alpha_", "length_scale_") for x in "xyz"),
)
_HEADER = "  #       beta        tie   freedom    noise   change"
_LINE = "{:3d} {:10.3g} {:10.3g} {:9.1f} {:8.3g} {:8.3f}"


def invert_series(
    simulations: Any,
    data: Sequence[Data],
    mesh: Any,
    starting_model: ArrayLike,
    times: ArrayLike | None = None,
    *,
    positions: ArrayLike | None = None,
    misfit: Measure | None = None,
    smoothness: Measure | None = None,
    tie: Measure | None = None,
    tie_strength: float = 1.0,
    lower: ArrayLike | None = None,
    upper: ArrayLike | None = None,
    baseline: Result | None = None,
    readings: Sequence[Sequence[Hashable]] | None = None,
    shared_errors: Literal["factors", "offsets"] | None = None,
    max_iterations: int = 50,
    memory_budget: float = MEMORY_BUDGET,
    appraise: bool = False,
    executor: Any = None,
    verbose: bool = True,
    **keywords: Any,
) -> SeriesResult:
    """Invert repeated surveys for a sharp change, or the soundings of a line for one section.

    Each model is tied to the next by a measure of their difference, whose strength is chosen
    automatically. Each data set has its own noise and outliers. Time and memory grow in proportion
    to the number of data sets.

    **Repeated surveys** are the default. The first is inverted by :func:`invert`, and the changes
    from it are then found together. An error that a reading has in every survey cancels.
    With ``positions``, the members are **soundings along a line**, which share no errors.

    Parameters
    ----------
    simulations : simpeg.simulation.BaseSimulation, or one for each data set
        They are not changed. All take a model on ``mesh``.
    data : sequence of simpeg.data.Data
        In order, with their uncertainties. Each may lack other readings, and an infinite
        uncertainty leaves a datum out.
    mesh : discretize.base.BaseMesh
        The mesh of one member.
    starting_model : array_like
        One value for each active cell. For a line, there may be a row for each member.
    times : array_like, optional
        Numbers or dates; evenly spaced by default. Surveys far apart are tied more loosely.
    positions : array_like, optional
        The distance of each sounding along the line, or a row of coordinates for each.
    misfit : Measure, optional
        The measure of the residuals; ``Hampel()`` by default.
    smoothness : Measure, optional
        The measure of the gradient of each member, and of its change. By default it is sharp.
    tie : Measure, optional
        The measure of the difference between neighbours. By default it favours a compact one.
    tie_strength : float
        A factor on the strength that is chosen for the tie.
    lower, upper : float or array_like, optional
        Bounds on every model, for all cells or for each.
    baseline : Result, optional
        The result of the first survey, if it has been inverted already.
    readings : sequence of sequences, optional
        For each survey, a label for each datum, which is equal for repeats of one reading. By
        default, data are repeats if their source, receiver, place and time are the same.
    shared_errors : {"factors", "offsets"}, optional
        Whether a lasting error multiplies a reading or is added to it. By default it multiplies,
        unless the simulation is linear or the uncertainties are more constant than relative.
    max_iterations : int
    memory_budget : float
        For one member; see :class:`ReweightedGaussNewton`.
    appraise : bool
        Also draw an ensemble for each member and for the change, which give intervals.
    executor : concurrent.futures.Executor or dask.distributed.Client, optional
        Where the members' simulations run. The result is the same.
    verbose : bool
        Print one line for each iteration, and the outcome.
    **keywords
        ``active_cells``, ``weights``, ``alpha_x`` and the others of :class:`GeneralRegularization`.
        Repeated surveys take all those of :func:`invert`, for the first of them.

    Returns
    -------
    SeriesResult

    Examples
    --------
    A block appears and grows, seen through a blur by sensors whose offsets are five times as large
    as their noise:

    >>> import discretize, simpeg
    >>> mesh, rng = discretize.TensorMesh([40]), np.random.default_rng(0)
    >>> x, offsets = mesh.cell_centers, rng.normal(0, 0.05, 40)
    >>> blur = np.exp(-(((x[:, None] - x) / 0.05) ** 2))
    >>> simulation = simpeg.simulation.LinearSimulation(G=blur, model_map=simpeg.maps.IdentityMap())
    >>> blocks = [0.2 * (abs(x - 0.5) < width) for width in (0, 0.1, 0.2)]
    >>> observed = [blur @ (x + block) + offsets + rng.normal(0, 0.01, 40) for block in blocks]
    >>> data = [simpeg.Data(simulation.survey, d, standard_deviation=0.05) for d in observed]
    >>> series = invert_series(simulation, data, mesh, np.zeros(40), verbose=False)
    >>> abs(series.changes[:, [5, 13, 20]]).round(1)
    array([[0. , 0. , 0. ],
           [0. , 0. , 0.2],
           [0. , 0.2, 0.2]])
    """
    simulations, data = _checked_members(simulations, data)
    shared, places = positions is None, _checked_places(times, positions, len(data))
    cells = checked_mesh(mesh, keywords.pop("active_cells", None))
    start = _checked_start(starting_model, cells.nC, len(data), shared)
    bounds, limit = (
        _checks.bounds(lower, upper, cells.nC),
        _checks.count("max_iterations", max_iterations),
    )
    for name, measure in (("misfit", misfit), ("smoothness", smoothness), ("tie", tie)):
        if measure is not None:
            checked_measure(name, measure)
    if not isinstance(appraise, bool | np.bool_):
        raise TypeError(f"appraise must be True or False, not {appraise!r}.")
    if not shared and not (baseline is readings is shared_errors is None):
        raise ValueError(
            "baseline, readings and shared_errors are for repeated surveys, not a line."
        )
    if "mapping" in keywords:
        raise ValueError("A series takes no mapping: its models must have a value for each cell.")
    emphasis = _checks.positive("tie_strength", tie_strength)
    table = _table(simulations, data, shared, readings, shared_errors)

    if not shared:
        reference = keywords.pop("reference_model", np.median(start, axis=0))
        reference = _checks.vector("reference_model", reference + 0 * start[0], cells.nC)
    else:
        if baseline is None:
            baseline = invert(
                copy.copy(simulations[0]), data[0], cells, start[0], misfit=misfit,
                smoothness=smoothness, lower=lower, upper=upper, max_iterations=limit,
                memory_budget=memory_budget, appraise=appraise, verbose=verbose, **keywords,
            )  # fmt: skip
        _check_baseline(baseline, data[0], cells.nC)
        reference, start = baseline.model, np.tile(baseline.model, (len(data), 1))
        keywords = _for_change(keywords, baseline, cells)
        limit *= baseline.reason is not Reason.INTERRUPTED

    def fitted(order: np.ndarray, apart: int) -> tuple[Run, Stop | None]:
        chosen = [simulations[k] for k in order], [data[k] for k in order]
        members = Members(chosen[0], _weightings(*chosen, shared), executor, memory_budget)
        along = _without_last(places[order], apart)
        parts = _parts(cells, along, shared, smoothness, tie, emphasis, keywords)
        rows, measure = table.in_order(order), misfit or Hampel()
        setup = Setup(members, rows, *parts, measure, reference, *bounds, shared, apart)
        with one_blas_pool():
            run = Run(setup, np.clip(start[order], *bounds))
            return run, run.fit(limit, _say if verbose else None)

    run, stop = fitted(order := np.arange(len(data)), 0)
    if stop is None and run.is_severed:  # the neighbours of an odd member are tied to each other
        run, stop = fitted(order := np.argsort(run.odd, kind="stable"), int(run.odd.sum()))
    series = conclude(run, stop, [data[k] for k in order], cells, baseline, places, order)
    if appraise and series.reason is not Reason.INTERRUPTED:
        began = time.perf_counter()
        try:
            with one_blas_pool():
                offsets = draw_offsets(run)
            series = with_ensembles(series, run, offsets, time.perf_counter() - began)
        except KeyboardInterrupt:
            warnings.warn("The appraisal was interrupted: there is no ensemble.", stacklevel=2)
    series = restored(series, order)
    if verbose:
        print(series)
    if not series.converged:
        warnings.warn(f"The inversion did not converge: {series.status}.", stacklevel=2)
    return series


def _parts(
    cells: Any,
    places: np.ndarray,
    shared: bool,
    smoothness: Measure | None,
    tie: Measure | None,
    emphasis: float,
    keywords: dict[str, Any],
) -> tuple[Part, Part]:
    l1, kind = Ekblom(p=1), Part if shared else LateralTie
    keywords = {"alpha_s": 0.0, "gradient_type": "total" if cells.dim > 1 else None} | keywords
    within = StackRegularization(cells, len(places), l1, l1, of="members", **keywords)
    # Layers thicken as the data see less, and each is tied alike.
    weights = dict(keywords.get("weights") or {}) if shared else {"cells": 1 / cells.vol}
    flat: Any = {f"alpha_{axis}": 0.0 for axis in "xyz"[: cells.dim]}
    between = StackRegularization(cells, places, l1, l1, weights=weights, **flat)
    shapes = CHANGE if shared else LINE
    return Part(within, smoothness, shapes[0]), kind(between, tie, shapes[1], emphasis)


def _without_last(places: np.ndarray, count: int) -> np.ndarray:
    """Distances along a line, which go on evenly for the last ``count`` members."""
    if not count:
        return places
    return np.r_[0, np.cumsum(np.r_[relative_gaps(places[:-count]), np.ones(count)])]


def _for_change(keywords: dict[str, Any], baseline: Result, cells: Any) -> dict[str, Any]:
    """Of the keywords of the first survey, those that hold for the change."""
    kept = {name: keywords[name] for name in _SHAPING if keywords.get(name) is not None}
    if keywords.get("sensitivity_weighting"):
        density = baseline.coverage / cells.vol
        floored = np.maximum(density, max(np.quantile(density, 0.4), 1e-12 * density.max()))
        kept["weights"] = kept.get("weights", {}) | {"sensitivity": floored / density.max()}
    return kept


def _table(
    simulations: list[Any], data: list[Data], shared: bool, labels: Any, errors: str | None
) -> Readings:
    factors = False if all(isinstance(s, LinearSimulation) for s in simulations) else None
    if errors is not None:
        factors = _checks.one_of("shared_errors", errors, ("factors", "offsets")) == "factors"
    counts = [np.size(member.dobs) for member in data]
    if not shared or (labels is None and len(set(map(id, simulations))) == 1):
        return Readings.of(data, list(map(np.arange, counts)), shared, factors)
    if labels is None:
        labels = [labels_of(s.survey, n) for s, n in zip(simulations, counts, strict=True)]
        if None in labels and len(set(counts)) > 1:
            raise ValueError(
                "The data sets differ in size, and their surveys do not say which data are repeats "
                "of one reading. Label them with readings=."
            )
        labels = list(map(range, counts)) if None in labels else labels
    elif list(map(len, labels)) != counts:
        raise ValueError(f"readings must hold a label for each datum of each data set: {counts}.")
    return Readings.of(data, matched(labels), shared, factors)


def _weightings(simulations: list[Any], data: list[Data], shared: bool) -> list[Data]:
    """Surveys with one simulation get one set of uncertainties, and so share its first run."""
    if not shared or len(set(map(id, simulations))) > 1:
        return data
    least = np.min([member.standard_deviation for member in data], axis=0)
    return [Data(data[0].survey, data[0].dobs, standard_deviation=least)] * len(data)


def _checked_members(simulations: Any, data: Any) -> tuple[list[Any], list[Data]]:
    data = list(data) if isinstance(data, Iterable) and not isinstance(data, Data) else [None]
    if not all(isinstance(member, Data) for member in data):
        raise TypeError("data must be a list of simpeg.Data, one for each survey or sounding.")
    if len(data) < 2:
        raise ValueError("A series needs two data sets at least. For one, use invert.")
    simulations = [simulations] * len(data) if hasattr(simulations, "dpred") else list(simulations)
    if len(simulations) != len(data):
        raise ValueError(
            f"There are {len(simulations)} simulations for {len(data)} data sets. Give one for "
            "each, or a single one for all."
        )
    for k, (simulation, member) in enumerate(zip(simulations, data, strict=True)):
        try:
            GeneralDataMisfit(member, simulation, L2())
            check_uncertainties(member)
        except (TypeError, ValueError) as error:
            raise type(error)(f"Data set {k}: {error}") from None
    return simulations, data


def _checked_places(times: Any, positions: Any, count: int) -> np.ndarray:
    if times is not None and positions is not None:
        raise ValueError("Give times for repeated surveys or positions for a line, not both.")
    name, given = ("times", times) if positions is None else ("positions", positions)
    places = np.arange(count) if given is None else np.asarray(given)
    if places.ndim == 0 or len(places) != count:
        raise ValueError(f"{name} must have an entry for each of the {count} data sets.")
    if places.dtype.kind == "M" or isinstance(places[0], datetime.date):
        places = places.astype("datetime64[us]")
        places = (places - places[0]) / np.timedelta64(1, "D")
    relative_gaps(places, name)
    return places.astype(float)


def _checked_start(model: Any, size: int, count: int, shared: bool) -> np.ndarray:
    """The starting model of each member."""
    rows = list(model) if np.ndim(model) == 2 and not shared else [model] * count
    if len(rows) != count:
        raise ValueError(f"starting_model must be one model, or one for each of {count} data sets.")
    return np.array([_checks.vector("starting_model", row, size) for row in rows])


def _check_baseline(baseline: Any, data: Data, size: int) -> None:
    if not isinstance(baseline, Result):
        raise TypeError(f"baseline must be the Result of invert, not {type(baseline).__name__}.")
    if baseline.model.size != size or baseline.observed.size != data.dobs.size:
        raise ValueError("baseline must be the result of the first data set, on the same mesh.")


def _say(history: np.ndarray) -> None:
    if len(history) == 1:
        print(_HEADER)
    print(_LINE.format(len(history), *history[-1, [0, 1, 4, 5, 6]]), flush=True)
