"""Random inverse problems of twenty-three kinds, each made from a seed.

``make(kind, seed)`` gives the problem and ``Problem.survey(seed)`` its dirty data. The truth is a
function of position that follows no mesh, and the data come from a finer mesh than the inversion's.
The automatic choices were designed on the ``DESIGN`` and ``REPORT`` kinds with seeds below 1000.
Of the ``UNSEEN`` kinds, the Wenner line and the walkaway were used with such seeds too. The rules
for suspects that agree, and for peaks, were weighed on seeds 9000 to 9047 of all those kinds and of
the ``SPARSE`` ones, in which only a few readings see a strong body.
"""

import zlib
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from discretize import TensorMesh
from discretize.utils import ndgrid, volume_average
from simpeg import Data, maps
from simpeg.electromagnetics import frequency_domain as fdem
from simpeg.electromagnetics import natural_source as nsem
from simpeg.electromagnetics import time_domain as tdem
from simpeg.electromagnetics.static import induced_polarization as ip
from simpeg.electromagnetics.static import resistivity as dc
from simpeg.potential_fields import gravity, magnetics
from simpeg.simulation import LinearSimulation
from simpeg.survey import BaseRx, BaseSrc, BaseSurvey
from simpeg.utils import get_default_solver

import gmeasures as gm
from gmeasures.field.problems.dc import dc_problem

ERRORS = ("right", "too small", "too large", "correlated")
OUTLIERS = ("none", "scattered", "clustered")


@dataclass
class Survey:
    """Noisy data, which of them are outliers, and what is wrong with their stated errors."""

    data: Data
    bad: np.ndarray
    errors: str
    outliers: str


@dataclass
class Problem:
    simulation: Any
    mesh: Any
    truth: np.ndarray  # the mean in each cell
    start: np.ndarray
    clean: np.ndarray
    deviation: np.ndarray  # of the true noise
    ground: str  # "sharp" or "graded"
    judged: Any = ...  # the cells in which the model error is measured
    options: dict = field(default_factory=dict)  # for invert

    def survey(self, seed, errors=None, outliers=None):
        """Draw the noise. Each twelve seeds in a row have every kind of errors and outliers."""
        rng, size = np.random.default_rng([seed, 1]), self.clean.size
        errors, outliers = errors or ERRORS[seed % 4], outliers or OUTLIERS[seed % 3]
        noise, factor = rng.standard_normal(size), rng.uniform(1.5, 3)
        if errors == "correlated":  # half of the variance is a wave over some 2 to 5 neighbours
            blur = np.exp(-((np.subtract.outer(*[np.arange(size)] * 2) / rng.uniform(2, 5)) ** 2))
            wave = blur @ rng.standard_normal(size) / np.linalg.norm(blur, axis=1)
            noise = (noise + wave) / np.sqrt(2)
        bad = np.zeros(size, bool)
        count = 0 if outliers == "none" else max(round(rng.uniform(0.03, 0.15) * size), 1)
        while (left := count - bad.sum()) > 0:  # a cluster is a run of readings off to one side
            length = min(left, rng.integers(2, 6)) if outliers == "clustered" else 1
            rows = rng.integers(size - length + 1) + np.arange(length)
            noise[rows], bad[rows] = rng.choice([-1, 1]) * rng.uniform(6, 30, length), True
        stated = self.deviation * {"too small": 1 / factor, "too large": factor}.get(errors, 1)
        observed = self.clean + self.deviation * noise
        data = Data(self.simulation.survey, dobs=observed, standard_deviation=stated)
        return Survey(data, bad, errors, outliers)

    def invert(self, data, start=None, **options):
        start = self.start if start is None else start
        options = {"reference_model": self.start, "verbose": False} | self.options | options
        return gm.invert(self.simulation, data, self.mesh, start, **options)

    def error(self, model, norm=2):
        """The distance from the truth, as a share of the starting model's."""
        gaps = ((m - self.truth)[self.judged] for m in (model, self.start))
        return np.divide(*(np.linalg.norm(gap, norm) for gap in gaps))


