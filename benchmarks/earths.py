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
from dataclasses import dataclass
from itertools import groupby
from pathlib import Path

import numpy as np
from discretize import TensorMesh
from simpeg import maps
from simpeg.electromagnetics.static import resistivity as dc

import gmeasures as gm

SPACING, N_ELECTRODES = 5.0, 37
LENGTH = SPACING * (N_ELECTRODES - 1)
#: Errors are measured above this depth under the middle of the line, and less towards its ends.
REACH = 30.0
CACHE = Path(os.environ.get("GMEASURES_CACHE", Path(tempfile.gettempdir()) / "gmeasures-cache"))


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
        """The data of `arrays` without noise, in Ω."""
        mesh = _fine_mesh()
        model = self.on_cells(mesh, samples=4)
        digest = hashlib.sha256(model.round(6).tobytes() + arrays().tobytes()).hexdigest()
        path = CACHE / f"{self.name}-{digest[:12]}.npy"
        if not path.exists():
            simulation = gm.DCSimulation2D(
                mesh, survey=_survey(), rhoMap=maps.ExpMap(mesh), formulation="nodal"
            )
            CACHE.mkdir(parents=True, exist_ok=True)
            np.save(draft := path.with_suffix(f".{os.getpid()}.npy"), simulation.dpred(model))
            draft.replace(path)
        return np.load(path)

    def write(self, path, draw=0, outliers=0.0, noise=0.02, stated=None, rows=...):
        """Write noisy readings as a table. Return the rows that are off by 5 to 30 deviations.

        `noise` is the true relative error, and `stated` the one in the file if that differs.
        `rows` picks a part of the `arrays`, to which the returned rows then refer.
        """
        rng = np.random.default_rng([self.seed, draw])
        errors = rng.standard_normal(len(arrays()))
        bad = np.sort(rng.permutation(errors.size)[: round(outliers * errors.size)])
        errors[bad] = rng.choice([-1, 1], bad.size) * rng.uniform(5, 30, bad.size)
        readings = self.resistances() * np.exp(noise * errors)
        table = np.c_[SPACING * arrays(), readings, np.full(errors.size, 100 * (stated or noise))]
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


def arrays():
    """The electrode numbers A, B, M, N of a dipole-dipole and a Wenner survey."""
    offsets = [(a, 0, a * (n + 1), a * (n + 2)) for a in (1, 3) for n in range(1, 7)]
    offsets += [(0, 3 * a, a, 2 * a) for a in range(1, 12)]
    rows = (np.arange(N_ELECTRODES)[:, None, None] + offsets).reshape(-1, 4)
    return np.unique(rows[rows.max(axis=1) < N_ELECTRODES], axis=0)


def _survey():
    points, sources = np.c_[SPACING * np.arange(N_ELECTRODES), np.zeros(N_ELECTRODES)], []
    for (a, b), rows in groupby(arrays(), lambda row: tuple(row[:2])):
        m, n = np.array(list(rows)).T[2:]
        receiver = dc.receivers.Dipole(points[m], points[n])
        sources.append(dc.sources.Dipole([receiver], points[a], points[b]))
    return dc.Survey(sources)


def _fine_mesh():
    width = SPACING / 5
    padding = width * 1.4 ** np.arange(1, 18)
    across = np.r_[padding[::-1], np.full(round(LENGTH / width) + 20, width), padding]
    down = np.r_[0.35 * 1.035 ** np.arange(52), 2 * 1.4 ** np.arange(1, 16)]
    return TensorMesh([across, down[::-1]], (-padding.sum() - 10 * width, -down.sum()))


# Each family draws its sizes and contrasts from `u(low, high)`, and returns the fields of an Earth.


def _sides(u, least=0.7, most=1.3):
    """log₁₀ resistivities above and below, either of which may be the higher."""
    top = u(1.5, 2.5)
    return top, top + np.sign(u(-1, 1)) * u(least, most)


def _two_layers(u, boundary):
    top, bottom = _sides(u)

    def log10(x, depth):
        return np.where(depth < boundary(x), top, bottom)

    return "sharp", log10, boundary, 10 ** ((top + bottom) / 2)


def _field(u, across, down, waves=60):
    """A smooth random function of unit variance, with these correlation lengths."""
    angle, phase = u(0, 2 * np.pi, (2, waves))
    number = np.sqrt(-2 * np.log(u(0, 1, waves)))
    kx, kz = number * np.cos(angle) / across, number * np.sin(angle) / down
    return lambda x, depth: (
        sum(np.cos(a * x + b * depth + c) for a, b, c in zip(kx, kz, phase, strict=True))
        * np.sqrt(2 / waves)
    )


