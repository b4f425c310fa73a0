"""One data set, inverted: the steps from FieldData to a result, and the numbers drawn from it."""

import copy
import time
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import product
from typing import Any

import numpy as np

import gmeasures as gm

from .io import FieldData, FieldFileError
from .io.borehole import BoreholeLog
from .problems.dc import dc_problem
from .problems.dropouts import temper_dropouts
from .problems.ground import Ground
from .problems.problem import Problem
from .problems.tem import tem_problem
from .rule import CrossValidationAboveFloor
from .settings import Settings, is_sounding

#: A model fits if its inliers are within this chi-squared per datum, and few data are outliers.
FITTING_CHI2 = 2.0
FITTING_OUTLIERS = 0.25
#: A place is seen if a factor e in its resistivity moves the data by this many deviations.
_NOTICEABLE = 3.0


@dataclass(frozen=True)
class Outcome:
    """The data as they were inverted, the ground they were inverted for, and the result."""

    data: FieldData
    ground: Ground
    result: Any
    log: BoreholeLog | None
    seconds: float

    @property
    def resistivity(self) -> np.ndarray:
        """The model in ohm-m."""
        return np.exp(self.result.model)

    @cached_property
    def visibility(self) -> np.ndarray:
        """How strongly the data feel each place on the grid; it is seen from 1 up."""
        # A poor fit shows the errors to be larger than stated.
        noise = np.sqrt(np.fmax(self.result.chi2_inliers, 1.0))
        return self.ground.visibility(self.result.coverage / (_NOTICEABLE * noise))

    @cached_property
    def rows(self) -> dict[str, np.ndarray]:
        """The fit to each row of the file, in the file's own quantity."""
        data = self.data
        predicted = data.to_rows(self.result.predicted) * data.row_scale
        uncertainty = data.to_rows(data.standard_deviation) * abs(data.row_scale)
        uncertainty = np.where(data.row_used, uncertainty, np.inf)
        return {
            "observed": data.row_values,
            "predicted": predicted,
            "uncertainty": uncertainty,
            "residual": (predicted - data.row_values) / uncertainty + 0.0,
            "outlier": (data.to_rows(self.result.outliers) == 1) & data.row_used,
            "used": data.row_used,
        }

    @property
    def misfit_warning(self) -> str:
        """Why the model cannot be said to fit the data, or nothing if it can."""
        used = np.isfinite(self.data.standard_deviation)
        share, chi2 = self.result.outliers[used].mean(), self.result.chi2_inliers
        errors = "stated" if self.data.errors_stated else "assumed"
        if share > FITTING_OUTLIERS:
            return f"the model does not fit: {share:.0%} of the data are outliers"
        if not chi2 <= FITTING_CHI2:
            return (
                f"the model does not fit within the {errors} errors: chi2 of inliers is {chi2:.3g}"
            )
        return ""


def invert_data(
    data: FieldData, settings: Settings, log: BoreholeLog | None, verbose: bool
) -> Outcome:
    """Build the mesh and the simulation for one survey or sounding, and invert it."""
    invert = gm.invert  # loads the core, which is no part of the time
    start = time.perf_counter()
    data, sizes = settings.apply(data), {"depth": settings.depth, "cell_size": settings.cell_size}
    if is_sounding(data):
        problem = tem_problem(data, **sizes)
    else:
        problem = dc_problem(temper_dropouts(data), **sizes)
    data, ground = problem.data, Ground(problem)
    lower = -np.inf if settings.lower is None else np.log(settings.lower)
    upper = np.inf if settings.upper is None else np.log(settings.upper)
    if log is not None:
        whole, log = log, _inside(ground, log)
        if (beyond := len(whole.resistivity) - len(log.resistivity)) > 0:
            data = copy.copy(data)
            data.notes += (f"{beyond} samples of the log are below the model, and are not used",)
        lower, upper = _log_bounds(ground, log, settings.borehole_factor, lower, upper)
    result = invert(
        problem.simulation,
        data,
        problem.mesh,
        np.clip(problem.starting_model, lower, upper),
        reference_model=problem.starting_model,
        active_cells=problem.active_cells,
        lower=lower,
        upper=upper,
        verbose=verbose,
        **_defaults(problem, settings) | settings.keywords(),
    )
    return Outcome(data, ground, result, log, time.perf_counter() - start)