class Earth:
    """Layers on the unit line, or bodies in the unit square or cube, of contrast 0.5 to 1."""

    def __init__(self, rng, dim, positive=False, height=(0.3, 0.75)):
        self.ground = rng.choice(["sharp", "graded"], p=[0.6, 0.4])
        count = rng.integers(2, 5) if dim == 1 else rng.integers(1, 3)
        signs = 1 if positive else rng.choice([-1, 1]) * (-1) ** np.arange(count)
        self.contrasts = signs * rng.uniform(0.5, 1, count)
        self.centres = rng.uniform(0.25, 0.75, (count, dim))
        self.centres[:, -1] = rng.uniform(*height, count)
        if dim == 1:
            self.centres[:, 0] = (
                0.1 + 0.7 * (np.arange(count) + rng.uniform(0.2, 0.8, count)) / count
            )
        self.radii = rng.uniform(0.12, 0.25, (count, dim))
        self.roundness, self.shear = rng.choice([2, 6], count), rng.uniform(-0.6, 0.6, count)

    def __call__(self, points):
        values = np.zeros(len(points))
        for k, contrast in enumerate(self.contrasts):
            offsets = points - self.centres[k]
            if points.shape[1] == 1:
                inside = offsets[:, 0] / 0.07
            else:
                offsets[:, 0] += self.shear[k] * offsets[:, -1]
                inside = 2 * (1 - np.linalg.norm(offsets / self.radii[k], self.roundness[k], 1))
            values += contrast * (
                inside > 0 if self.ground == "sharp" else (1 + np.tanh(inside)) / 2
            )
        return values


def _count(rng, least, most):
    return round(np.exp(rng.uniform(np.log(least), np.log(most))))


def _finer(mesh, factor):
    """The mesh with each cell split, and the matrix that takes means back to the first."""
    fine = TensorMesh([np.repeat(h / factor, factor) for h in mesh.h], mesh.origin)
    return fine, volume_average(fine, mesh)


def _unit(mesh, box=None):
    """The cell centres, in units of the mesh's extent or of a (lowest, highest) corner pair."""
    low, high = box or (mesh.nodes[0], mesh.nodes[-1])
    return (mesh.cell_centers.reshape(mesh.n_cells, -1) - low) / np.subtract(high, low)


def _linear(rng, simulate, mesh, factor, scale=1.0, earth=None, box=None, **options):
    """A problem whose noise is 1 to 5 % of the largest datum."""
    earth, (fine, mean) = earth or Earth(rng, mesh.dim), _finer(mesh, factor)
    values = scale * earth(_unit(fine, box))
    clean = simulate(fine).dpred(values).astype(float)
    deviation = np.full(clean.size, _count(rng, 10, 50) / 1000 * abs(clean).max())
    parts = simulate(mesh), mesh, mean @ values, np.zeros(mesh.n_cells), clean, deviation
    return Problem(*parts, earth.ground, options=options)


def _matrix(kernel):
    """From a function that gives a mesh's G to one that gives its simulation."""

    def simulate(mesh):
        simulation = LinearSimulation(G=kernel(mesh), model_map=maps.IdentityMap(mesh))
        simulation.survey = BaseSurvey([BaseSrc([BaseRx(np.zeros((len(simulation.G), 1)))])])
        return simulation

    return simulate


def _layered(rng, contrast, simulate, thicknesses, background, deviation=None):
    """Layers of ln resistivity, with up to this contrast and noise of 2 to 5 %."""
    mesh, earth = TensorMesh([thicknesses]), Earth(rng, 1)
    fine, mean = _finer(mesh, 3)
    values = np.log(background) + np.log(contrast) * earth(_unit(TensorMesh([fine.n_cells])))
    clean, truth, share = simulate(fine).dpred(values), mean @ values, rng.uniform(0.02, 0.05)
    deviation = share * (abs(clean) if deviation is None else deviation(clean))
    start = np.full(mesh.n_cells, truth.mean())
    return Problem(simulate(mesh), mesh, truth, start, clean, deviation, earth.ground)


