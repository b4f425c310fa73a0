"""From DC data to the meshes, simulation and starting model that invert them."""

from collections.abc import Sequence
from math import prod
from typing import Any

import numpy as np
from discretize import CurvilinearMesh, TensorMesh
from simpeg import maps
from simpeg.data import Data

from ...simulations.dc import DCSimulation2D, DCSimulation3D
from ...simulations.dc.electrodes import Electrodes
from ..io.interface import Interface
from .dc_grid import electrode_gaps, forward_lines, model_lines, thinner_layers
from .dc_surface import Surface, ground_surface
from .interfaces import following, on_mesh, placed
from .problem import Problem
from .units import doubt_resistivity

# Beyond this many parameters the default cells are a whole electrode gap wide, not half of one.
_MANY_PARAMETERS = 2500
# Up to this many, the layers under a line are made thinner.
_FEW_PARAMETERS = 2000
_MOST_ELECTRODES = 2000
_MOST_BYTES = 8e9
# The α of a level boundary relative to an upright one's: most ground is layered.
_LAYERING = 0.5


def dc_problem(
    data: Data,
    *,
    depth: float | None = None,
    cell_size: float | None = None,
    interfaces: Sequence[Interface] = (),
) -> Problem:
    """Build the meshes, the simulation and a uniform starting model for DC data.

    Parameters
    ----------
    data : simpeg.data.Data
        With a DC survey whose electrodes are at (x, z) or (x, y, z), in metres with z up. An
        attribute ``topography`` may hold further points on the ground surface.
    depth : float, optional
        How far the model reaches below the surface, in metres. By default twice the greatest
        median depth of investigation, and beyond the deepest electrode.
    cell_size : float, optional
        The width of the model's cells, in metres. By default half the electrode spacing, or all
        of it for large surveys. The potentials are always solved on cells that are fine enough.
    interfaces : sequence of Interface
        Known boundaries. The layers are thin where they pass.

    Returns
    -------
    Problem
        The model is ln(resistivity in ohm-m). Its outermost cells extend to infinity.
    """
    for name, value in (("depth", depth), ("cell_size", cell_size)):
        if value is not None and not 0 < value < np.inf:
            raise ValueError(f"{name} must be a positive number of metres, not {value}.")
    electrodes = _electrodes(data.survey)
    locations = electrodes.locations
    dim = locations.shape[1]
    surface = ground_surface(locations, _topography(data, dim))
    points = np.c_[locations[:, :-1], np.maximum(surface(locations[:, :-1]) - locations[:, -1], 0)]

    uniform = _half_space(electrodes, points[:, -1])
    usable = np.isfinite(data.dobs) & np.isfinite(uniform) & (uniform != 0) & (data.dobs != 0)
    if data.relative_error is not None or data.noise_floor is not None:
        usable &= np.isfinite(data.standard_deviation)
    if not usable.any():
        raise ValueError("data holds no usable datum: each is zero, not finite or set aside.")
    resistivity = np.median(abs(data.dobs[usable] / uniform[usable]))

    gaps = electrode_gaps(locations)
    gap, extent = float(np.median(gaps)), float(np.linalg.norm(np.ptp(locations, axis=0)))
    if depth is None:
        depth = _default_depth(electrodes, usable, points[:, -1].max(), gap, extent)
    if max(depth, cell_size or 0) > 100 * extent or depth < gap / 100:
        raise ValueError(
            f"depth and cell_size must suit a survey {extent:g} m across with electrodes "
            f"{gap:g} m apart. Give them in metres."
        )
    lines = model_lines(points, gap, cell_size or gap / 2, depth)
    if cell_size is None and _n_cells(lines) > _MANY_PARAMETERS:
        lines = model_lines(points, gap, gap, depth)
    elif cell_size is None and dim == 2 and points[:, -1].max() < lines[-1][1]:
        lines[-1] = thinner_layers(lines[-1], _FEW_PARAMETERS // (len(lines[0]) - 1))
    boundaries = [placed(interface, surface, lines) for interface in interfaces]
    lines[-1] = following(lines[-1], boundaries)
    reach = extent * (100 if electrodes.has_pole_pole else 4 if dim == 2 else 2)
    fine = forward_lines(lines, points, gaps / 2, reach)
    _check_memory(lines, fine, len(locations), len(usable))

    # From here on the last axis is height above the surface, in discretize's ascending order.
    lines[-1], fine[-1] = -lines[-1][::-1], -fine[-1][::-1]
    nodes = _drape(lines, surface)
    top = np.mean(nodes[-1][..., -1])
    mesh = TensorMesh([np.diff(x) for x in lines], [*(x[0] for x in lines[:-1]), top - depth])
    simulation = (DCSimulation2D if dim == 2 else DCSimulation3D)(
        CurvilinearMesh(_drape(fine, surface)),
        survey=data.survey,
        rhoMap=maps.Projection(mesh.n_cells, _parents(lines, fine)) * maps.ExpMap(mesh),
        formulation="nodal",
        sensitivity_dtype=np.float32,
    )
    return Problem(
        simulation,
        data,
        mesh,
        starting_model=np.full(mesh.n_cells, np.log(resistivity)),
        nodes=np.column_stack([x.ravel(order="F") for x in nodes]),
        regularization={"length_scale_" + "xyz"[dim - 1]: np.sqrt(_LAYERING)}
        | on_mesh(mesh, interfaces, boundaries),
        doubt=doubt_resistivity(resistivity),
    )


def _electrodes(survey: Any) -> Electrodes:
    sources = survey.source_list
    dim = np.shape(sources[0].location)[-1] if sources else 2
    if dim not in (2, 3):
        raise ValueError("The survey's electrodes must be at (x, z) or (x, y, z).")
    electrodes = Electrodes(survey, dim)
    if not 2 <= len(electrodes.locations) <= _MOST_ELECTRODES:
        raise ValueError(
            f"The survey has {len(electrodes.locations)} distinct electrode positions; between 2 "
            f"and {_MOST_ELECTRODES} can be inverted. Check the positions, or split the survey."
        )
    return electrodes


def _topography(data: Data, dim: int) -> np.ndarray | None:
    topography = getattr(data, "topography", None)
    if topography is None or np.size(topography) == 0:
        return None
    topography = np.asarray(topography, dtype=float)
    if topography.ndim != 2 or topography.shape[1] != dim or not np.isfinite(topography).all():
        raise ValueError(f"data.topography must be finite and of shape (n, {dim}).")
    return topography


def _half_space(electrodes: Electrodes, depths: np.ndarray, below: float = 0.0) -> np.ndarray:
    """The data over 1 ohm-m; for surface arrays, the part that comes from `below` a depth."""
    direct = np.hypot(electrodes.distances, 2 * below)
    image = np.sqrt(direct**2 + 4 * depths[electrodes.pairs].prod(axis=0))
    with np.errstate(divide="ignore"):
        return electrodes.superposition @ (1 / direct + 1 / image) / (4 * np.pi)


def _default_depth(
    electrodes: Electrodes, usable: np.ndarray, deepest: float, gap: float, extent: float
) -> float:
    """Twice the depth below which only a few data have half of their signal (Edwards, 1977)."""
    level = np.zeros(len(electrodes.locations))
    whole = _half_space(electrodes, level)[usable]
    for median in np.geomspace(gap, max(extent / 4, gap), 60):
        deep = _half_space(electrodes, level, median)[usable] * np.sign(whole) > abs(whole) / 2
        if deep.mean() < 0.005:
            break
    return float(max(2 * median, deepest + max(0.25 * deepest, 2 * gap)))


def _n_cells(lines: list[np.ndarray]) -> int:
    return prod(len(x) - 1 for x in lines)


def _check_memory(
    lines: list[np.ndarray], fine: list[np.ndarray], n_electrodes: int, n_data: int
) -> None:
    """Refuse a problem whose potentials, factorisation and sensitivities would not fit."""
    unknowns = 3 * _n_cells(fine)
    band = unknowns / max(len(x) for x in fine)
    per_unknown = 16 * band + n_electrodes * (100 if len(fine) == 2 else 40) + 8000
    size = unknowns * per_unknown + 4 * n_data * _n_cells(lines)
    if size > _MOST_BYTES:
        raise ValueError(
            f"{n_data} data, {n_electrodes} electrodes and {_n_cells(fine)} cells would need about "
            f"{size / 1e9:.0f} GB; the limit is {_MOST_BYTES / 1e9:.0f} GB. Check the electrode "
            "positions, choose a larger cell_size, or split the survey."
        )


def _drape(lines: list[np.ndarray], surface: Surface) -> list[np.ndarray]:
    """The coordinates of the nodes of a grid whose columns hang from the surface."""
    *across, height = np.meshgrid(*lines, indexing="ij")
    elevation = surface(np.column_stack([x[..., 0].ravel() for x in across]))
    return [*across, height + elevation.reshape(*height.shape[:-1], 1)]


def _parents(lines: list[np.ndarray], fine: list[np.ndarray]) -> np.ndarray:
    """For each cell of the fine grid, the cell of the model that holds it or is nearest."""
    index = [
        np.searchsorted(coarse[1:-1], (x[1:] + x[:-1]) / 2)
        for coarse, x in zip(lines, fine, strict=True)
    ]
    shape = [len(x) - 1 for x in lines]
    return np.ravel_multi_index(np.ix_(*index), shape, order="F").ravel(order="F")
