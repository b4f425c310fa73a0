"""Two-dimensional DC earths that follow no mesh, and the data of one line over them.

    earth = REPORT[0]                      # tune on DESIGN; the ground is reported on FRESH
    data, bad = earth.data(outliers=0.05)  # or earth.write("line.csv") for the command
    outcome = invert(data)
    error(earth, outcome)

x runs along the line and z is up, in metres; the ground is level, at z = 0. The data come from a
mesh that shares only the electrodes with the inversion's, and are kept in ``$GMEASURES_CACHE``.
"""

import hashlib
import os
import tempfile
from collections.abc import Callable
from dataclasses import dataclass, field
from itertools import groupby
from pathlib import Path

import families
import numpy as np
from discretize import TensorMesh
from families import LENGTH
from simpeg import maps
from simpeg.electromagnetics.static import resistivity as dc

import gmeasures as gm

N_ELECTRODES = 37
SPACING = LENGTH / (N_ELECTRODES - 1)
#: Errors are measured above this depth under the middle of the line, and less towards its ends.
REACH = 30.0
CACHE = Path(os.environ.get("GMEASURES_CACHE", Path(tempfile.gettempdir()) / "gmeasures-cache"))


#: For each array, the electrode numbers A, B, M, N of its first readings of each size.
ARRAYS = {
    "dipole-dipole": [(a, 0, a * (n + 1), a * (n + 2)) for a in (1, 3) for n in range(1, 7)],
    "Wenner": [(0, 3 * a, a, 2 * a) for a in range(1, 12)],
    "Wenner-Schlumberger": [
        (0, a * (2 * n + 1), a * n, a * (n + 1)) for a in (1, 2, 3) for n in range(1, 7)
    ],
    "gradient": [(0, 9 * a, a * n, a * (n + 1)) for a in (1, 2, 3) for n in range(1, 8)],
}


@dataclass(frozen=True)
class Line:
    """So many electrodes over the `LENGTH`, and the names of the arrays that are read."""

    count: int = N_ELECTRODES
    names: tuple[str, ...] = ("dipole-dipole", "Wenner")

    @property
    def spacing(self):
        return LENGTH / (self.count - 1)

    def arrays(self):
        """The electrode numbers A, B, M, N of each reading."""
        offsets = [row for name in self.names for row in ARRAYS[name]]
        rows = (np.arange(self.count)[:, None, None] + offsets).reshape(-1, 4)
        return np.unique(rows[rows.max(axis=1) < self.count], axis=0)

    def survey(self):
        points, sources = np.c_[self.spacing * np.arange(self.count), np.zeros(self.count)], []
        for (a, b), rows in groupby(self.arrays(), lambda row: tuple(row[:2])):
            m, n = np.array(list(rows)).T[2:]
            receiver = dc.receivers.Dipole(points[m], points[n])
            sources.append(dc.sources.Dipole([receiver], points[a], points[b]))
        return dc.Survey(sources)


#: The readings of the usual line.
arrays = Line().arrays


