"""Random inverse problems of many kinds, each made from a seed.

``make(kind, seed)`` gives the problem and ``Problem.survey(seed)`` its dirty data. The automatic
choices were designed on the kinds in this file, with seeds below 1000 and from 9000 to 9047, and
never on those of ``held_out``.
"""

import zlib

import numpy as np
from discretize import TensorMesh
from held_out import HELD_OUT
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
from simpeg import Data, maps
from simpeg.electromagnetics import frequency_domain as fdem
from simpeg.electromagnetics import natural_source as nsem
from simpeg.electromagnetics import time_domain as tdem
from simpeg.electromagnetics.static import induced_polarization as ip
from simpeg.electromagnetics.static import resistivity as dc
from simpeg.potential_fields import gravity, magnetics
from simpeg.utils import get_default_solver

import gmeasures as gm
from gmeasures.field.problems.dc import dc_problem


def blur(rng):
    """A log seen through a Gaussian window."""
    places, width = np.sort(rng.random(some(rng, 15, 400))), rng.uniform(0.02, 0.06)

    def kernel(mesh):
        return np.exp(-(((places[:, None] - mesh.cell_centers) / width) ** 2)) * mesh.cell_volumes

    return linear(rng, of_kernel(kernel), TensorMesh([80]), 5)


def cosines(rng):
    """The damped cosines of SimPEG's first tutorial."""
    k = np.linspace(1, rng.uniform(30, 60), some(rng, 8, 60))[:, None]

    def kernel(mesh):
        x = mesh.cell_centers
        return np.exp(-k * x / 8) * np.cos(np.pi * k * x / 4) * mesh.cell_volumes

    return linear(rng, of_kernel(kernel), TensorMesh([80]), 5)


def decay(rng):
    """A sum of exponential decays, whose amounts are never negative."""
    times = np.geomspace(1e-3, 3, some(rng, 12, 300))[:, None]

    def kernel(mesh):
        return np.exp(-times * 1e3**mesh.cell_centers) * mesh.cell_volumes

    steps = Earth(rng, 1, positive=True)
    return linear(rng, of_kernel(kernel), TensorMesh([50]), 5, earth=steps, lower=0.0)


def stripes(rng):
    """The magnetised sea floor of Farquharson & Oldenburg (1998)."""
    stations = np.linspace(-30e3, 30e3, some(rng, 20, 150))
    mesh = TensorMesh([np.full(60, 1000.0)], origin="C")
    return linear(rng, of_kernel(lambda mesh: gm.StripeSimulation(mesh, stations).G), mesh, 5)


def _rays(ends):
    def kernel(mesh):
        along = (np.arange(800) + 0.5)[:, None] / 800
        cells = np.array(mesh.shape_cells)
        rows = []
        for a, b in ends:
            i, j = np.minimum((a + (b - a) * along) * cells, cells - 1).astype(int).T
            hits = np.bincount(i + j * cells[0], minlength=mesh.n_cells)
            rows.append(hits * np.linalg.norm(b - a) / along.size)
        return np.array(rows)

    return of_kernel(kernel)


def crosshole(rng):
    """Straight rays between two boreholes."""
    depths = np.linspace(0.03, 0.97, some(rng, 6, 44))
    ends = np.array([[(0, left), (1, right)] for left in depths for right in depths])
    return linear(rng, _rays(ends), TensorMesh([18, 18]), 3)


def trunk(rng):
    """Straight rays between sensors all round a tree trunk or a pillar."""
    angles = np.linspace(0, 2 * np.pi, some(rng, 9, 63), endpoint=False)
    sensors = 0.5 + 0.5 * np.c_[np.cos(angles), np.sin(angles)]
    ends = np.array([(a, b) for k, a in enumerate(sensors) for b in sensors[k + 1 :]])
    return linear(rng, _rays(ends), TensorMesh([18, 18]), 3)


def walkaway(rng):
    """Straight rays from shots along the surface to geophones down two wells."""
    places = np.linspace(0.04, 0.96, some(rng, 6, 44))
    ends = np.array([[(x, 1), (side, z)] for x in places for side in (0, 1) for z in places[::2]])
    return linear(rng, _rays(ends), TensorMesh([18, 18]), 3)


