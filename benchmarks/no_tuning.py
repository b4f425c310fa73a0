"""How far the automatic choices can be believed, on random problems. Prints Markdown.

python benchmarks/no_tuning.py [--draws 24] [--first-seed 1000] [--jobs 2] [KIND ...]
"""

import argparse
import gc
import logging
import warnings
from concurrent.futures import ProcessPoolExecutor

import kinds
import numpy as np
from simpeg.directives import InversionDirective
from simpeg.utils import get_logger
from threadpoolctl import threadpool_limits

HEADS = (
    "", "runs", "wrongly converged", "not converged", "error ÷ best", "the same in l1",
    "outliers found", "good data flagged",
)  # fmt: skip


class Sooner(InversionDirective):
    """Ends a run at a fixed β once its model error has stopped changing in the third digit."""

    def initialize(self):
        self.opt.tolerance = 3e-4


def errors(problem, model):
    return np.array([problem.error(model, norm) for norm in (2, 1)])


def best_in_hindsight(problem, data, result):
    """The least errors on a ladder of fixed β, climbed both ways until they rise."""
    least = errors(problem, result.model)
    for factor in (2.0, 0.5):
        model, seen = result.model, [errors(problem, result.model)]
        while len(seen) < 12 and np.any(
            (seen[-1] < 1.3 * least) & (np.argmin(seen, axis=0) > len(seen) - 4)
        ):
            beta = result.beta * factor ** len(seen)
            model = problem.invert(data, model, beta=beta, directives=[Sooner()]).model
            seen.append(errors(problem, model))
            least = np.minimum(least, seen[-1])
    return least


def one_draw(job):
    warnings.simplefilter("ignore")
    get_logger().setLevel(logging.ERROR)
    gc.freeze()  # SimPEG collects garbage at every evaluation
    with threadpool_limits(1):
        problem = kinds.make(*job)
        survey = problem.survey(job[1])
        result, bad = problem.invert(survey.data), survey.bad
        chi2 = np.mean(((result.predicted - survey.data.dobs) / problem.deviation)[~bad] ** 2)
        return {
            "groups": (
                job[0],
                f"errors {survey.errors}",
                f"outliers: {survey.outliers}",
                "**all**",
            ),
            "converged": result.converged,
            "wrong": result.converged and chi2 > 3,
            "ratios": errors(problem, result.model)
            / best_in_hindsight(problem, survey.data, result),
            "flags": [
                result.outliers[bad].sum(),
                bad.sum(),
                result.outliers[~bad].sum(),
                (~bad).sum(),
            ],
        }


def summary(group, rows):
    rows = [row for row in rows if group in row["groups"]]
    quantiles = np.percentile([row["ratios"] for row in rows], [50, 90], axis=0).T
    found, bad, false, good = np.sum([row["flags"] for row in rows], axis=0)
    cells = [group.replace("_", " "), len(rows), sum(row["wrong"] for row in rows)]
    cells += [sum(not row["converged"] for row in rows)]
    cells += ["{:.2f} ({:.2f})".format(*pair) for pair in quantiles]
    cells += [f"{found / bad:.0%}" if bad else "–", f"{false / good:.1%}"]
    return "| " + " | ".join(map(str, cells)) + " |"


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("kinds", nargs="*", default=[kind.__name__ for kind in kinds.HELD_OUT])
    parser.add_argument("--draws", type=int, default=24)
    parser.add_argument("--first-seed", type=int, default=1000)
    parser.add_argument("--jobs", type=int, default=2)
    arguments = parser.parse_args()
    seeds = range(arguments.first_seed, arguments.first_seed + arguments.draws)
    print("| " + " | ".join(HEADS) + " |\n" + "| --- " * len(HEADS) + "|")
    rows = []
    with ProcessPoolExecutor(arguments.jobs) as pool:
        for kind in arguments.kinds:
            rows += pool.map(one_draw, [(kind, seed) for seed in seeds])
            print(summary(kind, rows), flush=True)
    for place in (1, 2, 3):
        for group in sorted({row["groups"][place] for row in rows}):
            print(summary(group, rows))


if __name__ == "__main__":
    main()