@dataclass(frozen=True)
class Earth:
    """A resistivity at every point, and what a geologist would say of it."""

    name: str
    #: "sharp", "graded" or "mixed".
    ground: str
    #: log₁₀ of the resistivity in Ωm, as a function of x and of the depth −z.
    log10: Callable
    #: The depth of the first boundary as a function of x, if one runs along the whole line ...
    boundary: Callable | None = None
    #: ... and the resistivity midway, on a logarithmic scale, between its two sides.
    level: float | None = None
    seed: int = 0
    line: Line = field(default_factory=Line)

    def resistivity(self, x, z):
        """In Ωm."""
        x, z = np.broadcast_arrays(x, z)
        return 10.0 ** self.log10(x, -z)

    def on_cells(self, mesh, nodes=None, samples=8):
        """The mean of ln(resistivity) in each cell of a mesh; `nodes` may move its corners."""
        nodes = mesh.nodes if nodes is None else nodes
        u, v = (a.ravel() for a in np.meshgrid(*[(np.arange(samples) + 0.5) / samples] * 2))
        shares = np.array([(1 - u) * (1 - v), u * (1 - v), (1 - u) * v, u * v])
        x, z = np.einsum("ckd,ks->dcs", nodes[mesh.cell_nodes], shares)
        return np.log(self.resistivity(x, z)).mean(axis=1)

    def resistances(self):
        """The data of its line without noise, in Ω."""
        mesh, arrays = _fine_mesh(self.line.spacing), self.line.arrays()
        model = self.on_cells(mesh, samples=4)
        digest = hashlib.sha256(model.round(6).tobytes() + arrays.tobytes()).hexdigest()
        path = CACHE / f"{self.name}-{digest[:12]}.npy"
        if not path.exists():
            simulation = gm.DCSimulation2D(
                mesh, survey=self.line.survey(), rhoMap=maps.ExpMap(mesh), formulation="nodal"
            )
            CACHE.mkdir(parents=True, exist_ok=True)
            np.save(draft := path.with_suffix(f".{os.getpid()}.npy"), simulation.dpred(model))
            draft.replace(path)
        return np.load(path)

    def write(self, path, draw=0, outliers=0.0, noise=0.02, stated=None, rows=...):
        """Write noisy readings as a table. Return the rows that are off by 5 to 30 deviations.

        `noise` is the true relative error, and `stated` the one in the file if that differs.
        `rows` picks a part of the readings, to which the returned rows then refer.
        """
        rng, arrays = np.random.default_rng([self.seed, draw]), self.line.arrays()
        errors = rng.standard_normal(len(arrays))
        bad = np.sort(rng.permutation(errors.size)[: round(outliers * errors.size)])
        errors[bad] = rng.choice([-1, 1], bad.size) * rng.uniform(5, 30, bad.size)
        readings = self.resistances() * np.exp(noise * errors)
        percent = np.full(errors.size, 100 * (stated or noise))
        table = np.c_[self.line.spacing * arrays, readings, percent]
        np.savetxt(path, table[rows], "%.7g", ",", header="xa,xb,xm,xn,r,err (%)", comments="")
        return np.flatnonzero(np.isin(np.arange(errors.size), bad)[rows])

    def data(self, draw=0, **noise):
        """Return what `write` writes as the command reads it, and the rows that are spoiled."""
        with tempfile.TemporaryDirectory() as folder:
            bad = self.write(path := Path(folder) / f"{self.name}.csv", draw, **noise)
            return gm.read_data(path)[0], bad


def invert(data, **settings):
    """Invert as the command does, and return its ``Outcome``."""
    from gmeasures.field.outcome import invert_data
    from gmeasures.field.settings import Settings

    return invert_data(data, Settings(**settings), None, False)


def within_reach(centers):
    """Whether points lie in the part of the ground that the line sees, whatever the model."""
    x, z = np.transpose(centers)
    return -z < np.minimum(REACH, 0.6 * np.minimum(x, LENGTH - x))


def error(earth, outcome):
    """The mean of |log₁₀(model / truth)| over a fine grid of points within reach."""
    x, z = np.meshgrid(np.arange(0.31, LENGTH, 0.7), -np.arange(0.13, REACH, 0.3))
    points = np.c_[x.ravel(), z.ravel()]
    points = points[within_reach(points)]
    found = outcome.resistivity[outcome.ground.mesh.point2index(points)]
    return float(abs(np.log10(found / earth.resistivity(*points.T))).mean())


def _fine_mesh(spacing):
    width = spacing / 5
    padding = width * 1.4 ** np.arange(1, 18)
    across = np.r_[padding[::-1], np.full(round(LENGTH / width) + 20, width), padding]
    down = np.r_[0.35 * 1.035 ** np.arange(52), 2 * 1.4 ** np.arange(1, 16)]
    return TensorMesh([across, down[::-1]], (-padding.sum() - 10 * width, -down.sum()))


def make(family, number, line=None):
    """The earth of this number in a family. Any number gives one."""
    seed = 1000 * families.ALL_FAMILIES.index(family) + number
    fields = family(np.random.default_rng(seed).uniform)
    return Earth(f"{family.__name__}_{number}", *fields, seed=seed, line=line or Line())


def surveyed_at_random(family, number):
    """The earth under 25 to 46 electrodes with any array, and a noise of 1 to 4 % for it."""
    rng = np.random.default_rng([number, families.ALL_FAMILIES.index(family)])
    names = [("dipole-dipole",), ("Wenner-Schlumberger",), ("gradient",), ("Wenner",), Line.names]
    line = Line(int(rng.integers(25, 47)), names[rng.integers(len(names))])
    return make(family, number, line), 0.01 * 4 ** rng.random()


_TWICE = families.valley, families.weathered, families.patchy_cover
DESIGN = [make(family, 0) for family in families.FAMILIES]
REPORT = [make(family, 1) for family in families.FAMILIES] + [make(f, 2) for f in _TWICE]
#: The choice of the ground was adjusted on numbers 0 to 4, 10 to 34 and 100 to 229. It is
#: reported on these.
FRESH = [make(family, 6) for family in families.USUAL_FAMILIES]
FRESH += [make(family, 7) for family in _TWICE]
