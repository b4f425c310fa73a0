"""What the defaults make of ground with strong contrasts, from a uniform start. Prints Markdown.

python benchmarks/contrasts.py [--draws 30] [--first-seed 16000] [--jobs 2]
"""

from itertools import product

import kinds
import numpy as np
from random_problems import OUTLIERS, Earth, Problem, finer, in_units, some
from simpeg import Data
from simpeg.electromagnetics.static import resistivity as dc
from tally import seeds_and_jobs, tally

import gmeasures as gm
from gmeasures.field.problems.dc import dc_problem

ARRAYS = {"dipole-dipole": kinds.dipole_dipole, "Wenner": kinds.wenner}
SOUNDINGS = "tem", "mt_sounding", "dc_sounding", "fdem_sounding", "coil_pairs"


def basement(rng):
    """A wavy, dipping boundary, with more or less resistive ground below it."""
    depth, dip, height, phase = rng.uniform([5, -0.08, 0, 0], [14, 0.08, 2, 6])
    sign = rng.choice([-1, 1])

    def values(mesh):
        x, z = mesh.cell_centers.T
        return sign * (-z > depth + dip * (x.clip(0, 100) - 50) + height * np.sin(x / 12 + phase))

    return values


def bodies(rng):
    earth = Earth(rng, 2, height=(0.55, 0.8))
    return lambda mesh: earth(in_units(mesh, ((0, -30), (100, 0))))


def line(array, seed, shape, contrast):
    """14 to 28 electrodes and 3 % of noise. The start suits the median reading."""
    rng = np.random.default_rng([seed, len(array)])
    count, ground = some(rng, 14, 28), shape(rng)
    data, gap = Data(dc.Survey(ARRAYS[array](count))), 100 / (count - 1)
    data.dobs = np.ones(data.survey.nD)
    coarse, fine = (dc_problem(data, depth=35, cell_size=gap / parts) for parts in (2, 5))
    clean = fine.simulation.dpred(np.log(contrast) * ground(fine.mesh))
    sampled, mean = finer(coarse.mesh, 5)
    truth, (x, z) = np.log(contrast) * mean @ ground(sampled), coarse.mesh.cell_centers.T
    level = np.median(np.log(abs(clean / coarse.simulation.dpred(0 * truth))))
    parts = coarse.simulation, coarse.mesh, truth, np.full(truth.size, level), clean
    return Problem(*parts, 0.03 * abs(clean), "sharp", (abs(x - 50) < 40) & (z > -20))


LIMITED = "the same soundings, with `AdaptiveStepLimit(2)`"
#: The shape of the ground, or None for soundings, and its contrast.
GROUNDS = {
    "lines over a basement, 30-fold": (basement, 30),
    "lines over a basement, 300-fold": (basement, 300),
    "lines over bodies, up to 1000-fold": (bodies, 1000),
    "soundings, up to 1000-fold": (None, 1000),
    LIMITED: (None, 1000),
}


def one_draw(job):
    """Whether a run is wrong, whether it failed, its error, and its iterations."""
    _, name, dirty, kind, seed = job
    shape, contrast = GROUNDS[name]
    made = line(kind, seed, shape, contrast) if shape else kinds.make(kind, seed, contrast=contrast)
    survey = made.survey(seed, "right", OUTLIERS[dirty * (1 + seed % 2)])
    observed = survey.data.dobs
    survey.data.standard_deviation = made.deviation * abs(observed / made.clean)
    result = made.invert(survey.data, directives=[gm.AdaptiveStepLimit(2)] * (name == LIMITED))
    chi2 = np.mean(((result.predicted - observed) / made.deviation)[~survey.bad] ** 2)
    wrong = result.converged and chi2 > 3
    return wrong, not result.converged, made.error(result.model), result.iterations


def main():
    seeds, jobs = seeds_and_jobs(__doc__, 30, 16000)
    cases = {
        name + "; outliers" * dirty: list(
            product([name], [dirty], ARRAYS if shape else SOUNDINGS, seeds)
        )
        for name, (shape, _) in GROUNDS.items()
        for dirty in (False, True)
    }
    tally(("ground", "error ÷ the start's"), one_draw, cases, jobs, against_first=False)


if __name__ == "__main__":
    main()
