"""Whole runs over a sharp section, whose edges move before its steps are formed."""

import shutil
from functools import cache

import numpy as np
import pytest
from dc_surveys import line, survey
from discretize import TensorMesh
from simpeg import Data, maps
from simpeg.directives import InversionDirective

import gmeasures as gm
from gmeasures.tuning import ground


def section(width):
    padding = list(width * 2.0 ** np.arange(1, 7))
    across = padding[::-1] + [width] * round(26 / width) + padding
    return TensorMesh([across, padding[::-1] + [width / 2] * round(12 / width)], "CN")


MESH = section(0.5)
SEEN = (abs(MESH.cell_centers - [0, -2.5]) < [9, 2.5]).all(axis=1)


def truth(mesh):
    """A flat, tilted conductor."""
    x, z = mesh.cell_centers.T
    return 4.6 - 2.3 * (np.hypot((x - 0.3) / 3.6, (z + 2.3 + 0.2 * x) / 0.9) < 1)


def simulation_on(mesh):
    offsets = np.array([(1, 0, n + 1, n + 2) for n in range(1, 7)])
    rows = np.vstack([first + gap * offsets for gap in (1, 2) for first in range(25)])
    dipoles = survey(line(np.arange(-12.0, 13)), rows[rows.max(axis=1) < 25])
    keywords = {"rhoMap": maps.ExpMap(mesh), "formulation": "nodal"}
    return gm.DCSimulation2D(mesh, dipoles, **keywords)


@cache
def observed():
    clean = simulation_on(fine := section(0.25)).dpred(truth(fine))
    return clean * (1 + 0.015 * np.random.default_rng(0).standard_normal(clean.size))


def invert(**options):
    simulation = simulation_on(MESH)
    data = Data(simulation.survey, observed(), relative_error=0.015)
    start = np.full(MESH.n_cells, 4.6)
    return gm.invert(simulation, data, MESH, start, alpha_s=0, verbose=False, **options)


def error(result):
    return abs(result.model - truth(MESH))[SEEN].mean()


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    folder = tmp_path_factory.mktemp("steps")

    class Keep(InversionDirective):
        def endIter(self):
            shutil.copy(folder / "run", folder / f"step{self.opt.iter:02d}")

    return invert(directives=[gm.Checkpoint(folder / "run"), Keep()]), sorted(folder.glob("step*"))


def test_a_body_comes_out_better_for_it(run, monkeypatch):
    monkeypatch.setattr(ground, "_IN_PLACE", 0.0)
    moved, fixed = run[0], invert()
    assert moved.converged and moved.ground == fixed.ground == "sharp"
    assert error(moved) < 0.9 * error(fixed) and moved.chi2 < 1.2


def test_a_run_resumes_while_the_edges_move(run):
    whole, paths = run
    for path in paths[-4:-1]:
        resumed = invert(directives=[gm.Checkpoint(path)])
        assert resumed.model == pytest.approx(whole.model, abs=1e-5)


def test_a_run_that_is_cut_off_meanwhile_says_so_and_is_appraised(run):
    with pytest.warns(UserWarning, match="did not converge"):
        result = invert(max_iterations=len(run[1]) - 2, appraise=True)
    assert result.reason is gm.Reason.ITERATIONS and np.isfinite(result.ensemble.models).all()


def test_a_measure_by_components_cannot_follow_edges(monkeypatch):
    plain = invert(gradient_type="components")
    monkeypatch.setattr(ground, "_IN_PLACE", 0.0)
    assert plain.converged and (plain.model == invert(gradient_type="components").model).all()
