"""Layered ground that changes along a line, and TEM or Schlumberger soundings over it.

    line = REPORT[0]                       # tune on DESIGN, report on REPORT
    paths, stations = line.write(folder)
    line.depth_errors(models, edges)

The layers follow no mesh, and their resistivities wander by 10 % along the line. The readings have
3 % noise, and 3 % of them are outliers.
"""

from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np
from discretize import TensorMesh
from simpeg.electromagnetics import time_domain as tdem
from simpeg.electromagnetics.static import resistivity as dc

import gmeasures as gm
from gmeasures.field.boundary import first_crossing

SPACING, NOISE, OUTLIERS, WANDER = 25.0, 0.03, 0.03, 0.1
TIMES, AB2 = np.geomspace(1e-5, 3e-3, 24), np.geomspace(2, 400, 20)
FAMILIES = "dipping", "valley", "faulted", "wedge", "level", "rolling"


@dataclass(frozen=True)
class Line:
    """Three layers, or a wedge that ends. The first boundary is the one that is sought."""

    family: str
    kind: str
    number: int
    count: int = 30

    @property
    def name(self):
        return f"{self.family}_{self.kind}_{self.number}"

    def _random(self, purpose):
        kind = ("tem", "ves").index(self.kind)
        return np.random.default_rng([FAMILIES.index(self.family), kind, self.number, purpose])

    @cached_property
    def x(self):
        return SPACING * (np.arange(self.count) + self._random(0).uniform(-0.25, 0.25, self.count))

    @cached_property
    def layers(self):
        """For each sounding: the depths of two boundaries, and three ln resistivities."""
        u = self._random(1).uniform
        s = abs((self.x / (29 * SPACING) + 1) % 2 - 1)  # a longer line goes back and forth
        high, low, middle = u(14, 22), u(35, 50), u(0.4, 0.6)
        share = {
            "dipping": s,
            "valley": np.exp(-(((s - middle) / u(0.18, 0.28)) ** 2)),
            "faulted": 0.7 * (s > middle) + 0.3 * s,
            "wedge": 0.4 * s,
            "level": 0.4 + 0.05 * s,
            "rolling": 0.5 + 0.3 * np.sin(50 * middle * s) + 0.2 * np.sin(37 * s),
        }[self.family]
        first = high + (low - high) * share
        thickness = u(30, 50) * (
            np.clip(1 - s / 0.8, 0, 1) if self.family == "wedge" else 1 + s / 2
        )
        top, step = u(1.7, 2.3), u(0.6, 1.0) * (-1 if self.number % 3 < 2 else 1)
        bottom = top if self.family == "wedge" else top + step - np.sign(step) * u(0.4, 0.9)
        waves = np.sin(2 * np.pi * (u(0.4, 1.2, 3) * s[:, None] + u(0, 1, 3)))
        values = np.log(10) * np.array([top, top + step, bottom]) + WANDER * waves
        return np.c_[first, first + thickness], values

    def survey(self):
        if self.kind == "tem":
            coil = tdem.receivers.PointMagneticFluxTimeDerivative([0, 0, 0], TIMES, "z")
            corners = 20.0 * np.array([[-1, -1, 0], [1, -1, 0], [1, 1, 0], [-1, 1, 0], [-1, -1, 0]])
            return tdem.Survey([tdem.sources.LineCurrent([coil], corners)])
        ends = [[-0.5, 0, 0]], [[0.5, 0, 0]]
        receivers = [dc.receivers.Dipole(*ends, data_type="apparent_resistivity") for _ in AB2]
        pairs = zip(receivers, AB2, strict=True)
        return dc.Survey([dc.sources.Dipole([r], [-a, 0, 0], [a, 0, 0]) for r, a in pairs])

    def readings(self):
        """The noisy data, with a row for each sounding."""
        kind = gm.LayeredTEMSimulation if self.kind == "tem" else gm.LayeredDCSimulation
        simulation, clean = kind(TensorMesh([3]), self.survey()), []
        for (first, second), values in zip(*self.layers, strict=True):
            simulation.mesh = TensorMesh([[first, second - first + 1e-6, 1.0]])
            simulation.rho = np.exp(values)
            clean.append(simulation.dpred().copy())
        rng = self._random(2)
        errors = rng.standard_normal(np.shape(clean))
        bad = rng.random(errors.shape) < OUTLIERS
        errors[bad] = rng.choice([-1, 1], bad.sum()) * rng.uniform(5, 30, bad.sum())
        return np.array(clean) * np.exp(NOISE * errors)

    def write(self, folder, spoil=lambda readings: readings):
        """Write a file for each sounding, and the stations. Return their paths."""
        head = {
            "tem": "# loop: 40 m\n# current: 1\n# offset: 0\ntime (s), dBdt (T/s), error",
            "ves": "AB/2, MN/2, rhoa, err (%)",
        }[self.kind]
        paths = [Path(folder, f"S{k:04d}.txt") for k in range(self.count)]
        for path, row in zip(paths, abs(spoil(self.readings())), strict=True):
            columns = (TIMES, row, NOISE * row)
            if self.kind == "ves":
                columns = np.broadcast_arrays(AB2, 0.5, row, 100 * NOISE)
            np.savetxt(path, np.transpose(columns), "%.7g", ", ", header=head, comments="")
        rows = (f"{path.stem},{x:.2f}\n" for path, x in zip(paths, self.x, strict=True))
        (stations := Path(folder, "stations.csv")).write_text("name,x\n" + "".join(rows))
        return paths, stations

    def depth_errors(self, models, edges):
        """How far from the first boundary each profile of ln resistivity crosses the middle value.

        Only soundings at which the second layer is 10 m thick count. An error is at most the true
        depth, which is also that of a profile that does not cross.
        """
        (depths, values), errors = self.layers, []
        for k in np.flatnonzero(np.diff(depths)[:, 0] >= 10):
            # The thin layers at the top, which a sounding hardly sees, are left out.
            first = np.searchsorted(edges[k], depths[k, 0] / 4)
            found = first_crossing(models[k][first:], edges[k][first:], values[k, :2].mean())
            errors.append(np.fmin(abs(found - depths[k, 0]), depths[k, 0]))
        return np.array(errors)


def _lines(numbers):
    return [
        Line(f, kind, n) for kind in ("tem", "ves") for f, n in zip(FAMILIES, numbers, strict=True)
    ]


DESIGN = _lines((0, 1, 2, 3, 0, 1))
REPORT = _lines((6, 5, 7, 4, 8, 9))