def blur(rng):
    """A log seen through a Gaussian window."""
    places, width = np.sort(rng.random(_count(rng, 15, 400))), rng.uniform(0.02, 0.06)

    def kernel(mesh):
        return np.exp(-(((places[:, None] - mesh.cell_centers) / width) ** 2)) * mesh.cell_volumes

    return _linear(rng, _matrix(kernel), TensorMesh([80]), 5)


def cosines(rng):
    """The damped cosines of SimPEG's first tutorial."""
    k = np.linspace(1, rng.uniform(30, 60), _count(rng, 8, 60))[:, None]

    def kernel(mesh):
        x = mesh.cell_centers
        return np.exp(-k * x / 8) * np.cos(np.pi * k * x / 4) * mesh.cell_volumes

    return _linear(rng, _matrix(kernel), TensorMesh([80]), 5)


def stripes(rng):
    """The magnetised sea floor of Farquharson & Oldenburg (1998)."""
    stations = np.linspace(-30e3, 30e3, _count(rng, 20, 150))
    mesh = TensorMesh([np.full(60, 1000.0)], origin="C")
    return _linear(rng, _matrix(lambda mesh: gm.StripeSimulation(mesh, stations).G), mesh, 5)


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

    return _matrix(kernel)


def crosshole(rng):
    """Straight rays between two boreholes."""
    depths = np.linspace(0.03, 0.97, _count(rng, 6, 44))
    ends = np.array([[(0, left), (1, right)] for left in depths for right in depths])
    return _linear(rng, _rays(ends), TensorMesh([18, 18]), 3)


def trunk(rng):
    """Straight rays between sensors all round a tree trunk or a pillar."""
    angles = np.linspace(0, 2 * np.pi, _count(rng, 9, 63), endpoint=False)
    sensors = 0.5 + 0.5 * np.c_[np.cos(angles), np.sin(angles)]
    ends = np.array([(a, b) for k, a in enumerate(sensors) for b in sensors[k + 1 :]])
    return _linear(rng, _rays(ends), TensorMesh([18, 18]), 3)


def walkaway(rng):
    """Straight rays from shots along the surface to geophones down two wells."""
    places = np.linspace(0.04, 0.96, _count(rng, 6, 44))
    ends = np.array([[(x, 1), (side, z)] for x in places for side in (0, 1) for z in places[::2]])
    return _linear(rng, _rays(ends), TensorMesh([18, 18]), 3)


def check_shots(rng):
    """Travel times down a well, which sum the slowness above each geophone."""
    depths = np.linspace(0, 1, _count(rng, 8, 200) + 1)[1:, None]

    def kernel(mesh):
        return np.clip(depths - mesh.nodes_x[:-1], 0, mesh.cell_volumes)

    return _linear(rng, _matrix(kernel), TensorMesh([60]), 5)


def seismic_trace(rng):
    """The changes in ln impedance, seen through a wavelet."""
    times, width = np.linspace(0, 1, _count(rng, 25, 300))[:, None], rng.uniform(0.04, 0.1)

    def kernel(mesh):
        lags = (times - mesh.nodes_x) / width
        return -np.diff((1 - lags**2) * np.exp(-(lags**2)), axis=1)

    return _linear(rng, _matrix(kernel), TensorMesh([80]), 5)


def self_potential(rng):
    """A profile over long bodies that are polarised at one angle."""
    stations, angle = np.linspace(1, 99, _count(rng, 15, 150))[:, None], rng.uniform(0.5, 2.6)

    def kernel(mesh):
        across, down = stations - mesh.cell_centers[:, 0], 2 - mesh.cell_centers[:, 1]
        along = across * np.cos(angle) + down * np.sin(angle)
        return mesh.cell_volumes * along / (across**2 + down**2)

    mesh = TensorMesh([np.full(32, 3.125), np.full(12, 3.125)], origin="0N")
    earth = Earth(rng, 2, height=(0.55, 0.75))
    return _linear(rng, _matrix(kernel), mesh, 3, 1.0, earth, sensitivity_weighting=True)


