"""Synthetic problems with a known answer, for the study of the automatic choices."""

from dataclasses import dataclass, field
from functools import cache
from typing import Any

import numpy as np
from discretize import TensorMesh
from simpeg import Data, maps
from simpeg.electromagnetics import time_domain as tdem
from simpeg.electromagnetics.static import resistivity as dc
from simpeg.simulation import LinearSimulation

import gmeasures as gm
from gmeasures.field.problems.dc import dc_problem


@dataclass
class Problem:
    simulation: Any
    mesh: Any
    truth: np.ndarray
    start: np.ndarray
    clean: np.ndarray
    deviation: np.ndarray
    judged: Any = ...  # the cells in which the model error is measured
    options: dict = field(default_factory=dict)  # for invert

    def data(self, seed, outliers=0.0, understated=1.0):
        """Return noisy data, a share of them off by 5 to 30 deviations, and which those are."""
        rng = np.random.default_rng(seed)
        noise = rng.standard_normal(self.clean.size)
        bad = rng.permutation(noise.size)[: round(outliers * noise.size)]
        noise[bad] = rng.choice([-1, 1], bad.size) * rng.uniform(5, 30, bad.size)
        observed = self.clean + self.deviation * noise
        stated = self.deviation / understated
        return Data(self.simulation.survey, dobs=observed, standard_deviation=stated), bad

    def invert(self, data, start=None, **options):
        start = self.start if start is None else start
        options = {"reference_model": self.start, "verbose": False} | self.options | options
        return gm.invert(self.simulation, data, self.mesh, start, **options)

    def error(self, model):
        """The l1 distance from the truth, as a share of the starting model's."""
        wrong, all_wrong = (abs(m - self.truth)[self.judged].sum() for m in (model, self.start))
        return wrong / all_wrong


def _box(mesh, x, z):
    centres = mesh.cell_centers
    return np.all((centres > [x[0], z[0]]) & (centres < [x[1], z[1]]), axis=1)


def _linear(kernel, mesh, truth, noise, **options):
    simulation = LinearSimulation(G=kernel, model_map=maps.IdentityMap(mesh))
    clean = kernel @ truth
    deviation = np.full(clean.size, noise * abs(clean).max())
    return Problem(simulation, mesh, truth, np.zeros(truth.size), clean, deviation, ..., options)


def _rays(mesh, count):
    """Straight rays between two boreholes on the sides of a unit square."""
    depths = -(np.arange(count) + 0.5) / count
    along = (np.arange(400) + 0.5) / 400
    rows = []
    for left in depths:
        for right in depths:
            points = np.c_[along, left + (right - left) * along]
            hits = np.bincount(mesh.point2index(points), minlength=mesh.n_cells)
            rows.append(hits * np.hypot(1, right - left) / along.size)
    return np.array(rows)


@cache
def stripes():
    mesh = TensorMesh([np.full(60, 1000.0)], origin="C")
    truth = np.array([1.0, -1, 1, -1, 1, -1])[np.searchsorted([9, 20, 27, 39, 48], np.arange(60))]
    simulation = gm.StripeSimulation(mesh, np.linspace(-30e3, 30e3, 61))
    return _linear(simulation.G, mesh, truth, 0.05)


@cache
def tomography():
    mesh = TensorMesh([20, 20], origin="0N")
    truth = 1.0 * _box(mesh, (0.2, 0.5), (-0.45, -0.2)) - _box(mesh, (0.5, 0.85), (-0.8, -0.6))
    return _linear(_rays(mesh, 14), mesh, truth, 0.03)


@cache
def small_anomaly():
    """A body that a tenth of the rays cross, at up to 10 deviations: easily taken for outliers."""
    mesh = TensorMesh([20, 20], origin="0N")
    truth = 1.0 * _box(mesh, (0.4, 0.55), (-0.25, -0.15))
    return _linear(_rays(mesh, 14), mesh, truth, 0.1)


@cache
def gravity():
    """A profile over two long bodies, in mGal and g/cm³."""
    mesh = TensorMesh([np.full(40, 25.0), np.full(16, 25.0)], origin="0N")
    across = np.linspace(10, 990, 60)[:, None] - mesh.cell_centers[:, 0]
    down = 5 - mesh.cell_centers[:, 1]
    kernel = 2 * 6.674e-3 * mesh.cell_volumes * down / (across**2 + down**2)
    truth = 0.5 * _box(mesh, (200, 400), (-150, -25)) - 0.4 * _box(mesh, (600, 800), (-175, -50))
    return _linear(kernel, mesh, truth, 0.02, sensitivity_weighting=True)


@cache
def dc_line():
    """Dipole-dipole readings, n = 1 to 8, over a conductive and a resistive block."""
    electrodes, sources = np.c_[5.0 * np.arange(21), np.zeros(21)], []
    for a in range(18):
        m = np.arange(a + 2, min(a + 10, 20))
        receiver = dc.receivers.Dipole(electrodes[m], electrodes[m + 1])
        sources.append(dc.sources.Dipole([receiver], *electrodes[a : a + 2]))
    survey = dc.Survey(sources)
    line = dc_problem(Data(survey, dobs=np.ones(survey.nD)), cell_size=5.0)
    start = np.full(line.mesh.n_cells, np.log(100))
    truth = start - np.log(10) * _box(line.mesh, (25, 45), (-13, -3))
    truth += np.log(5) * _box(line.mesh, (60, 80), (-9, -2))
    clean = line.simulation.dpred(truth)
    return Problem(line.simulation, line.mesh, truth, start, clean, 0.03 * abs(clean))


@cache
def tem():
    mesh = TensorMesh([3 * 1.06 ** np.arange(40)])
    coil = tdem.receivers.PointMagneticFluxTimeDerivative([0, 0, 0], np.logspace(-5, -2, 30), "z")
    survey = tdem.Survey([tdem.sources.CircularLoop([coil], radius=25)])
    simulation = gm.LayeredTEMSimulation(mesh, survey, rhoMap=maps.ExpMap(mesh))
    truth = np.log([100.0, 10, 200])[np.searchsorted([30, 80], mesh.cell_centers)]
    clean = simulation.dpred(truth)
    start = np.full(mesh.n_cells, np.log(50))
    judged = mesh.cell_centers < 250
    return Problem(simulation, mesh, truth, start, clean, 0.025 * abs(clean), judged=judged)


PROBLEMS = {p.__name__: p for p in (stripes, tomography, small_anomaly, gravity, dc_line, tem)}
