"""The time of the appraisal beside that of its inversion, and the memory. Prints Markdown.

python benchmarks/appraisal_cost.py [tem] [dc] [DC_FILE] [gravity] [unbounded]

Memory is the peak of the process so far, so give the problems in order of size.
"""

import argparse
import resource
import time
from pathlib import Path

import earths
import gravity_problem
import numpy as np
from soundings import Sounding

import gmeasures as gm
from gmeasures.field.problems.dc import dc_problem
from gmeasures.field.problems.tem import tem_problem


class Timed(gm.Appraise):
    """Notes the processor's time around the appraisal."""

    def _conclude(self, *parts):
        self.start = time.process_time()
        report = super()._conclude(*parts)
        self.end = time.process_time()
        return report


def field(problem):
    parts = problem.simulation, problem.data, problem.mesh, problem.starting_model
    return parts, {"alpha_s": 0.0} | problem.regularization


def tem():
    return field(tem_problem(Sounding(0).data()))


def dc():
    return field(dc_problem(earths.REPORT[1].data()[0]))


def unbounded():
    simulation, mesh, truth = gravity_problem.build()
    data = gravity_problem.observe(simulation, truth)
    parts = gravity_problem.build()[0], data, mesh, np.full(mesh.n_cells, 1e-4)
    return parts, {"sensitivity_weighting": True}


def gravity():
    parts, options = unbounded()
    return parts, options | {"lower": 0, "upper": 1}


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    problems = {problem.__name__: problem for problem in (tem, dc, gravity, unbounded)}
    parser.add_argument("names", nargs="*", default=list(problems))
    print("| problem | cells | inversion (s) | appraisal (s) | ratio | peak GB | members' χ² |")
    print("| --- | --- | --- | --- | --- | --- | --- |")
    for name in parser.parse_args().names:
        if name in problems:
            parts, options = problems[name]()
        else:
            parts, options = field(dc_problem(gm.read_data(name)[0]))
        timed, start = Timed(verbose=False), time.process_time()
        result = gm.invert(*parts, appraise=timed, verbose=False, **options)
        first, second = timed.start - start, timed.end - timed.start
        peak, chi2 = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss, result.ensemble.chi2
        print(
            f"| {Path(name).name} | {result.model.size} | {first:.2f} | {second:.2f} | "
            f"{second / first:.1f} | {peak / 1e6:.2f} | {np.nanmedian(chi2):.1f} |",
            flush=True,
        )


if __name__ == "__main__":
    main()
