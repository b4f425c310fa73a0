"""From apparent chargeabilities, and the resistivity that was found, to a linear problem.

An apparent chargeability is the ground's, averaged with the weights ∂ ln V / ∂ ln ρ (Seigel, 1959).
They sum to 1, so any unit serves; some are negative, so a negative reading can be real.
"""

from dataclasses import replace

import numpy as np
from scipy.optimize import minimize
from scipy.special import ndtri
from simpeg.maps import IdentityMap
from simpeg.simulation import LinearSimulation

from ..io import FieldData
from .problem import Problem, per_datum

#: Where no error is stated or found, it is this share of a reading plus that of the median one.
DEFAULT_ERROR = 0.05
#: A stated error below this share of the same sum shows repeatability, and is raised to it.
_SMALLEST_ERROR = 0.005
#: The weights are wrong by about this share. That error is smooth, so a first fit hides it.
_WEIGHT_ERROR = 0.02
_FEWEST_READINGS = 3
#: The three terms of an error model are found to about a third from this many residuals.
_FEWEST_RESIDUALS = 50
#: The degrees of freedom of the Student's t that lets wild readings go, when errors are found.
_TAILS = 2.0
#: Readings whose median error is this share of their spread about zero are mostly noise.
_MOSTLY_NOISE = 0.5


def has_chargeability(data: FieldData) -> bool:
    """Whether enough of the readings that are used have a chargeability to invert."""
    if data.chargeability is None:
        return False
    values = data.chargeability.values[data.row_used]
    return int(np.count_nonzero(np.nan_to_num(values))) >= _FEWEST_READINGS


def ip_problem(problem: Problem, model: np.ndarray) -> Problem:
    """Return the problem of finding the chargeability of the cells of a DC problem.

    `model` is its ln resistivity. The chargeability has the unit of the file's readings.
    """
    data = _ip_data(problem.data)
    weights = problem.simulation.getJ(model)
    weights /= problem.simulation.dpred(model)[:, None]
    simulation = LinearSimulation(G=weights, model_map=IdentityMap(nP=len(model)))
    readings = data.row_values[data.row_used]
    start = np.full(len(model), max(np.median(readings), 0.0))
    return replace(problem, simulation=simulation, data=data, starting_model=start, doubt="")


def needs_errors(problem: Problem) -> bool:
    """Whether the readings have no errors, and are enough to find them from."""
    return not problem.data.errors_stated and problem.data.row_used.sum() >= _FEWEST_RESIDUALS


def with_found_errors(problem: Problem, model: np.ndarray, resistance: np.ndarray) -> Problem:
    """Return the problem with errors that follow its readings' scatter about a first `model`.

    The error is a sum of three terms. One is constant. One goes with the size of all that the cells
    add to a reading or take from it, since their weights are only as good as the resistivity. One
    goes with 1 / `resistance`, since a chargeability is a small voltage divided by the large one.
    """
    data = problem.data
    used = np.isfinite(data.standard_deviation)
    usual = np.median(abs(data.dobs[used & (data.dobs != 0)]))
    predicted = problem.simulation.dpred(model)[used] / usual
    scatter = abs(predicted - data.dobs[used] / usual)
    size = (abs(problem.simulation.G) @ model)[used] / usual
    weakness = np.median(abs(resistance[used])) / abs(resistance[used])
    terms = np.column_stack([np.ones(len(size)), size, weakness])

    def errors(logarithms: np.ndarray) -> np.ndarray:
        return np.maximum(terms @ np.exp(logarithms), _SMALLEST_ERROR + _WEIGHT_ERROR * size)

    def surprise(logarithms: np.ndarray) -> float:
        error = errors(logarithms)
        return np.mean(np.log(error) + (_TAILS + 1) / 2 * np.log1p((scatter / error) ** 2 / _TAILS))

    start = np.full(3, np.log(np.median(scatter) + _WEIGHT_ERROR))
    found = errors(minimize(surprise, start, method="Nelder-Mead").x)
    # The scale of a Student's t is less than the deviation of the good readings.
    found *= max(np.median(scatter / found) / ndtri(0.75), 1.0)
    deviation = data.standard_deviation.copy()
    deviation[used] = usual * found
    data = data.with_uncertainty(deviation)
    median = f"{usual * np.median(found):.2g} {data.unit}".strip()
    data.notes = (f"the file states no errors; those found from the scatter are about {median}",)
    noisy = np.median(found) > _MOSTLY_NOISE * np.sqrt(np.mean(predicted**2))
    return replace(problem, data=data, doubt="the readings are mostly noise" if noisy else "")


def _ip_data(data: FieldData) -> FieldData:
    """The chargeabilities as data of their own, on the rows and the survey of the resistances."""
    assert data.chargeability is not None
    values, errors = data.chargeability.values, data.chargeability.errors
    used = data.row_used & np.isfinite(values)
    size = abs(values) + np.median(abs(values[used & (values != 0)]))
    errors = np.zeros(len(values)) if errors is None else errors
    stated = errors > 0
    errors_stated = stated[used].mean() > 0.5
    deviation = DEFAULT_ERROR * size
    notes = []
    if errors_stated:
        deviation = np.where(stated, np.fmax(errors, _SMALLEST_ERROR * size), deviation)
    else:
        notes.append(
            f"the file states no errors; they are taken as {DEFAULT_ERROR:.0%} of each reading "
            f"plus {DEFAULT_ERROR:.0%} of the median one"
        )
    faults = {
        "no chargeability": ~np.isfinite(values),
        "its resistance is set aside": ~data.row_used,
        f"no error stated, {DEFAULT_ERROR:.0%} used": errors_stated & ~stated,
        "error raised": errors_stated & (deviation > errors),
    }
    return FieldData(
        data.survey,
        per_datum(data, np.where(np.isfinite(values), values, 0.0)),
        per_datum(data, np.where(used, deviation, np.inf)),
        name=data.name,
        quantity="apparent chargeability",
        unit=data.chargeability.unit,
        errors_stated=errors_stated,
        row_locations=data.row_locations,
        row_values=values,
        row_datum=data.row_datum,
        row_reasons=np.select(list(faults.values()), list(faults), "").tolist(),
        notes=notes,
    )