def check_shots(rng):
    """Travel times down a well, which sum the slowness above each geophone."""
    depths = np.linspace(0, 1, some(rng, 8, 200) + 1)[1:, None]

    def kernel(mesh):
        return np.clip(depths - mesh.nodes_x[:-1], 0, mesh.cell_volumes)

    return linear(rng, of_kernel(kernel), TensorMesh([60]), 5)


def seismic_trace(rng):
    """The changes in ln impedance, seen through a wavelet."""
    times, width = np.linspace(0, 1, some(rng, 25, 300))[:, None], rng.uniform(0.04, 0.1)

    def kernel(mesh):
        lags = (times - mesh.nodes_x) / width
        return -np.diff((1 - lags**2) * np.exp(-(lags**2)), axis=1)

    return linear(rng, of_kernel(kernel), TensorMesh([80]), 5)


def self_potential(rng):
    """A profile over long bodies that are polarised at one angle."""
    stations, angle = np.linspace(1, 99, some(rng, 15, 150))[:, None], rng.uniform(0.5, 2.6)

    def kernel(mesh):
        across, down = stations - mesh.cell_centers[:, 0], 2 - mesh.cell_centers[:, 1]
        along = across * np.cos(angle) + down * np.sin(angle)
        return mesh.cell_volumes * along / (across**2 + down**2)

    mesh = TensorMesh([np.full(32, 3.125), np.full(12, 3.125)], origin="0N")
    earth = Earth(rng, 2, height=(0.55, 0.75))
    return linear(rng, of_kernel(kernel), mesh, 3, 1.0, earth, sensitivity_weighting=True)


def gravity_profile(rng):
    """A profile over long bodies, in mGal and g/cm³."""
    stations = np.linspace(10, 990, some(rng, 10, 120))[:, None]

    def kernel(mesh):
        across, down = stations - mesh.cell_centers[:, 0], 15 - mesh.cell_centers[:, 1]
        return 2 * 6.674e-3 * mesh.cell_volumes * down / (across**2 + down**2)

    mesh = TensorMesh([np.full(32, 31.25), np.full(12, 31.25)], origin="0N")
    earth = Earth(rng, 2, height=(0.55, 0.75))
    return linear(rng, of_kernel(kernel), mesh, 3, 0.5, earth, sensitivity_weighting=True)


def shallow_bodies(rng):
    """Gravity or magnetics at uneven stations over narrow bodies, with noise of 0.3 to 2 %."""
    stations, angle = np.sort(rng.uniform(1, 99, some(rng, 15, 100)))[:, None], rng.uniform(0, 3)
    magnetic = rng.random() < 0.5

    def kernel(mesh):
        offsets = stations - mesh.cell_centers[:, 0] + 1j * (mesh.cell_centers[:, 1] - 2)
        field = (np.exp(1j * angle) / offsets**2).real if magnetic else (1 / offsets).imag
        return mesh.cell_volumes * field

    mesh = TensorMesh([np.full(50, 2.0), np.full(12, 2.0)], origin="0N")
    earth = Earth(rng, 2, height=(0.7, 0.85))
    earth.radii *= [0.35, 0.9]
    problem = linear(rng, of_kernel(kernel), mesh, 3, 1.0, earth, sensitivity_weighting=True)
    problem.deviation[:] = some(rng, 3, 20) / 1000 * abs(problem.clean).max()
    return problem


def scattered_probes(rng):
    """Readings at random places on a map, each of which sees only the ground close by."""
    places, width = rng.random((some(rng, 60, 400), 1, 2)), rng.uniform(0.02, 0.05)

    def kernel(mesh):
        squares = np.sum((places - mesh.cell_centers) ** 2, axis=2)
        return np.exp(-squares / (2 * width**2)) * mesh.cell_volumes

    return linear(rng, of_kernel(kernel), TensorMesh([24, 24]), 2)


def gradiometry(rng):
    """SimPEG's vertical gradient of gravity."""
    return gravity_3d(rng, "gzz")


def gravity_3d(rng, component="gz"):
    """SimPEG's gravity."""

    def simulate(mesh, stations):
        survey = gravity.Survey(gravity.SourceField([gravity.Point(stations, component)]))
        return gravity.Simulation3DIntegral(mesh, survey=survey, rhoMap=maps.IdentityMap(mesh))

    return potential_field(rng, simulate, 0.5)


