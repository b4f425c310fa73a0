"""The change that --time-lapse finds on synthetic series, and its time. Prints Markdown.

python benchmarks/time_lapse.py            # errors and intervals, on the series kept for reporting
python benchmarks/time_lapse.py --pygimli  # the errors of pyGIMLi's TimelapseERT; ten minutes
python benchmarks/time_lapse.py --speed    # 20 surveys against one
"""

import argparse
import contextlib
import io
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from unittest import mock

import changes
import earths
import numpy as np
from scipy.spatial import KDTree

import gmeasures as gm
from gmeasures.field.io import electrodes
from gmeasures.field.outcome import invert_data
from gmeasures.field.run import plan
from gmeasures.field.series.surveys import invert_surveys
from gmeasures.field.settings import Settings

_SHARP = {"robustData": True, "blockyModel": True}
#: Each is a method of TimelapseERT with its keywords.
PYGIMLI = {
    "in turn, λ 20": ("invert", {"zWeight": 0.3, **_SHARP}),
    "in turn, λ 200": ("invert", {"zWeight": 0.3, "regTL": {"lam": 200}, **_SHARP}),
    "4-D, λ 20": ("fullInversion", {"lam": 20, "verbose": False, **_SHARP}),
    "4-D, λ 20, tie 5": ("fullInversion", {"lam": 20, "scalef": 5.0, "verbose": False, **_SHARP}),
}


def invert(paths, appraise=True, executor=None):
    """What the command finds, without its files."""
    files, settings = [(path, gm.read_data(path)) for path in paths], Settings(appraise=appraise)
    jobs = plan(files, paths[0].parent / "out", settings, False, False)
    return invert_surveys(jobs, None, executor, False)


def at_points(mesh, values):
    nodes = zip((mesh.nodes_x, mesh.nodes_y), changes.points().T, strict=True)
    i, j = (np.clip(np.searchsorted(x, point) - 1, 0, x.size - 2) for x, point in nodes)
    return values[:, i + mesh.shape_cells[0] * j]


def accuracy(cases, folder):
    print("| series | error | separately | holds | in the body | found | false | converged |")
    print("| --- | --- | --- | --- | --- | --- | --- | --- |")
    for series in cases:
        joint, members = invert(series.write(folder))
        result, mesh = joint.result, members[0].problem.mesh
        base = series.at(0).on_cells(mesh)
        true = np.array([series.at(t).on_cells(mesh) - base for t in series.times[1:]])
        low, high = (end[1:] for end in result.change_interval())
        holds, changed, body = (low <= true) & (true <= high), result.changed()[1:], abs(true) > 0.1
        figures = ["–", "–", f"{holds[:, earths.within_reach(mesh.cell_centers)].mean():.0%}"]
        if body.any():
            alone = []
            for member in members:
                outcome = invert_data(member.job.data, Settings(appraise=False), None, False)
                alone.append(at_points(outcome.ground.mesh, outcome.result.model[None])[0])
            found = at_points(mesh, result.changes[1:]), np.array(alone[1:]) - alone[0]
            figures[:2] = (f"{changes.error(series, change):.2f}" for change in found)
        figures += [f"{x[body].mean():.0%}" if body.any() else "–" for x in (holds, changed)]
        figures += [f"{changed[abs(true) < 0.01].mean():.1%}", "yes" if result.converged else "no"]
        print(f"| {series.name} | {' | '.join(figures)} |", flush=True)


def pygimli(paths, method, keywords):
    """The change that pyGIMLi finds, at the points. Its mesh is as deep as the line's reach."""
    from pygimli.physics import ert

    def threaded(plain=ert.ERTModelling):  # on two cores its default count of threads is 0
        modelling = plain()
        modelling._core.setThreadCount(2)
        return modelling

    surveys = []
    for path in paths:
        survey = ert.load(str(path))
        arrays = earths.SPACING * np.column_stack([survey[name] for name in "abmn"])
        survey["k"] = electrodes.geometric_factor(np.dstack([arrays, 0 * arrays]))
        survey["rhoa"] = survey["r"] * survey["k"]
        surveys.append(survey)
    with (
        contextlib.redirect_stdout(io.StringIO()),
        mock.patch.object(ert, "ERTModelling", threaded),
    ):
        theirs = ert.TimelapseERT(surveys)
        # It fills a gap with the median reading, and needs to be told not to believe that.
        theirs.ERR = np.where(theirs.DATA.mask | (theirs.ERR <= 0), 1e3, theirs.ERR)
        theirs.data["k"] = ert.createGeometricFactors(theirs.data, numerical=False)
        theirs.createMesh(paraDepth=1.3 * earths.REACH, quality=33.5)
        theirs.mgr.fop._core.setThreadCount(2)
        start = {"startModel": float(np.median(surveys[0]["rhoa"]))} if method == "invert" else {}
        getattr(theirs, method)(**start, **keywords)
    cells = KDTree(np.array(theirs.pd.cellCenters())[:, :2]).query(changes.points())[1]
    models = np.log(np.array(theirs.models))[:, cells]
    return models[1:] - models[0]


def peer(cases, folder):
    print(f"| series | {' | '.join(PYGIMLI)} |\n|{' --- |' * (1 + len(PYGIMLI))}")
    for series in (series for series in cases if series.name.startswith(("plume", "front"))):
        paths = series.write(folder)
        errors = (changes.error(series, pygimli(paths, *setting)) for setting in PYGIMLI.values())
        print(f"| {series.name} | {' | '.join(f'{error:.2f}' for error in errors)} |", flush=True)


def speed(folder, clock):
    paths = changes.make(changes.plume, 1, 20).write(folder)
    invert(paths[:2])  # loads everything
    print("| | one survey (s) | 20 surveys (s) | ratio |\n| --- | --- | --- | --- |")
    for appraise in (False, True):
        start = clock()
        for path in paths[::5]:
            invert_data(gm.read_data(path)[0], Settings(appraise=appraise), None, False)
        one, start = (clock() - start) / len(paths[::5]), clock()
        joint = invert(paths, appraise)[0]
        every = clock() - start
        name = "with intervals" if appraise else "models"
        print(f"| {name} | {one:.1f} | {every:.1f} | {every / one:.1f} |", flush=True)
    with ProcessPoolExecutor(2) as executor:
        start = time.perf_counter()
        other = invert(paths, False, executor)[0]
    gap = abs(other.result.models - joint.result.models).max()
    print(f"\nOn two processes: {time.perf_counter() - start:.1f} s; models differ by {gap:.1g}.")


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--design", action="store_true", help="the series that were tuned on")
    parser.add_argument("--pygimli", action="store_true")
    parser.add_argument("--speed", action="store_true")
    parser.add_argument("--cpu", action="store_true", help="count CPU time, for a busy machine")
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as name:
        if arguments.speed:
            speed(Path(name), time.process_time if arguments.cpu else time.perf_counter)
        else:
            cases = changes.DESIGN if arguments.design else changes.REPORT
            (peer if arguments.pygimli else accuracy)(cases, Path(name))


if __name__ == "__main__":
    main()
