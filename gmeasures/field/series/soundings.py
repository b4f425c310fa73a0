"""The soundings of a line, inverted for one section."""

import copy
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
from simpeg.maps import ExpMap

from ...batch import run_batch
from ..io.stations import Stations, along_line
from ..io.text import FieldFileError, quote
from ..outcome import problem_of
from ..problems.layers import layers
from ..problems.problem import Problem
from ..run import Job
from .joint import Joint, Member

#: The layers suit all but this share of the soundings, so that a wild one does not set them.
_UNSUITED = 0.2
_ODD = "it differs from both of its neighbours, and is hardly tied to them; check the sounding"


@dataclass(frozen=True)
class Line:
    """Where the members lie, in order, and the stations that have no sounding."""

    x: np.ndarray
    heights: np.ndarray | None
    unused: list[str]


def invert_soundings(
    jobs: Sequence[Job],
    stations: Stations,
    executor: Any,
    verbose: bool,
    left_out: Callable[[Job, Exception], None],
) -> tuple[Joint, list[Member], Line]:
    """A sounding that cannot be inverted is `left_out`, and the line goes on without it."""
    start, settings, rows = time.perf_counter(), jobs[0].settings, _rows(jobs, stations)
    prepared = run_batch(_prepare, jobs, executor=executor, progress=lambda index, outcome: None)
    usable: list[tuple[Job, int, Any, Any]] = []
    for job, row, outcome in zip(jobs, rows, prepared, strict=True):
        if isinstance(outcome, Exception):
            left_out(job, outcome)
        else:
            usable.append((job, row, *outcome))
    if len(usable) < 2:
        raise ValueError("a line needs two usable soundings at least; invert one without --line")
    usable.sort(key=lambda item: item[1])
    order, x = along_line(stations.coordinates[[item[1] for item in usable]])
    if not np.ptp(x):
        raise FieldFileError(stations.path, "puts all the soundings at one place")
    kept, used, problems, segments = zip(*(usable[k] for k in order), strict=True)
    common = _on_one_mesh(problems, settings.depth, settings.cell_size)
    joint = Joint.invert(
        settings,
        start,
        [problem.simulation for problem in common],
        [problem.data for problem in common],
        common[0].mesh,
        [problem.starting_model for problem in common],
        positions=x,
        executor=executor,
        verbose=verbose,
        **common[0].regularization,
    )
    members = [
        Member(job, problem, joint.fit(problem, result, settings, [_ODD] * int(odd), len(x)), parts)
        for job, problem, result, odd, parts in zip(
            kept, common, joint.result, joint.result.odd, segments, strict=True
        )
    ]
    heights = None if stations.heights is None else stations.heights[list(used)]
    unused = [stations.names[row] for row in sorted(set(range(len(stations.names))) - set(rows))]
    return joint, members, Line(x, heights, unused)


def _rows(jobs: Sequence[Job], stations: Stations) -> list[int]:
    """The station of each sounding: that of its name, of its label in its file, or of that file."""
    known, rows, lost = {name.casefold(): k for k, name in enumerate(stations.names)}, [], []
    for job in jobs:
        name, file = job.data.name, Path(job.source["file"])
        if job.data.kind == "dc":
            raise ValueError(
                f"{name} is a DC survey, and --line takes soundings; invert it without --line"
            )
        names = name, name.removeprefix(f"{file.stem}_"), file.stem, file.name, str(file)
        row = next((known[key] for key in map(str.casefold, names) if key in known), None)
        lost += [name] * (row is None)
        rows.append(row or 0)
    if lost:
        listed = ", ".join(map(quote, lost[:5])) + f" and {len(lost) - 5} more" * (len(lost) > 5)
        raise FieldFileError(
            stations.path,
            f"has no station for {listed}; its first is {quote(stations.names[0])}. Name each "
            "station as its file, without the extension",
        )
    return rows


def _prepare(job: Job) -> tuple[Problem, tuple]:
    problem, segments = problem_of(job.settings.apply(job.data), job.settings, ())
    return replace(problem, simulation=type(problem.simulation)), segments


def _on_one_mesh(
    problems: Sequence[Problem], depth: float | None, cell_size: float | None
) -> list[Problem]:
    """Give all soundings the same layers, and the usual one's weights on them."""
    tops, depths = np.transpose([problem.mesh.nodes_x[[1, -2]] for problem in problems])
    depth = depth or float(np.quantile(depths, 1 - _UNSUITED))
    mesh = layers(depths, depth, cell_size or float(np.quantile(tops, _UNSUITED)))
    weights = [
        np.interp(mesh.cell_centers, problem.mesh.cell_centers, own["depth"])
        for problem in problems
        if (own := problem.regularization.get("weights"))
    ]
    regularization = {"weights": {"depth": np.median(weights, axis=0)}} if weights else {}
    common = []
    for problem in problems:
        simulation = problem.simulation(mesh, problem.data.survey, rhoMap=ExpMap(mesh))
        simulation.dpred(start := np.full(mesh.n_cells, problem.starting_model[0]))
        # A copy keeps what depends on the survey alone, and drops the fields.
        parts = {"mesh": mesh, "starting_model": start, "regularization": regularization}
        common.append(replace(problem, simulation=copy.copy(simulation), **parts))
    return common