def gravity_profile(rng):
    """A profile over long bodies, in mGal and g/cm³."""
    stations = np.linspace(10, 990, _count(rng, 10, 120))[:, None]

    def kernel(mesh):
        across, down = stations - mesh.cell_centers[:, 0], 15 - mesh.cell_centers[:, 1]
        return 2 * 6.674e-3 * mesh.cell_volumes * down / (across**2 + down**2)

    mesh = TensorMesh([np.full(32, 31.25), np.full(12, 31.25)], origin="0N")
    earth = Earth(rng, 2, height=(0.55, 0.75))
    return _linear(rng, _matrix(kernel), mesh, 3, 0.5, earth, sensitivity_weighting=True)


def shallow_bodies(rng):
    """Gravity or magnetics at uneven stations over narrow bodies, with noise of 0.3 to 2 %."""
    stations, angle = np.sort(rng.uniform(1, 99, _count(rng, 15, 100)))[:, None], rng.uniform(0, 3)
    magnetic = rng.random() < 0.5

    def kernel(mesh):
        offsets = stations - mesh.cell_centers[:, 0] + 1j * (mesh.cell_centers[:, 1] - 2)
        field = (np.exp(1j * angle) / offsets**2).real if magnetic else (1 / offsets).imag
        return mesh.cell_volumes * field

    mesh = TensorMesh([np.full(50, 2.0), np.full(12, 2.0)], origin="0N")
    earth = Earth(rng, 2, height=(0.7, 0.85))
    earth.radii *= [0.35, 0.9]
    problem = _linear(rng, _matrix(kernel), mesh, 3, 1.0, earth, sensitivity_weighting=True)
    problem.deviation[:] = _count(rng, 3, 20) / 1000 * abs(problem.clean).max()
    return problem


def scattered_probes(rng):
    """Readings at random places on a map, each of which sees only the ground close by."""
    places, width = rng.random((_count(rng, 60, 400), 1, 2)), rng.uniform(0.02, 0.05)

    def kernel(mesh):
        squares = np.sum((places - mesh.cell_centers) ** 2, axis=2)
        return np.exp(-squares / (2 * width**2)) * mesh.cell_volumes

    return _linear(rng, _matrix(kernel), TensorMesh([24, 24]), 2)


def _potential_field(rng, simulate, scale, **options):
    mesh = TensorMesh([[(10, 11)], [(10, 11)], [(10, 6)]], "CCN")
    stations = ndgrid([np.linspace(-50, 50, _count(rng, 5, 14))] * 2 + [np.r_[8.0]])
    earth = Earth(rng, 3, positive="lower" in options, height=(0.5, 0.7))
    options["sensitivity_weighting"] = True
    return _linear(rng, lambda mesh: simulate(mesh, stations), mesh, 2, scale, earth, **options)


def gradiometry(rng):
    """SimPEG's vertical gradient of gravity."""
    return gravity_3d(rng, "gzz")


def gravity_3d(rng, component="gz"):
    """SimPEG's gravity."""

    def simulate(mesh, stations):
        survey = gravity.Survey(gravity.SourceField([gravity.Point(stations, component)]))
        return gravity.Simulation3DIntegral(mesh, survey=survey, rhoMap=maps.IdentityMap(mesh))

    return _potential_field(rng, simulate, 0.5)


def magnetics_3d(rng):
    """SimPEG's total-field magnetics, with a susceptibility that is never negative."""
    inducing = 50000, rng.uniform(30, 90), rng.uniform(-20, 20)

    def simulate(mesh, stations):
        source = magnetics.UniformBackgroundField([magnetics.Point(stations, "tmi")], *inducing)
        survey, identity = magnetics.Survey(source), maps.IdentityMap(mesh)
        return magnetics.Simulation3DIntegral(mesh, survey=survey, chiMap=identity)

    return _potential_field(rng, simulate, 0.02, lower=0.0)


