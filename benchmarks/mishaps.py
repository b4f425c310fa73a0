"""What the defaults make of faults that no_tuning.py leaves out. Prints Markdown.

python benchmarks/mishaps.py [--draws 8] [--first-seed 12000] [--jobs 2]
"""

from itertools import product

import kinds
import numpy as np
from simpeg import Data
from tally import seeds_and_jobs, tally

#: The nonlinear kinds, whose errors are relative and whose models are logarithms.
KINDS = "tem", "mt_sounding", "dc_sounding", "fdem_sounding", "coil_pairs", "wenner_line"
MISHAPS = {
    "none": {},
    "a start 10 times off": {"off": 10},
    "a start 100 times off": {"off": 100},
    "7 % of the readings 3 to 100 times too small": {"small": 0.07},
    "a quarter of the readings wild": {"wild": 0.25},
    "the wrong sign": {"sign": -1},
}


def spoiled(problem, seed, off=1, small=0, wild=0, sign=1):
    """The data, which of them are bad, and the start. ``small`` and ``wild`` are shares."""
    rng, size, stated = np.random.default_rng([seed, 2]), problem.clean.size, problem.deviation
    observed = problem.clean + stated * rng.standard_normal(size)
    bad = rng.permutation(size) < (small + wild) * size
    if small:
        factors = np.where(bad, 10 ** rng.uniform(-2, -0.5, size), 1)
        observed, stated = factors * observed, factors * stated
    if wild:
        observed += bad * stated * rng.choice([-1, 1], size) * rng.uniform(6, 30, size)
    data = Data(problem.simulation.survey, dobs=sign * observed, standard_deviation=stated)
    return data, bad, problem.start + (-1) ** seed * np.log(off)


def one_draw(job):
    """Whether a run is wrong, whether it failed, its model error, and its iterations."""
    mishap, kind, seed = job
    problem = kinds.make(kind, seed)
    data, bad, start = spoiled(problem, seed, **MISHAPS[mishap])
    result = problem.invert(data, start, reference_model=start)
    chi2 = np.mean(((result.predicted - data.dobs) / problem.deviation)[~bad] ** 2)
    wrong, steps = result.converged and chi2 > 3, len(result.history["beta"])
    return wrong, not result.converged, problem.error(result.model), steps


def main():
    seeds, jobs = seeds_and_jobs(__doc__, 8, 12000)
    cases = dict.fromkeys(MISHAPS, list(product(KINDS, seeds)))
    tally(("mishap", "error ÷ without"), one_draw, cases, jobs)


if __name__ == "__main__":
    main()
