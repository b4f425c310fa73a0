"""What the defaults make of two data sets that see the same ground. Prints Markdown.

python benchmarks/joint.py [--draws 12] [--first-seed 13000] [--jobs 2]
"""

from itertools import product

import kinds
import numpy as np
from simpeg import Data, inverse_problem, inversion, maps
from simpeg.simulation import LinearSimulation
from simpeg.survey import BaseRx, BaseSrc, BaseSurvey
from tally import seeds_and_jobs, tally

import gmeasures as gm

#: The linear kinds, whose data can be shared out.
KINDS = "blur", "check_shots", "seismic_trace", "stripes", "cosines", "walkaway"
CASES = {
    "all data as one set": {"second": "none"},
    "two halves": {"second": "half"},
    "every other datum": {"second": "alternate"},
    "a tenth of the data apart": {"second": "tenth"},
    "every other datum, its errors stated 3 times too small": {"second": "alternate", "claim": 3},
    "with a second method": {"second": "averages"},
    "with a log of six values": {"second": "log"},
    "every other datum doubled": {"second": "alternate", "gain": 2},
    "a second method, doubled": {"second": "averages", "gain": 2},
}


def data_sets(problem, seed, second, claim=1, gain=1):
    """Of each set: its matrix, its data, their stated and true deviations, and the bad ones."""
    survey, rng = problem.survey(seed), np.random.default_rng([seed, 3])
    data, centres = survey.data, problem.mesh.cell_centers.reshape(problem.mesh.n_cells, -1)
    whole = problem.simulation.G, data.dobs, data.standard_deviation, problem.deviation, survey.bad
    index = np.arange(data.dobs.size)
    shares = {"half": 2 * index >= index.size, "alternate": index % 2, "tenth": index % 10 == 5}
    if second == "none":
        return [whole]
    if second in shares:
        first, other = ([part[shares[second] == k] for part in whole] for k in (0, 1))
    else:
        count, width = {"averages": (25, 0.15), "log": (6, 0.01)}[second]
        spots = centres[rng.choice(len(centres), count, replace=False)]
        distances = np.linalg.norm((spots[:, None] - centres) / np.ptp(centres, axis=0), axis=2)
        matrix = np.exp(-((distances / width) ** 2))
        matrix /= matrix.sum(axis=1, keepdims=True)
        deviation, bad = np.full(count, 0.03), np.arange(count) < seed % 2
        observed = matrix @ problem.truth + deviation * rng.standard_normal(count) + 0.5 * bad
        first, other = whole, (matrix, observed, deviation, deviation, bad)
    matrix, observed, stated, *rest = other
    return [first, (matrix, gain * observed, abs(gain) * stated / claim, *rest)]


def invert(problem, sets):
    """The model, and the report on it."""
    misfits = []
    for matrix, observed, stated, *_ in sets:
        simulation = LinearSimulation(model_map=maps.IdentityMap(problem.mesh), G=matrix)
        simulation.survey = BaseSurvey([BaseSrc([BaseRx(np.zeros((observed.size, 1)))])])
        data = Data(simulation.survey, dobs=observed, standard_deviation=stated)
        misfits.append(gm.GeneralDataMisfit(data, simulation, measure=gm.Hampel()))
    regularization = gm.GeneralRegularization(
        problem.mesh, smallness=gm.Ekblom(p=1), smoothness="auto", reference_model=problem.start
    )
    misfit, irls = sum(misfits[1:], misfits[0]), gm.IRLS(verbose=False)
    parts = misfit, regularization, gm.ReweightedGaussNewton()
    objective = inverse_problem.BaseInvProblem(*parts, print_version=False)
    return inversion.BaseInversion(objective, [irls]).run(problem.start), irls.report


def one_draw(job):
    """Whether a run is wrong, whether it failed, its model error, and its iterations."""
    case, kind, seed = job
    problem = kinds.make(kind, seed)
    sets = data_sets(problem, seed, **CASES[case])
    model, report = invert(problem, sets)
    chi2 = max(np.mean(((g @ model - d) / true)[~bad] ** 2) for g, d, _, true, bad in sets)
    wrong, steps = report.converged and chi2 > 3, len(report.history["beta"])
    return wrong, not report.converged, problem.error(model), steps


def main():
    seeds, jobs = seeds_and_jobs(__doc__, 12, 13000)
    draws = [(k, s) for k, s in product(KINDS, seeds) if 16 <= kinds.make(k, s).clean.size <= 500]
    tally(("data", "error ÷ one set's"), one_draw, dict.fromkeys(CASES, draws), jobs)


if __name__ == "__main__":
    main()
