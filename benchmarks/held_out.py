"""Kinds of random problem on which no automatic choice was designed.

A kind whose results lead to a change in the tuning moves to ``kinds``.
"""

import numpy as np
from discretize import TensorMesh
from random_problems import (
    Earth,
    Problem,
    finer,
    in_units,
    layered,
    linear,
    of_kernel,
    of_mt_survey,
    potential_field,
    some,
)
from simpeg import maps
from simpeg.electromagnetics import natural_source as nsem
from simpeg.electromagnetics.static import resistivity as dc
from simpeg.potential_fields import magnetics
from simpeg.simulation import BaseSimulation
from simpeg.survey import BaseRx, BaseSrc, BaseSurvey

import gmeasures as gm


class Formula(BaseSimulation):
    """A simulation whose ``function`` takes a model to its ``count`` data and their derivatives."""

    def __init__(self, function, count):
        super().__init__(survey=BaseSurvey([BaseSrc([BaseRx(np.zeros((count, 1)))])]))
        self.function = function

    def fields(self, m=None):
        return self.function(m)

    def dpred(self, m=None, f=None):
        return self.function(m)[0]

    def getJ(self, m, f=None):
        return self.function(m)[1]

    def Jvec(self, m, v, f=None):
        return self.getJ(m) @ v

    def Jtvec(self, m, v, f=None):
        return self.getJ(m).T @ v


def core(rng):
    """Gamma rays along chords of a drill core, whose density varies with the radius."""
    chords = np.linspace(0, 0.97, some(rng, 10, 120))[:, None]

    def kernel(mesh):
        return 2 * np.diff(np.sqrt(np.maximum(mesh.nodes_x**2 - chords**2, 0)), axis=1)

    return linear(rng, of_kernel(kernel), TensorMesh([50]), 5)


def spectrum(rng):
    """Random samples of the spectrum of a map, as an array of antennas gives them."""
    count = some(rng, 40, 2000)
    waves, phases = rng.normal(0, 12, (count, 2)), rng.uniform(0, np.pi, (count, 1))

    def kernel(mesh):
        return np.cos(waves @ mesh.cell_centers.T + phases) * mesh.cell_volumes

    return linear(rng, of_kernel(kernel), TensorMesh([22, 22]), 3)


def magnetic_components(rng):
    """SimPEG's magnetics, with two components at each station and no bounds."""
    inducing = 50000, rng.uniform(20, 80), rng.uniform(-30, 30)

    def simulate(mesh, stations):
        receiver = magnetics.Point(stations, ["by", "bz"])
        survey = magnetics.Survey(magnetics.UniformBackgroundField([receiver], *inducing))
        return magnetics.Simulation3DIntegral(mesh, survey=survey, chiMap=maps.IdentityMap(mesh))

    return potential_field(rng, simulate, 0.02)


def basin(rng):
    """Gravity over sediments, for the logarithm of their thickness along a profile."""
    stations = np.linspace(0.02, 0.98, some(rng, 10, 100))[:, None]

    def simulate(mesh):
        squares = (stations - mesh.cell_centers / mesh.nodes_x[-1]) ** 2
        widths = mesh.cell_volumes / mesh.nodes_x[-1]

        def function(model):
            top, bottom = squares + 0.02**2, squares + (0.02 + (h := np.exp(model))) ** 2
            return np.log(bottom / top) @ widths, 2 * widths * h * (0.02 + h) / bottom

        return Formula(function, stations.size)

    return layered(rng, 3, simulate, np.ones(60), 0.05)


def dispersion(rng):
    """The speeds of surface waves, each of which averages the slowness over its own reach."""
    reach = np.geomspace(0.7, 30, some(rng, 8, 50))[:, None]

    def simulate(mesh):
        depths = np.r_[mesh.nodes_x[:-1], 1e9] / reach
        shares = -np.diff((1 + depths) * np.exp(-depths), axis=1)

        def function(model):
            speeds = 1 / (shares @ np.exp(-model))
            return speeds, speeds[:, None] ** 2 * shares * np.exp(-model)

        return Formula(function, reach.size)

    return layered(rng, 3, simulate, 0.4 * 1.09 ** np.arange(30), 300)


def impedances(rng):
    """SimPEG's layered magnetotellurics, as the real and imaginary part at each frequency."""
    parts = [nsem.receivers.Impedance([[0.0]], component=part) for part in ("real", "imag")]
    hertz = np.geomspace(3e3, 0.3, some(rng, 5, 25))
    survey = nsem.Survey([nsem.sources.Planewave(parts, frequency) for frequency in hertz])

    def deviation(clean):
        return np.repeat(np.hypot(clean[::2], clean[1::2]), 2)

    return layered(rng, 10, of_mt_survey(survey), 15 * 1.15 ** np.arange(26), 50, deviation)


def boreholes(rng):
    """Resistances between two boreholes, with a current and a potential electrode in each."""
    depths, earth = -np.linspace(1, 15, some(rng, 6, 14)), Earth(rng, 2)
    left, right = (np.c_[np.full(depths.size, x), depths] for x in (-5, 5))
    sources = []
    for a, b in np.ndindex(depths.size - 1, depths.size - 1):
        receiver = dc.receivers.Dipole(left[[a + 1]], right[[b + 1]])
        sources.append(dc.sources.Dipole([receiver], left[a], right[b]))
    survey = dc.Survey(sources)

    def simulate(mesh):
        return gm.DCSimulation2D(mesh, survey, rhoMap=maps.ExpMap(mesh), formulation="nodal")

    mesh = TensorMesh([[(1, 4, -2), (1, 12), (1, 4, 2)], [(1, 4, -2), (1, 16)]], "CN")
    (fine, mean), box = finer(mesh, 2), ((-6, -16), (6, 0))
    values = np.log(100) + np.log(10) * earth(in_units(fine, box))
    clean, start = simulate(fine).dpred(values), np.full(mesh.n_cells, np.log(100))
    deviation = rng.uniform(0.02, 0.05) * abs(clean)
    return Problem(simulate(mesh), mesh, mean @ values, start, clean, deviation, earth.ground)


HELD_OUT = core, spectrum, magnetic_components, basin, dispersion, impedances, boreholes
