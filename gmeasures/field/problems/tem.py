"""From a TEM sounding to the layers, simulation and starting model that invert it."""

from collections.abc import Sequence

import numpy as np
from discretize import TensorMesh
from scipy.constants import mu_0
from scipy.optimize import minimize_scalar
from simpeg.data import Data
from simpeg.maps import ExpMap

from ...simulations.tem import LayeredTEMSimulation
from ..io.interface import Interface
from .interfaces import between_layers
from .layers import enough, layers
from .problem import Problem
from .units import GROUND, check_decay, doubt_resistivity

#: The half-spaces that are tried, in ohm-m. Beyond them the ground gives no signal to measure.
_SCANNED = (GROUND[0], 5e4)


def tem_problem(
    data: Data,
    *,
    depth: float | None = None,
    cell_size: float | None = None,
    interfaces: Sequence[Interface] = (),
) -> Problem:
    """Return the problem of finding ln resistivity in layers that thicken with depth.

    The starting model is the half-space that fits best. Its diffusion depths
    ``sqrt(2 t ρ / μ)`` at the first and last gates in use set the defaults.

    Parameters
    ----------
    data : simpeg.data.Data
        One sounding. Gates of infinite uncertainty are ignored.
    depth : float, optional
        The depth of the half-space below the layers, in metres.
    cell_size : float, optional
        The greatest thickness of the top layer, in metres.
    interfaces : sequence of Interface
        Known boundaries, at which layers then meet.
    """
    used = np.isfinite(data.standard_deviation)
    enough(used, "gates")
    start = _best_half_space(data, used)
    times = np.concatenate(
        [
            np.repeat(receiver.times, len(receiver.locations))
            for source in data.survey.source_list
            for receiver in source.receiver_list
        ]
    )
    reach = np.sqrt(2 * abs(times[used]) * np.exp(start) / mu_0)
    mesh, known = between_layers(layers(reach, depth, cell_size), interfaces)
    simulation = LayeredTEMSimulation(mesh, data.survey, rhoMap=ExpMap(mesh))
    # Sensitivity falls with depth, and a boundary that cost the same everywhere would rise.
    weights = {"depth": 1 / (1 + 2 * mesh.cell_centers / reach.min())}
    model = np.full(mesh.n_cells, start)
    doubt = doubt_resistivity(np.exp(start), _SCANNED)
    return Problem(
        simulation, data, mesh, model, regularization=known | {"weights": weights}, doubt=doubt
    )


def _best_half_space(data: Data, used: np.ndarray) -> float:
    """The ln resistivity of least absolute misfit, on a scale that is logarithmic above noise."""
    simulation = LayeredTEMSimulation(TensorMesh([1]), data.survey, rhoMap=ExpMap())
    deviation = data.standard_deviation[used]
    observed = np.arcsinh(data.dobs[used] / deviation)

    def response(m: float) -> np.ndarray:
        return simulation.dpred(np.array([m]))[used]

    def misfit(predicted: np.ndarray) -> np.ndarray:
        return abs(np.arcsinh(predicted / deviation) - observed).sum(axis=-1)

    # Early gates fit two resistivities, so scan before refining.
    scan = np.log(np.geomspace(_SCANNED[0], _SCANNED[1], 19))
    responses = np.array([response(m) for m in scan])
    check_decay(data.dobs[used], abs(responses).max(axis=0), getattr(data, "unit", "SI"))
    best, step = scan[np.argmin(misfit(responses))], scan[1] - scan[0]
    bounds = best - step, best + step
    return minimize_scalar(lambda m: misfit(response(m)), bounds=bounds, options={"xatol": 0.01}).x
