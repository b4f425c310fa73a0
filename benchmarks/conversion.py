"""A script converted as the manual says, against the same script with SimPEG's Sparse.

python benchmarks/conversion.py [--draws 5] [--first-seed 1000] [KIND ...]
"""

import argparse
import contextlib
import gc
import io
import logging
import warnings

import kinds
import numpy as np
from simpeg import data_misfit, directives, optimization, regularization
from simpeg.inverse_problem import BaseInvProblem
from simpeg.inversion import BaseInversion
from simpeg.utils import get_logger

import gmeasures as gm

_SOUNDING = [1, 1], {"alpha_s": 0.01, "alpha_x": 1}, False
_POTENTIAL = {"alpha_s": 0.01, "alpha_x": 1, "alpha_y": 1}
#: For each kind, in the manner of SimPEG's tutorials: norms, keywords and sensitivity weighting.
SCRIPTS = {
    "blur": ([0, 1], {}, False),
    "crosshole": ([0, 2, 2], {}, False),
    "gravity_profile": ([1, 1, 1], _POTENTIAL, True),
    "magnetics_3d": ([0, 2, 2, 2], {}, True),
    "tem": _SOUNDING,
    "mt_sounding": ([0, 0], {"alpha_s": 0.01, "alpha_x": 1}, False),
    "dc_line": ([2, 1, 1], {"alpha_s": 0.01}, True),
    "cosines": ([0, 0], {}, True),
    "stripes": ([1, 1], {}, False),
    "trunk": ([1, 1, 1], {}, False),
    "gravity_3d": ([0, 1, 1, 1], _POTENTIAL | {"alpha_z": 1}, True),
    "fdem_sounding": _SOUNDING,
    "dc_sounding": _SOUNDING,
    "ip_line": ([0, 2, 2], {"length_scale_x": 5.0, "length_scale_y": 5.0}, True),
    "check_shots": ([1, 1], {}, False),
    "seismic_trace": ([0, 1], {}, False),
    "walkaway": ([2, 1, 1], {"alpha_s": 0.01}, False),
    "self_potential": ([1, 1, 1], _POTENTIAL, True),
    "gradiometry": ([0, 2, 2, 2], {}, True),
    "coil_pairs": _SOUNDING,
    "wenner_line": ([2, 1, 1], {"alpha_s": 0.01}, True),
    "shallow_bodies": ([0, 2, 2], {}, True),
    "scattered_probes": ([1, 1, 1], {}, False),
}


def run(problem, misfit, reg, opt, steering, weighted):
    if weighted:
        steering.insert(0, directives.UpdateSensitivityWeights(every_iteration=False))
    start = problem.start + 1e-6  # SimPEG's optimizer cannot leave a start on the bound
    with contextlib.redirect_stdout(io.StringIO()):
        return problem.error(BaseInversion(BaseInvProblem(misfit, reg, opt), steering).run(start))


def stock(problem, data, norms, keywords, weighted):
    reg = regularization.Sparse(
        problem.mesh, norms=norms, reference_model=problem.start, **keywords
    )
    lower = problem.options.get("lower", -np.inf)
    opt = optimization.ProjectedGNCG(maxIter=100, lower=lower, cg_maxiter=30, cg_rtol=1e-3)
    steering = [
        directives.UpdateIRLS(f_min_change=1e-4, max_irls_iterations=30),
        directives.BetaEstimate_ByEig(beta0_ratio=10, random_seed=0),
        directives.UpdatePreconditioner(),
    ]
    misfit = data_misfit.L2DataMisfit(data, problem.simulation)
    return run(problem, misfit, reg, opt, steering, weighted)


def converted(problem, data, norms, keywords, weighted):
    small, *smooth = ({0: gm.MinimumSupport(), 1: gm.Ekblom(p=1), 2: gm.L2()}[p] for p in norms)
    keywords = keywords | {"reference_model": problem.start}
    reg = gm.GeneralRegularization(problem.mesh, small, smooth, **keywords)
    misfit = gm.HuberDataMisfit(data, problem.simulation)
    opt = gm.ReweightedGaussNewton(lower=problem.options.get("lower"))
    return run(problem, misfit, reg, opt, [gm.IRLS()], weighted)


def error(way, kind, seed):
    problem = kinds.make(kind, seed)
    return way(problem, problem.survey(seed, "right", "none").data, *SCRIPTS[kind])


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("kinds", nargs="*", default=list(SCRIPTS))
    parser.add_argument("--draws", type=int, default=5)
    parser.add_argument("--first-seed", type=int, default=1000)
    arguments = parser.parse_args()
    warnings.simplefilter("ignore")
    get_logger().setLevel(logging.ERROR)
    gc.freeze()  # SimPEG collects garbage at every evaluation
    seeds = range(arguments.first_seed, arguments.first_seed + arguments.draws)
    print("| kind | norms | `Sparse` | converted | ratio |\n" + "| --- " * 5 + "|")
    for kind in arguments.kinds:
        theirs, ours = (np.mean([error(way, kind, s) for s in seeds]) for way in (stock, converted))
        cells = [kind.replace("_", " "), " ".join(map(str, SCRIPTS[kind][0]))]
        print(
            f"| {' | '.join(cells)} | {theirs:.2f} | {ours:.2f} | {ours / theirs:.2f} |", flush=True
        )


if __name__ == "__main__":
    main()
