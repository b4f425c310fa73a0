"""Repeated DC surveys, inverted for the change of the ground."""

import copy
import time
from collections.abc import Sequence
from dataclasses import replace
from datetime import datetime
from typing import Any

import numpy as np

from ..outcome import first_fit, noted, sizes_of
from ..problems.dc import dc_problem
from ..problems.dropouts import temper_dropouts
from ..problems.problem import Problem
from ..problems.swaps import electrodes_of, swapped_back
from ..run import Job
from .joint import Joint, Member
from .repeats import Repeats, aligned

#: A survey whose typical reading differs from the first by this factor may be of other ground.
_SUSPICIOUS = 3.0
#: The cost of a level edge of a change, relative to an upright one: water spreads along layers.
_LAYERING = 0.35


def invert_surveys(
    jobs: Sequence[Job], dates: Sequence[datetime] | None, executor: Any, verbose: bool
) -> tuple[Joint, list[Member]]:
    """Invert the first survey as if it were alone, and then the changes from it together."""
    start, job, settings = time.perf_counter(), jobs[0], jobs[0].settings
    surveys = [temper_dropouts(settings.apply(data)) for data in aligned([j.data for j in jobs])]
    whole = Repeats.of(surveys).whole(surveys[0].topography)
    common = dc_problem(whole, **sizes_of(settings, job.interfaces))
    problems = [_with_data(common, data) for data in surveys]
    if verbose:
        print(f"The first survey, {job.data.name}:")
    first, fit, log = first_fit(problems[0], settings, job.log, job.interfaces, verbose, start)
    problems = [first, *(_mended(problem, problems[0], first) for problem in problems[1:])]
    repeats = Repeats.of([problem.data for problem in problems])
    if verbose:
        print("The changes:")
    joint = Joint.invert(
        settings,
        time.perf_counter(),
        _with_data(common, repeats.data[0]).simulation,
        repeats.data,
        common.mesh,
        fit.result.model,
        dates,
        baseline=replace(fit.result, observed=repeats.data[0].dobs),
        shared_errors="factors",
        executor=executor,
        verbose=verbose,
        **{"length_scale_" + "xyz"[common.mesh.dim - 1]: _LAYERING},
    )
    joint = replace(joint, interrupted=joint.interrupted or fit.interrupted)
    members = [Member(job, first, fit, log=log)]
    for k, problem in enumerate(problems[1:], 1):
        factor = np.exp(np.median(repeats.contrasts(k)))
        doubt = (
            f"its typical reading differs from that of {job.data.name} by a factor of "
            f"{factor:.2g}; check that it is of the same line, and in the same units"
        )
        doubts = [doubt] * int(factor > _SUSPICIOUS)
        own = joint.fit(problem, repeats.own(k, joint.result[k]), settings, doubts, len(jobs) - 1)
        members.append(Member(jobs[k], problem, own))
    return joint, members


def _with_data(problem: Problem, data: Any) -> Problem:
    simulation = copy.copy(problem.simulation)
    simulation.survey = data.survey
    return replace(problem, data=data, simulation=simulation)


def _mended(problem: Problem, listed: Problem, first: Problem) -> Problem:
    """Undo the swaps of electrodes that were found in the first survey, if they have lasted."""
    if first.data.survey is listed.data.survey:
        return problem
    (points, before), after = electrodes_of(listed.data), electrodes_of(first.data)[1]
    moves = np.unique(np.sort(np.c_[before.ravel(), after.ravel()]), axis=0)
    number = {tuple(point): k for k, point in enumerate(electrodes_of(problem.data)[0].tolist())}
    pairs = ([number.get(tuple(points[k])) for k in pair] for pair in moves if pair[0] != pair[1])
    swaps = [(one, other) for one, other in pairs if one is not None and other is not None]
    mended = swapped_back(problem, swaps)
    gaps = [Repeats.of([first.data, option.data]).contrasts(1) for option in (problem, mended)]
    if np.minimum(gaps[0], 1).mean() <= np.minimum(gaps[1], 1).mean():
        return problem
    note = "the electrodes that were swapped in the first survey still are, which has been undone"
    return replace(mended, data=noted(mended.data, note))
