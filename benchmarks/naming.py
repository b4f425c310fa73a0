"""What sharp and graded earths are called, by better and poorer surveys. Prints Markdown.

python benchmarks/naming.py [--first 6] [--count 4] [--jobs 2]
"""

import argparse
import warnings
from concurrent.futures import ProcessPoolExecutor

import earths
import families
from threadpoolctl import threadpool_limits

_A, _B, _M, _N = earths.arrays().T
ANY = "any of 25 to 46 electrodes, five arrays, and 1 to 4 % noise"
SURVEYS = {
    "all 521 readings, 2 % noise": {},
    "the same, stated as 4 %": {"stated": 0.04},
    "all readings, 5 % noise": {"noise": 0.05},
    "the Wenner readings alone, 3 % noise": {"noise": 0.03, "rows": (_A < _M) & (_N < _B)},
}
NAMES = "sharp", "mixed", "undecided", "graded"


def one_earth(job):
    family, number, survey = job
    warnings.simplefilter("ignore")
    with threadpool_limits(1):
        if survey == ANY:
            earth, noise = earths.surveyed_at_random(family, number)
            data = earth.data(noise=noise)[0]
        else:
            earth = earths.make(family, number)
            data = earth.data(**SURVEYS[survey])[0]
        return earth.ground, earths.invert(data, appraise=False).result.ground


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--first", type=int, default=6, help="the first earth of each family")
    parser.add_argument("--count", type=int, default=4)
    parser.add_argument("--jobs", type=int, default=2)
    arguments = parser.parse_args()
    numbers = range(arguments.first, arguments.first + arguments.count)
    print("| survey | earths | " + " | ".join(f"called {name}" for name in NAMES) + " |")
    print("| --- " * (2 + len(NAMES)) + "|")
    with ProcessPoolExecutor(arguments.jobs) as pool:
        for survey in (*SURVEYS, ANY):
            chosen = families.ALL_FAMILIES if survey == ANY else families.USUAL_FAMILIES
            found = list(pool.map(one_earth, [(f, n, survey) for f in chosen for n in numbers]))
            for ground in ("sharp", "graded"):
                counts = [str(found.count((ground, name))) for name in NAMES]
                print("|", " | ".join([survey, ground, *counts]), "|", flush=True)


if __name__ == "__main__":
    main()