def _defaults(problem: Problem, settings: Settings) -> dict[str, Any]:
    """The keywords in which field data differ from the defaults of :func:`gmeasures.invert`."""
    data, keywords = problem.data, dict(problem.regularization)
    # The starting model is no knowledge of the ground. A pull toward it would draw a false
    # boundary at the depth where the data fade.
    if settings.smallness is None:
        keywords["alpha_s"] = 0.0
    # The errors of a sounding's gates are correlated, and cross-validation would fit them.
    if not (data.errors_stated or is_sounding(data)) and settings.beta is None:
        keywords["target"] = CrossValidationAboveFloor()
    return keywords


def log_positions(ground: Ground, log: BoreholeLog) -> tuple[np.ndarray, np.ndarray]:
    """Return the horizontal positions of a log's samples, and their depths below the ground."""
    axes = "xy"[: ground.dim - 1]
    if missing := [axis for axis in axes if axis not in log.positions]:
        raise FieldFileError(log.path, f"the log needs a column {missing[0]} for this survey")
    across = np.reshape([log.positions[axis] for axis in axes], (-1, len(log.resistivity))).T
    surface = ground.elevation(across) if axes else 0.0
    if "depth" in log.positions:
        return across, log.positions["depth"] + 0.0 * surface
    return across, surface - log.positions["z"]


def _inside(ground: Ground, log: BoreholeLog) -> BoreholeLog:
    """Return the part of a log that is above the bottom of the model."""
    depth, bottom = log_positions(ground, log)[1], ground.depths[-1]
    if np.isnan(depth).any():
        extent = " and ".join(f"{x[0]:.8g} to {x[-1]:.8g}" for x in ground.across)
        raise FieldFileError(log.path, f"the log is beside the model, which runs from {extent} m")
    # A sample at the collar may be a little above the interpolated ground.
    if (above := depth < -ground.depths[1] / 2).any():
        raise FieldFileError(
            log.path,
            f"{above.sum()} of {len(depth)} samples are above the ground; z is elevation, and "
            "a column named depth counts downwards",
        )
    if not (kept := depth <= bottom).any():
        raise FieldFileError(
            log.path, f"the log is below the model, which is {bottom:.4g} m deep; is z elevation?"
        )
    positions = {name: column[kept] for name, column in log.positions.items()}
    return replace(log, positions=positions, resistivity=log.resistivity[kept])


def _log_bounds(
    ground: Ground, log: BoreholeLog, factor: float, lower: Any, upper: Any
) -> tuple[Any, Any]:
    """Narrow the bounds on the model to those of a log."""
    (across, depth), problem = log_positions(ground, log), ground.problem
    vertical, depth = problem.mesh.get_tensor("nodes")[-1], np.maximum(depth, 0.0)
    height = vertical[0] + depth if ground.dim == 1 else vertical[-1] - depth
    # A hole at an electrode runs along a grid line, and speaks for the cells on both sides.
    shifts = list(product(*(1e-3 * np.diff(x).min() * np.array([-1, 1]) for x in ground.across)))
    points = np.vstack([np.column_stack([across + shift, height]) for shift in shifts])
    low, high = gm.borehole_bounds(
        problem.mesh,
        np.clip(points, problem.mesh.nodes[0], problem.mesh.nodes[-1]),
        np.tile(np.log(log.resistivity), len(shifts)),
        np.log(factor),
        active_cells=problem.active_cells,
    )
    if (low > upper).any() or (high < lower).any():
        raise FieldFileError(log.path, "the log has resistivities beyond the lower or upper bound")
    return np.maximum(low, lower), np.minimum(high, upper)
