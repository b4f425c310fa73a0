"""Layered and graded earths under a TEM loop, each from a seed. Their layers follow no mesh."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from discretize import TensorMesh
from simpeg import Data, maps
from simpeg.electromagnetics import time_domain as tdem

import gmeasures as gm

_FINE = TensorMesh([0.25 * 1.015 ** np.arange(280)])


@dataclass(frozen=True)
class Sounding:
    """Two earths in three have two to four layers; the third changes smoothly."""

    seed: int

    @property
    def ground(self):
        return "graded" if self.seed % 3 == 2 else "sharp"

    @cached_property
    def layers(self):
        """The depths of the boundaries, and log₁₀ of the resistivities in Ωm."""
        rng = np.random.default_rng([self.seed, 0])
        count = rng.integers(1, 4)
        depths = np.cumprod([rng.uniform(8, 35), *rng.uniform(1.7, 3, count - 1)])
        values = [rng.uniform(1, 2.5)]
        for step in rng.choice([-1, 1], count) * rng.uniform(0.4, 1.2, count):
            values.append(values[-1] + (step if 0.5 < values[-1] + step < 2.9 else -step))
        return depths, np.array(values)

    def log10(self, depth):
        depths, values = self.layers
        if self.ground == "sharp":
            return values[np.searchsorted(depths, depth)]
        ramps = (1 + np.tanh(np.log(depth[..., None] / depths) / 0.7)) / 2
        return values[0] + ramps @ np.diff(values)

    def on_cells(self, mesh):
        """The mean of ln(resistivity) in each layer of a mesh."""
        depths = mesh.nodes_x[:-1, None] + mesh.h[0][:, None] * (np.arange(20) + 0.5) / 20
        return np.log(10) * self.log10(depths).mean(axis=1)

    def data(self, outliers=0.0, noise=0.03, correlation=0.0):
        """Return 24 gates from 10 µs to 3 ms, a share of them off by 5 to 30 deviations.

        `correlation` is that between the errors of neighbouring gates.
        """
        times = np.geomspace(1e-5, 3e-3, 24)
        coil = tdem.receivers.PointMagneticFluxTimeDerivative([0, 0, 0], times, "z")
        survey = tdem.Survey([tdem.sources.CircularLoop([coil], radius=25)])
        simulation = gm.LayeredTEMSimulation(_FINE, survey, rhoMap=maps.ExpMap(_FINE))
        clean = simulation.dpred(self.on_cells(_FINE))
        rng = np.random.default_rng([self.seed, 1])
        lags = abs(np.subtract.outer(*[np.arange(times.size)] * 2))
        errors = np.linalg.cholesky(correlation**lags) @ rng.standard_normal(times.size)
        bad = rng.permutation(times.size)[: round(outliers * times.size)]
        errors[bad] = rng.choice([-1, 1], bad.size) * rng.uniform(5, 30, bad.size)
        deviation = noise * abs(clean)
        return Data(survey, dobs=clean + deviation * errors, standard_deviation=deviation)
