"""What the random problems of all kinds share: their earths, their meshes and their dirty data.

The truth is a function of position that follows no mesh, and the data come from a finer mesh than
the inversion's.
"""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
from discretize import TensorMesh
from discretize.utils import ndgrid, volume_average
from simpeg import Data, maps
from simpeg.electromagnetics import natural_source as nsem
from simpeg.simulation import LinearSimulation
from simpeg.survey import BaseRx, BaseSrc, BaseSurvey

import gmeasures as gm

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


def some(rng, least, most):
    """A whole number, even in its logarithm."""
    return round(np.exp(rng.uniform(np.log(least), np.log(most))))


def finer(mesh, factor):
    """The mesh with each cell split, and the matrix that takes means back to the first."""
    fine = TensorMesh([np.repeat(h / factor, factor) for h in mesh.h], mesh.origin)
    return fine, volume_average(fine, mesh)


def in_units(mesh, box=None):
    """The cell centres, in units of the mesh's extent or of a (lowest, highest) corner pair."""
    low, high = box or (mesh.nodes[0], mesh.nodes[-1])
    return (mesh.cell_centers.reshape(mesh.n_cells, -1) - low) / np.subtract(high, low)


def linear(rng, simulate, mesh, factor, scale=1.0, earth=None, box=None, **options):
    """A problem whose noise is 1 to 5 % of the largest datum."""
    earth, (fine, mean) = earth or Earth(rng, mesh.dim), finer(mesh, factor)
    values = scale * earth(in_units(fine, box))
    clean = simulate(fine).dpred(values).astype(float)
    deviation = np.full(clean.size, some(rng, 10, 50) / 1000 * abs(clean).max())
    parts = simulate(mesh), mesh, mean @ values, np.zeros(mesh.n_cells), clean, deviation
    return Problem(*parts, earth.ground, options=options)


def of_kernel(kernel):
    """From a function that gives a mesh's G to one that gives its simulation."""

    def simulate(mesh):
        simulation = LinearSimulation(G=kernel(mesh), model_map=maps.IdentityMap(mesh))
        simulation.survey = BaseSurvey([BaseSrc([BaseRx(np.zeros((len(simulation.G), 1)))])])
        return simulation

    return simulate


def of_mt_survey(survey):
    """What gives a mesh's layered MT simulation. SimPEG counts its layers from the bottom."""

    def simulate(mesh):
        upwards = maps.Projection(mesh.n_cells, np.arange(mesh.n_cells)[::-1]) * maps.ExpMap(mesh)
        layers = {"thicknesses": mesh.h[0][-2::-1], "rhoMap": upwards}
        return nsem.Simulation1DRecursive(survey=survey, **layers)

    return simulate


def layered(rng, contrast, simulate, thicknesses, background, deviation=None):
    """Layers of ln resistivity, with up to this contrast and noise of 2 to 5 %."""
    mesh, earth = TensorMesh([thicknesses]), Earth(rng, 1)
    fine, mean = finer(mesh, 3)
    values = np.log(background) + np.log(contrast) * earth(in_units(TensorMesh([fine.n_cells])))
    clean, truth, share = simulate(fine).dpred(values), mean @ values, rng.uniform(0.02, 0.05)
    deviation = share * (abs(clean) if deviation is None else deviation(clean))
    start = np.full(mesh.n_cells, truth.mean())
    return Problem(simulate(mesh), mesh, truth, start, clean, deviation, earth.ground)


def potential_field(rng, simulate, scale, **options):
    """Bodies in a small volume, under a grid of stations."""
    mesh = TensorMesh([[(10, 11)], [(10, 11)], [(10, 6)]], "CCN")
    stations = ndgrid([np.linspace(-50, 50, some(rng, 5, 14))] * 2 + [np.r_[8.0]])
    earth = Earth(rng, 3, positive="lower" in options, height=(0.5, 0.7))
    options["sensitivity_weighting"] = True
    return linear(rng, lambda mesh: simulate(mesh, stations), mesh, 2, scale, earth, **options)