def _inside(u, x_range, depth_range, half_width, half_height):
    """Whether points lie in a tilted ellipse."""
    x0, d0, a, b = u(*x_range), u(*depth_range), u(*half_width), u(*half_height)
    cos, sin = np.cos(tilt := u(-0.3, 0.3)), np.sin(tilt)
    return lambda x, d: (
        np.hypot(((x - x0) * cos + (d - d0) * sin) / a, ((d - d0) * cos - (x - x0) * sin) / b) < 1
    )


def dipping(u):
    ends = (u(3, 6), u(18, 25))[:: 1 if u(0, 1) < 0.5 else -1]
    return _two_layers(u, lambda x: np.interp(x, (0, LENGTH), ends))


def valley(u):
    rim, floor, middle, width = u(3, 6), u(10, 16), u(70, 110), u(22, 35)
    return _two_layers(u, lambda x: rim + floor * np.exp(-(((x - middle) / width) ** 2)))


def faulted(u):
    high, low, where, run = u(4, 8), u(14, 21), u(70, 110), u(4, 12)
    return _two_layers(u, lambda x: np.interp(x, (where, where + run), (high, low)))


def thin_layer(u):
    (host, layer), depth0, thickness, slope = _sides(u), u(6, 9), u(3, 5), u(-0.03, 0.03)

    def top(x):
        return depth0 + slope * _along(x)

    def log10(x, depth):
        return np.where((depth > top(x)) & (depth < top(x) + thickness), layer, host)

    return "sharp", log10, top, 10 ** ((host + layer) / 2)


def dyke(u):
    (host, rock), where, width, cover = _sides(u), u(70, 110), u(10, 16), u(1.5, 4)
    lean = np.sign(u(-1, 1)) * u(0.6, 1.4)
    return "sharp", lambda x, d: np.where(
        (abs(x - where - lean * d) < width / 2) & (d > cover), rock, host
    )


def bodies(u):
    host, low, high = u(1.8, 2.3), u(0.7, 1.1), u(0.7, 1.1)
    first = _inside(u, (50, 65), (9, 13), (12, 20), (4, 6))
    second = _inside(u, (115, 130), (8, 12), (8, 14), (4, 6))
    return "sharp", lambda x, d: host - low * first(x, d) + high * second(x, d)


def weathered(u):
    (top, bottom), scale, wave = _sides(u, 1.0, 1.5), u(10, 16), _field(u, 50, np.inf)
    return (
        "graded",
        lambda x, d: bottom + (top - bottom) * np.exp(-d / (scale * np.exp(0.25 * wave(x, d)))),
    )


def plume(u):
    (host, core), x0, d0, a, b = _sides(u), u(70, 110), u(8, 14), u(25, 40), u(7, 10)
    return (
        "graded",
        lambda x, d: host + (core - host) * np.exp(-(((x - x0) / a) ** 2) - ((d - d0) / b) ** 2),
    )


def patchy(u):
    mean, field = u(1.8, 2.3), _field(u, u(14, 22), u(5, 8))
    return "graded", lambda x, d: mean + 0.3 * field(x, d)


def patchy_cover(u):
    """Uneven soil on a sharp, rolling bedrock."""
    top, step, field = u(1.5, 2), u(1.0, 1.3), _field(u, 15, 5)
    mean, wave = u(10, 15), _field(u, 35, np.inf)

    def boundary(x):
        return mean * np.exp(0.25 * wave(x, 0.0))

    def log10(x, depth):
        return np.where(depth < boundary(x), top + 0.15 * field(x, depth), top + step)

    return "mixed", log10, boundary, 10 ** (top + step / 2)


def lens_in_gradient(u):
    """A sharp lens in ground that changes steadily with depth."""
    (top, bottom), lens = _sides(u, 0.8, 1.1), _inside(u, (70, 110), (7, 11), (15, 25), (3, 5))
    contrast = np.sign(bottom - top) * u(0.8, 1.1)
    return "mixed", lambda x, d: top + (bottom - top) * np.tanh(d / 25) + contrast * lens(x, d)


def _along(x):
    """The distance from the middle of the line, which grows no further beyond its ends."""
    return np.clip(x, 0, LENGTH) - LENGTH / 2