def magnetics_3d(rng):
    """SimPEG's total-field magnetics, with a susceptibility that is never negative."""
    inducing = 50000, rng.uniform(30, 90), rng.uniform(-20, 20)

    def simulate(mesh, stations):
        source = magnetics.UniformBackgroundField([magnetics.Point(stations, "tmi")], *inducing)
        survey, identity = magnetics.Survey(source), maps.IdentityMap(mesh)
        return magnetics.Simulation3DIntegral(mesh, survey=survey, chiMap=identity)

    return potential_field(rng, simulate, 0.02, lower=0.0)


def tem(rng, contrast=10):
    """A central-loop sounding."""
    times = np.logspace(-5, -2.3, some(rng, 12, 35))
    coil = tdem.receivers.PointMagneticFluxTimeDerivative([0, 0, 0], times, "z")
    survey = tdem.Survey([tdem.sources.CircularLoop([coil], radius=25)])

    def simulate(mesh):
        return gm.LayeredTEMSimulation(mesh, survey, rhoMap=maps.ExpMap(mesh))

    return layered(rng, contrast, simulate, 3 * 1.07 ** np.arange(30), 40)


def fdem_sounding(rng, contrast=10):
    """SimPEG's layered frequency-domain EM, from the air."""
    coil = fdem.receivers.PointMagneticFieldSecondary
    parts = [coil([8.0, 0, 30], "z", component=c, data_type="ppm") for c in ("real", "imag")]
    hertz = np.geomspace(400, 130e3, some(rng, 4, 10))
    survey = fdem.Survey([fdem.sources.MagDipole(parts, f, np.r_[0.0, 0, 30]) for f in hertz])

    def simulate(mesh):
        layers = {"thicknesses": mesh.h[0][:-1], "rhoMap": maps.ExpMap(mesh)}
        return fdem.Simulation1DLayered(survey=survey, **layers)

    return layered(rng, contrast, simulate, 1.2 * 1.08 ** np.arange(22), 40)


def coil_pairs(rng, contrast=10):
    """SimPEG's layered frequency-domain EM, with both orientations of coils on the ground."""
    coil, sources = fdem.receivers.PointMagneticFieldSecondary, []
    for axis in "zy":
        for spacing in np.geomspace(3, 60, some(rng, 4, 12)):
            receiver = coil([spacing, 0, 1], axis, component="imag", data_type="ppm")
            hertz = 2e5 / spacing**1.3
            sources.append(fdem.sources.MagDipole([receiver], hertz, [0, 0, 1], orientation=axis))
    survey = fdem.Survey(sources)

    def simulate(mesh):
        layers = {"thicknesses": mesh.h[0][:-1], "rhoMap": maps.ExpMap(mesh)}
        return fdem.Simulation1DLayered(survey=survey, **layers)

    return layered(rng, contrast, simulate, 0.6 * 1.09 ** np.arange(22), 150)


def mt_sounding(rng, contrast=10):
    """SimPEG's layered magnetotellurics: apparent resistivities, then phases."""
    hertz = np.geomspace(1e4, 1, some(rng, 5, 16))
    survey = nsem.Survey(
        [
            nsem.sources.Planewave([nsem.receivers.Impedance([[0.0]], component=component)], f)
            for component in ("apparent_resistivity", "phase")
            for f in hertz
        ]
    )

    def deviation(clean):
        return np.r_[clean[: hertz.size], np.full(hertz.size, 90 / np.pi)]

    return layered(rng, contrast, of_mt_survey(survey), 10 * 1.16 ** np.arange(24), 100, deviation)


def dc_sounding(rng, contrast=10):
    """SimPEG's layered DC, with a Schlumberger array."""
    sources = []
    for half in np.geomspace(1.5, 300, some(rng, 10, 35)):
        m, n, a, b = (np.r_[x * half, 0, 0] for x in (-0.2, 0.2, -1, 1))
        receiver = dc.receivers.Dipole(m, n, data_type="apparent_resistivity")
        sources.append(dc.sources.Dipole([receiver], a, b))
    survey = dc.Survey(sources)
    survey.set_geometric_factor()

    def simulate(mesh):
        layers = {"thicknesses": mesh.h[0][:-1], "rhoMap": maps.ExpMap(mesh)}
        return dc.Simulation1DLayers(survey=survey, **layers)

    return layered(rng, contrast, simulate, 0.5 * 1.13 ** np.arange(25), 100)


