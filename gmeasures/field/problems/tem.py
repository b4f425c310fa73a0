"""From a TEM sounding to the layers, simulation and starting model that invert it."""

import numpy as np
from discretize import TensorMesh
from scipy.constants import mu_0
from scipy.optimize import minimize_scalar
from simpeg.data import Data
from simpeg.maps import ExpMap

from ...simulations.tem import LayeredTEMSimulation
from .problem import Problem

MAX_LAYERS = 300

_GROWTH = 1.06  # of the thickness from one layer to the next
_TOP = 0.05  # the first layer's share of the first gate's diffusion depth


def tem_problem(
    data: Data, *, depth: float | None = None, cell_size: float | None = None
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
    """
    for name, value in (("depth", depth), ("cell_size", cell_size)):
        if value is not None and not 0 < value < np.inf:
            raise ValueError(f"{name} must be a positive number of metres, not {value}")
    used = np.isfinite(data.standard_deviation)
    if used.sum() < 3:
        raise ValueError(f"only {used.sum()} of the sounding's gates can be used; 3 are needed")
    start = _best_half_space(data, used)
    times = np.concatenate(
        [
            np.repeat(receiver.times, len(receiver.locations))
            for source in data.survey.source_list
            for receiver in source.receiver_list
        ]
    )
    reach = np.sqrt(2 * abs(times[used]) * np.exp(start) / mu_0)
    if depth is None:
        depth = reach.max()
    if cell_size is None:
        cell_size = max(_TOP * min(reach.min(), depth), 1e-3 * depth)
    count = np.ceil(np.log1p(depth / cell_size * (_GROWTH - 1)) / np.log(_GROWTH))
    if not 2 <= count <= MAX_LAYERS:
        raise ValueError(
            f"a cell size of {cell_size:g} m and a depth of {depth:g} m make {count:g} layers; "
            f"choose them to make 2 to {MAX_LAYERS}"
        )
    thicknesses = _GROWTH ** np.arange(count + 1)
    mesh = TensorMesh([thicknesses * depth / thicknesses[:-1].sum()])
    simulation = LayeredTEMSimulation(mesh, data.survey, rhoMap=ExpMap(mesh))
    # Sensitivity falls with depth, and a boundary that cost the same everywhere would rise.
    weights = {"depth": 1 / (1 + 2 * mesh.cell_centers / reach.min())}
    model = np.full(mesh.n_cells, start)
    return Problem(simulation, data, mesh, model, regularization={"weights": weights})


def _best_half_space(data: Data, used: np.ndarray) -> float:
    """The ln resistivity of least absolute misfit, on a scale that is logarithmic above noise."""
    simulation = LayeredTEMSimulation(TensorMesh([1]), data.survey, rhoMap=ExpMap())
    deviation = data.standard_deviation[used]
    observed = np.arcsinh(data.dobs[used] / deviation)

    def misfit(m: float) -> float:
        return abs(np.arcsinh(simulation.dpred(np.array([m]))[used] / deviation) - observed).sum()

    # Early gates fit two resistivities, so scan before refining.
    scan = np.log(np.geomspace(0.05, 5e4, 19))
    best, step = min(scan, key=misfit), scan[1] - scan[0]
    return minimize_scalar(misfit, bounds=(best - step, best + step), options={"xatol": 0.01}).x
