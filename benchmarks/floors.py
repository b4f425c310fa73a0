"""What the defaults make of relative errors that lack a floor. Prints Markdown.

python benchmarks/floors.py [--draws 12] [--first-seed 15000] [--jobs 2]
"""

from itertools import product

import kinds
import numpy as np
from simpeg import Data
from tally import seeds_and_jobs, tally

LINEAR = "blur", "check_shots", "seismic_trace", "stripes", "gravity_profile", "self_potential"
SOUNDINGS = "tem", "mt_sounding", "dc_sounding", "fdem_sounding"


def even_noise(problem):
    """The true noise, and the share of each datum that is stated as its error."""
    return problem.deviation, 0.05


def sunken(problem):
    """The smallest quarter of the data sink into a noise of 30 % or more."""
    floor = 0.3 * np.quantile(abs(problem.clean), 0.25)
    return np.hypot(problem.deviation, floor), problem.deviation / abs(problem.clean)


#: The kinds, their noise, and the share of wild readings.
CASES = {
    "linear, even noise, stated as 5 %": (LINEAR, even_noise, 0),
    "the same, 7 % wild": (LINEAR, even_noise, 0.07),
    "soundings that sink into noise": (SOUNDINGS, sunken, 0),
    "the same soundings, 7 % wild": (SOUNDINGS, sunken, 0.07),
}


def one_draw(job):
    """Whether a run is wrong, whether it failed, its error over that with right errors, steps."""
    case, kind, seed = job
    problem, rng = kinds.make(kind, seed), np.random.default_rng([seed, 3])
    _, noise, wild = CASES[case]
    (deviation, share), size = noise(problem), problem.clean.size
    bad = rng.permutation(size) < wild * size
    errors = rng.standard_normal(size) + bad * rng.choice([-1, 1], size) * rng.uniform(6, 30, size)
    observed = problem.clean + deviation * errors
    result, right = (
        problem.invert(Data(problem.simulation.survey, observed, standard_deviation=stated))
        for stated in (share * abs(observed), deviation)
    )
    chi2 = np.mean(((result.predicted - observed) / deviation)[~bad] ** 2)
    ratio = problem.error(result.model) / problem.error(right.model)
    return result.converged and chi2 > 3, not result.converged, ratio, result.iterations


def main():
    seeds, jobs = seeds_and_jobs(__doc__, 12, 15000)
    cases = {name: list(product(case[0], seeds)) for name, case in CASES.items()}
    tally(("data", "error ÷ with right errors"), one_draw, cases, jobs, against_first=False)


if __name__ == "__main__":
    main()