def dipole_dipole(count, **keywords):
    electrodes, sources = np.c_[np.linspace(0, 100, count), np.zeros(count)], []
    for a in range(count - 3):
        m = np.arange(a + 2, min(a + 10, count - 1))
        receiver = dc.receivers.Dipole(electrodes[m], electrodes[m + 1], **keywords)
        sources.append(dc.sources.Dipole([receiver], *electrodes[a : a + 2]))
    return sources


def wenner(count):
    electrodes, sources = np.c_[np.linspace(0, 100, count), np.zeros(count)], []
    for step in range(1, (count - 1) // 3 + 1):
        for a in range(count - 3 * step):
            receiver = dc.receivers.Dipole(electrodes[a + step], electrodes[a + 2 * step])
            sources.append(dc.sources.Dipole([receiver], *electrodes[[a, a + 3 * step]]))
    return sources


def wenner_line(rng):
    """Wenner readings over such bodies as those of `dc_line`."""
    return dc_line(rng, wenner)


def dc_line(rng, array=dipole_dipole):
    """Dipole-dipole readings over bodies of up to ten times the contrast."""
    count, earth = some(rng, 11, 24), Earth(rng, 2, height=(0.55, 0.8))
    data, gap = Data(dc.Survey(array(count))), 100 / (count - 1)
    data.dobs = np.ones(data.survey.nD)
    line, fine = (dc_problem(data, depth=35, cell_size=size) for size in (gap, gap / 3))
    box = (0, -30), (100, 0)
    clean = fine.simulation.dpred(np.log(100) + np.log(10) * earth(in_units(fine.mesh, box)))
    sampled, mean = finer(line.mesh, 5)
    start = np.full(line.mesh.n_cells, np.log(100))
    truth = start + np.log(10) * mean @ earth(in_units(sampled, box))
    deviation = rng.uniform(0.02, 0.05) * abs(clean)
    return Problem(line.simulation, line.mesh, truth, start, clean, deviation, earth.ground)


def ip_line(rng):
    """SimPEG's induced polarization, over chargeable bodies in uniform ground."""
    count = rng.choice([11, 21])

    def simulate(mesh):
        survey = ip.Survey(dipole_dipole(count, data_type="apparent_chargeability"))
        parts = {"sigma": np.full(mesh.n_cells, 0.01), "etaMap": maps.IdentityMap(mesh)}
        parts["solver"] = get_default_solver()
        return ip.Simulation2DNodal(mesh, survey=survey, nky=5, storeJ=True, **parts)

    mesh = TensorMesh([[(5, 3, -2), (5, 20), (5, 3, 2)], [(3, 3, -2), (3, 9)]], [-70, "N"])
    earth, box = Earth(rng, 2, positive=True, height=(0.55, 0.8)), ((0, -27), (100, 0))
    return linear(rng, simulate, mesh, 2, 0.1, earth, box, lower=0.0)


DESIGN = (
    blur, crosshole, gravity_profile, magnetics_3d, tem, mt_sounding, dc_line, cosines, stripes,
    trunk, gravity_3d, fdem_sounding, dc_sounding, ip_line, check_shots, seismic_trace, walkaway,
    self_potential, gradiometry, coil_pairs, wenner_line, shallow_bodies, scattered_probes,
    decay,
)  # fmt: skip
KINDS = {kind.__name__: kind for kind in DESIGN + HELD_OUT}


def make(kind, seed, **options):
    """The problem of this kind, given by name, and this seed."""
    problem = KINDS[kind](np.random.default_rng([seed, zlib.crc32(kind.encode())]), **options)
    # A mesh suits its data only if its own error is no more than half of their noise's variance.
    missed = (problem.simulation.dpred(problem.truth) - problem.clean) / problem.deviation
    problem.deviation = problem.deviation * max(np.sqrt(2 * np.mean(missed**2)), 1)
    return problem