def _three_layers(values, first, second):
    top, middle, bottom = values
    return "sharp", lambda x, d: np.select([d < first(x), d < second(x)], [top, middle], bottom)


def sandwich(u):
    """Three layers, of which the middle one is the most or the least resistive."""
    (top, middle), depth, thickness, slope = _sides(u), u(4, 8), u(6, 13), u(-0.04, 0.04)
    return _three_layers(
        (top, middle, middle + np.sign(top - middle) * u(0.6, 1.5)),
        lambda x: depth + slope * _along(x),
        lambda x: depth + thickness - slope * _along(x) / 2,
    )


def stairs(u):
    """Three layers whose resistivity only rises or falls, much as in a weathering profile."""
    (top, middle), depth, thickness, slope = _sides(u, 0.5, 0.8), u(4, 7), u(8, 16), u(-0.03, 0.03)
    return _three_layers(
        (top, middle, middle + np.sign(middle - top) * u(0.5, 0.9)),
        lambda x: depth + slope * _along(x),
        lambda x: depth + thickness,
    )


def contact(u):
    (left, right), depth, where, lean, cover = _sides(u), u(2, 5), u(70, 110), u(-1, 1), u(1.3, 2.7)
    return "sharp", lambda x, d: np.select([d < depth, x < where + lean * d], [cover, left], right)


def blocks(u):
    host = u(1.8, 2.3)
    both = [
        (u(*middle), u(9, 20), u(3, 8), u(5, 12), sign * u(0.6, 1.1))
        for middle, sign in (((45, 65), -1), ((110, 135), 1))
    ]
    return (
        "sharp",
        lambda x, d: (
            host
            + sum(c * ((abs(x - x0) < a) & (d > top) & (d < top + b)) for x0, a, top, b, c in both)
        ),
    )


def cave(u):
    (cover, rock), depth = _sides(u, 0.6, 0.9), u(3, 6)
    inside = _inside(u, (70, 110), (12, 16), (10, 18), (4, 6))
    contrast = np.sign(u(-1, 1)) * u(0.8, 1.2)
    return "sharp", lambda x, d: np.where(d < depth, cover, rock + contrast * inside(x, d))


def thick_layer(u):
    """A layer of little contrast, whose data are much like those of a thin one."""
    (host, layer), depth, thickness, slope = _sides(u, 0.4, 0.6), u(5, 8), u(9, 14), u(-0.03, 0.03)
    return _three_layers(
        (host, layer, host),
        lambda x: depth + slope * _along(x),
        lambda x: depth + thickness + slope * _along(x),
    )


def ramp(u):
    (top, bottom), scale, slope = _sides(u, 0.8, 1.4), u(25, 50), u(-0.04, 0.04)
    return "graded", lambda x, d: top + (bottom - top) * np.tanh(d / (scale + slope * _along(x)))


def transition(u):
    """Two layers that merge over some 20 m."""
    (top, bottom), depth, width = _sides(u, 0.9, 1.4), u(8, 14), u(7, 11)
    wave = _field(u, 45, np.inf)
    return (
        "graded",
        lambda x, d: (
            top + (bottom - top) * (1 + np.tanh((d - depth * np.exp(0.2 * wave(x, d))) / width)) / 2
        ),
    )


FAMILIES = (
    *(dipping, valley, faulted, thin_layer, dyke, bodies),
    *(weathered, plume, patchy),
    *(patchy_cover, lens_in_gradient),
)
#: Further families, on which only the naming and the sharpness of the ground are studied.
MORE_FAMILIES = sandwich, stairs, contact, blocks, cave, thick_layer, ramp, transition


def make(family, number):
    """The earth of this number in a family. Any number gives one."""
    seed = 1000 * (FAMILIES + MORE_FAMILIES).index(family) + number
    fields = family(np.random.default_rng(seed).uniform)
    return Earth(f"{family.__name__}_{number}", *fields, seed=seed)


DESIGN = [make(family, 0) for family in FAMILIES]
REPORT = [make(family, 1) for family in FAMILIES]
REPORT += [make(family, 2) for family in (valley, weathered, patchy_cover)]
#: The choice of the ground was adjusted on numbers 0 to 4 and 10 to 34, and is reported on these.
FRESH = [make(family, 6) for family in FAMILIES + MORE_FAMILIES]
FRESH += [make(family, 7) for family in (valley, weathered, patchy_cover)]
