"""Time gmeasures and its peers on the same problems. Prints Markdown.

python benchmarks/speed.py BEDROCK.dat [--repeats 3] [--only ROW ...]

BEDROCK.dat is bedrock.dat of pyGIMLi's example data, with its log bedrock.txt beside it. Each
run has a fresh process, and its time leaves out imports and the making of the data. Run it on an
idle machine.
"""

import argparse
import logging
import multiprocessing
import resource
import sys
import tempfile
import time
import warnings
from concurrent.futures import ProcessPoolExecutor

import numpy as np
import objectives
import speed_cases

ROWS = {
    "dc": ["dc_gmeasures", "dc_simpeg", "dc_pygimli"],
    "twin": ["dc_gmeasures", "dc_simpeg", "dc_pygimli"],
    "tem": ["tem_gmeasures", "tem_simpeg"],
    "gravity": ["gravity_gmeasures", "gravity_simpeg"],
    "long": ["long_gmeasures"],
    "mine": ["mine_gmeasures", "mine_simpeg"],
}


def measure(case, path):
    """A case is a generator: it sets up, yields, inverts, yields, and yields its figures."""
    warnings.simplefilter("ignore")
    logging.disable(logging.INFO)
    steps = getattr(speed_cases, case)(path)
    next(steps)
    start = time.perf_counter()
    next(steps)
    seconds = time.perf_counter() - start
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    gigabytes = peak / (1e9 if sys.platform == "darwin" else 1e6)
    return {"seconds": seconds, "GB": gigabytes} | next(steps)


def apart(function, *arguments):
    """Call in a fresh process, whose peak memory is its own."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(function, *arguments).result()


def print_row(row, path, repeats):
    ours = None
    # The programs take turns, so that a slow spell of the machine falls on all of them.
    rounds = [[apart(measure, case, path) for case in ROWS[row]] for _ in range(repeats)]
    for case, runs in zip(ROWS[row], zip(*rounds, strict=True), strict=True):
        run = {key: np.median([run[key] for run in runs]) for key in runs[0]}
        ours = ours or run["seconds"]
        figures = [run["seconds"], run["seconds"] / ours]
        figures += [run[key] for key in ("GB", "solves", "chi2", "error")]
        cells = ["–" if np.isnan(figure) else f"{figure:.3g}" for figure in figures]
        print("| " + " | ".join([row, case.split("_")[1], *cells]) + " |", flush=True)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("bedrock")
    parser.add_argument("--repeats", type=int, default=3)
    parser.add_argument("--only", nargs="+", default=[*ROWS, "objectives"])
    arguments = parser.parse_args()
    print("| problem | program | seconds | ÷ ours | peak GB | forward solves | χ² | model error |")
    print("| --- " * 8 + "|")
    with tempfile.TemporaryDirectory() as folder:
        for row in (row for row in arguments.only if row in ROWS):
            path = arguments.bedrock
            if row == "twin":
                path = apart(speed_cases.write_twin, path, folder)
            print_row(row, path, arguments.repeats)
    if "objectives" in arguments.only:
        print()
        objectives.print_table(objectives.measure())


if __name__ == "__main__":
    main()