def tem(rng, contrast=10):
    """A central-loop sounding."""
    times = np.logspace(-5, -2.3, _count(rng, 12, 35))
    coil = tdem.receivers.PointMagneticFluxTimeDerivative([0, 0, 0], times, "z")
    survey = tdem.Survey([tdem.sources.CircularLoop([coil], radius=25)])

    def simulate(mesh):
        return gm.LayeredTEMSimulation(mesh, survey, rhoMap=maps.ExpMap(mesh))

    return _layered(rng, contrast, simulate, 3 * 1.07 ** np.arange(30), 40)


def fdem_sounding(rng, contrast=10):
    """SimPEG's layered frequency-domain EM, from the air."""
    coil = fdem.receivers.PointMagneticFieldSecondary
    parts = [coil([8.0, 0, 30], "z", component=c, data_type="ppm") for c in ("real", "imag")]
    hertz = np.geomspace(400, 130e3, _count(rng, 4, 10))
    survey = fdem.Survey([fdem.sources.MagDipole(parts, f, np.r_[0.0, 0, 30]) for f in hertz])

    def simulate(mesh):
        layers = {"thicknesses": mesh.h[0][:-1], "rhoMap": maps.ExpMap(mesh)}
        return fdem.Simulation1DLayered(survey=survey, **layers)

    return _layered(rng, contrast, simulate, 1.2 * 1.08 ** np.arange(22), 40)


def coil_pairs(rng, contrast=10):
    """SimPEG's layered frequency-domain EM, with both orientations of coils on the ground."""
    coil, sources = fdem.receivers.PointMagneticFieldSecondary, []
    for axis in "zy":
        for spacing in np.geomspace(3, 60, _count(rng, 4, 12)):
            receiver = coil([spacing, 0, 1], axis, component="imag", data_type="ppm")
            hertz = 2e5 / spacing**1.3
            sources.append(fdem.sources.MagDipole([receiver], hertz, [0, 0, 1], orientation=axis))
    survey = fdem.Survey(sources)

    def simulate(mesh):
        layers = {"thicknesses": mesh.h[0][:-1], "rhoMap": maps.ExpMap(mesh)}
        return fdem.Simulation1DLayered(survey=survey, **layers)

    return _layered(rng, contrast, simulate, 0.6 * 1.09 ** np.arange(22), 150)


def mt_sounding(rng, contrast=10):
    """SimPEG's layered magnetotellurics: apparent resistivities, then phases."""
    hertz = np.geomspace(1e4, 1, _count(rng, 5, 16))
    survey = nsem.Survey(
        [
            nsem.sources.Planewave([nsem.receivers.Impedance([[0.0]], component=component)], f)
            for component in ("apparent_resistivity", "phase")
            for f in hertz
        ]
    )

    def simulate(mesh):
        upwards = maps.Projection(mesh.n_cells, np.arange(mesh.n_cells)[::-1]) * maps.ExpMap(mesh)
        layers = {"thicknesses": mesh.h[0][-2::-1], "rhoMap": upwards}
        return nsem.Simulation1DRecursive(survey=survey, **layers)

    def deviation(clean):
        return np.r_[clean[: hertz.size], np.full(hertz.size, 90 / np.pi)]

    return _layered(rng, contrast, simulate, 10 * 1.16 ** np.arange(24), 100, deviation)


def dc_sounding(rng, contrast=10):
    """SimPEG's layered DC, with a Schlumberger array."""
    sources = []
    for half in np.geomspace(1.5, 300, _count(rng, 10, 35)):
        m, n, a, b = (np.r_[x * half, 0, 0] for x in (-0.2, 0.2, -1, 1))
        receiver = dc.receivers.Dipole(m, n, data_type="apparent_resistivity")
        sources.append(dc.sources.Dipole([receiver], a, b))
    survey = dc.Survey(sources)
    survey.set_geometric_factor()

    def simulate(mesh):
        layers = {"thicknesses": mesh.h[0][:-1], "rhoMap": maps.ExpMap(mesh)}
        return dc.Simulation1DLayers(survey=survey, **layers)

    return _layered(rng, contrast, simulate, 0.5 * 1.13 ** np.arange(25), 100)


