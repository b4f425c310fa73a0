"""From apparent chargeabilities, and the resistivity that was found, to a linear problem.

An apparent chargeability is the ground's, averaged with the weights ∂ ln V / ∂ ln ρ (Seigel, 1959).
They sum to 1, so any unit serves; some are negative, so a negative reading can be real.
"""

from dataclasses import replace

import numpy as np
from simpeg.maps import IdentityMap
from simpeg.simulation import LinearSimulation

from ..io import FieldData
from .problem import Problem, per_datum

#: Without stated errors, the uncertainty is this share of a reading plus that of the median one.
DEFAULT_ERROR = 0.05
#: No reading is trusted beyond this share of the same sum, which is the error of linearising.
_SMALLEST_ERROR = 0.01
_FEWEST_READINGS = 3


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
    return replace(problem, simulation=simulation, data=data, starting_model=start)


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
