"""Ground that changes from one survey to the next, and the data of the line of `earths` over it.

    series = REPORT[0]                     # tune on DESIGN, report on REPORT
    paths = series.write(folder)
    error(series, mesh, changes)

Each reading has a lasting error of 2 % and a fresh one of 0.7 %. In each survey 3 % are outliers,
5 % are missing, and so are all those of one electrode in every second survey.
"""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import earths
import numpy as np
from families import FAMILIES as GROUNDS

LASTING, FRESH, OUTLIERS, GAPS = 0.02, 0.007, 0.03, 0.05


@dataclass(frozen=True)
class Series:
    """An earth, and the change in ln resistivity at x and depth as time runs from 0 to 1."""

    name: str
    earth: earths.Earth
    change: Callable
    seed: int
    count: int = 4

    @property
    def times(self):
        return np.linspace(0, 1, self.count)

    def at(self, time):
        def log10(x, depth):
            return self.earth.log10(x, depth) + (time > 0) * self.change(x, depth, time) / np.log(
                10
            )

        return earths.Earth(self.earth.name, self.earth.ground, log10)

    def write(self, folder, draw=0):
        """Write each survey in the unified format, and return the paths."""
        rng, arrays, paths = np.random.default_rng([self.seed, draw]), earths.arrays(), []
        lasting, stated = LASTING * rng.standard_normal(len(arrays)), np.hypot(LASTING, FRESH)
        for k, time in enumerate(self.times):
            errors = lasting + FRESH * rng.standard_normal(len(arrays))
            bad = rng.random(len(arrays)) < OUTLIERS
            errors[bad] += stated * rng.choice([-1, 1], bad.sum()) * rng.uniform(5, 30, bad.sum())
            kept = rng.random(len(arrays)) > GAPS
            kept &= (arrays != rng.integers(earths.N_ELECTRODES)).all(axis=1) | (k % 2 == 0)
            readings = self.at(time).resistances() * np.exp(errors)
            lines = [earths.N_ELECTRODES, "# x z"]
            lines += [f"{earths.SPACING * i} 0" for i in range(earths.N_ELECTRODES)]
            lines += [kept.sum(), "# a b m n r err"]
            lines += [
                "{} {} {} {} {:.7g} {:.4g}".format(*row, reading, stated)
                for row, reading in zip(arrays[kept] + 1, readings[kept], strict=True)
            ]
            paths.append(Path(folder, f"{self.name}_{k:02d}.dat"))
            paths[-1].write_text("\n".join(map(str, lines)) + "\n")
        return paths


def points():
    """A fine grid of (x, z) within the reach of the line."""
    x, z = np.meshgrid(np.arange(0.31, earths.LENGTH, 0.7), -np.arange(0.13, earths.REACH, 0.3))
    grid = np.c_[x.ravel(), z.ravel()]
    return grid[earths.within_reach(grid)]


def truth(series):
    """The change of each later survey from the first, at the `points`."""
    x, z = points().T
    return np.array([series.change(x, -z, time) for time in series.times[1:]])


def error(series, found):
    """The l1 error of changes that are given as `truth` gives them, over the size of the truth."""
    true = truth(series)
    return float(abs(found - true).sum() / abs(true).sum())


def plume(u):
    """A body of about half the resistivity, which grows and drifts."""
    x0, d0, a, b, drift, size = u(60, 110), u(7, 10), u(20, 30), u(5, 7), u(0, 15), u(0.55, 0.9)
    return lambda x, d, t: (
        -size * (np.hypot((x - x0 - drift * t) / a, (d - d0 - 2 * t) / b) < 0.4 + 0.6 * t)
    )


def front(u):
    """Water that sinks from the surface under a part of the line."""
    left, right, depth, size, tilt = u(20, 60), u(120, 160), u(9, 14), u(0.4, 0.8), u(-0.3, 0.3)
    return lambda x, d, t: (
        -size * ((x > left) & (x < right) & (d < t * depth * (1 + tilt * (x / 90 - 1))))
    )


def cloud(u):
    """A plume with no edge."""
    x0, d0, a, b, size = u(60, 110), u(7, 10), u(16, 24), u(4, 6), u(0.7, 1.1)
    return lambda x, d, t: (
        -size * np.exp(-(((x - x0) / a) ** 2 + ((d - d0 - 2 * t) / b) ** 2) / (0.4 + 0.6 * t) ** 2)
    )


def still(u):
    return lambda x, d, t: 0 * x


FAMILIES = plume, front, cloud, still


def make(family, number, count=4):
    """The series of this number in a family. Any number gives one."""
    seed = 1000 * FAMILIES.index(family) + number
    earth = earths.make(GROUNDS[(3 * number + seed // 1000) % len(GROUNDS)], number)
    change = family(np.random.default_rng(seed).uniform)
    return Series(f"{family.__name__}_{number}", earth, change, seed, count)


DESIGN = [make(family, number) for family in FAMILIES for number in (0, 3)]
REPORT = [make(family, number) for family in FAMILIES for number in (1, 2)]