def _dipole_dipole(count, **keywords):
    electrodes, sources = np.c_[np.linspace(0, 100, count), np.zeros(count)], []
    for a in range(count - 3):
        m = np.arange(a + 2, min(a + 10, count - 1))
        receiver = dc.receivers.Dipole(electrodes[m], electrodes[m + 1], **keywords)
        sources.append(dc.sources.Dipole([receiver], *electrodes[a : a + 2]))
    return sources


def _wenner(count):
    electrodes, sources = np.c_[np.linspace(0, 100, count), np.zeros(count)], []
    for step in range(1, (count - 1) // 3 + 1):
        for a in range(count - 3 * step):
            receiver = dc.receivers.Dipole(electrodes[a + step], electrodes[a + 2 * step])
            sources.append(dc.sources.Dipole([receiver], *electrodes[[a, a + 3 * step]]))
    return sources


def wenner_line(rng):
    """Wenner readings over such bodies as those of `dc_line`."""
    return dc_line(rng, _wenner)


def dc_line(rng, array=_dipole_dipole):
    """Dipole-dipole readings over bodies of up to ten times the contrast."""
    count, earth = _count(rng, 11, 24), Earth(rng, 2, height=(0.55, 0.8))
    data, gap = Data(dc.Survey(array(count))), 100 / (count - 1)
    data.dobs = np.ones(data.survey.nD)
    line, fine = (dc_problem(data, depth=35, cell_size=size) for size in (gap, gap / 3))
    box = (0, -30), (100, 0)
    clean = fine.simulation.dpred(np.log(100) + np.log(10) * earth(_unit(fine.mesh, box)))
    sampled, mean = _finer(line.mesh, 5)
    start = np.full(line.mesh.n_cells, np.log(100))
    truth = start + np.log(10) * mean @ earth(_unit(sampled, box))
    deviation = rng.uniform(0.02, 0.05) * abs(clean)
    return Problem(line.simulation, line.mesh, truth, start, clean, deviation, earth.ground)


def ip_line(rng):
    """SimPEG's induced polarization, over chargeable bodies in uniform ground."""
    count = rng.choice([11, 21])

    def simulate(mesh):
        survey = ip.Survey(_dipole_dipole(count, data_type="apparent_chargeability"))
        parts = {"sigma": np.full(mesh.n_cells, 0.01), "etaMap": maps.IdentityMap(mesh)}
        parts["solver"] = get_default_solver()
        return ip.Simulation2DNodal(mesh, survey=survey, nky=5, storeJ=True, **parts)

    mesh = TensorMesh([[(5, 3, -2), (5, 20), (5, 3, 2)], [(3, 3, -2), (3, 9)]], [-70, "N"])
    earth, box = Earth(rng, 2, positive=True, height=(0.55, 0.8)), ((0, -27), (100, 0))
    return _linear(rng, simulate, mesh, 2, 0.1, earth, box, lower=0.0)


DESIGN = blur, crosshole, gravity_profile, magnetics_3d, tem, mt_sounding, dc_line
REPORT = cosines, stripes, trunk, gravity_3d, fdem_sounding, dc_sounding, ip_line
UNSEEN = check_shots, seismic_trace, walkaway, self_potential, gradiometry, coil_pairs, wenner_line
SPARSE = shallow_bodies, scattered_probes
KINDS = {kind.__name__: kind for kind in DESIGN + REPORT + UNSEEN + SPARSE}


def make(kind, seed, **options):
    """The problem of this kind, given by name, and this seed."""
    problem = KINDS[kind](np.random.default_rng([seed, zlib.crc32(kind.encode())]), **options)
    # A mesh suits its data only if its own error is no more than half of their noise's variance.
    missed = (problem.simulation.dpred(problem.truth) - problem.clean) / problem.deviation
    problem.deviation = problem.deviation * max(np.sqrt(2 * np.mean(missed**2)), 1)
    return problem
