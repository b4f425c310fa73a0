"""Runs the cases of a benchmark on many problems, and prints a row of Markdown for each."""

import argparse
import logging
import warnings
from concurrent.futures import ProcessPoolExecutor

import numpy as np
from simpeg.utils import get_logger
from threadpoolctl import threadpool_limits


def seeds_and_jobs(description, draws, first_seed):
    """What the command line asks for."""
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("--draws", type=int, default=draws)
    parser.add_argument("--first-seed", type=int, default=first_seed)
    parser.add_argument("--jobs", type=int, default=2)
    arguments = parser.parse_args()
    return range(arguments.first_seed, arguments.first_seed + arguments.draws), arguments.jobs


def _quiet():
    warnings.simplefilter("ignore")
    get_logger().setLevel(logging.ERROR)
    threadpool_limits(1)


def tally(heads, one_draw, cases, jobs, against_first=True):
    """``cases`` maps a row's name to its draws, and ``heads`` name the rows and their errors.

    ``one_draw`` says whether a run is wrong, whether it failed, its error, and its iterations.
    """
    heads = heads[0], "runs", "wrongly converged", "not converged", heads[1], "iterations"
    print("| " + " | ".join(heads) + " |\n" + "| --- " * len(heads) + "|")
    usual = None if against_first else 1.0
    with ProcessPoolExecutor(jobs, initializer=_quiet) as pool:
        for name, draws in cases.items():
            rows = list(pool.map(one_draw, [(name, *draw) for draw in draws]))
            wrong, failed, errors, steps = np.array(rows).T
            usual = errors if usual is None else usual
            ratios = "{:.2f} ({:.2f})".format(*np.percentile(errors / usual, [50, 90]))
            cells = name, len(rows), int(wrong.sum()), int(failed.sum())
            cells += "–" if failed.all() else ratios, f"{steps.mean():.1f}"
            print("| " + " | ".join(map(str, cells)) + " |", flush=True)
