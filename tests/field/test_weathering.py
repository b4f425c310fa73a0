"""A weathering profile under a DC line, whose stated errors the command must trust."""

import numpy as np
import pytest
from dc_files import Survey, unified

import gmeasures as gm
from gmeasures.field.outcome import invert_data
from gmeasures.field.problems.dc import dc_problem
from gmeasures.field.settings import Settings

X = 5.0 * np.arange(32)
OFFSETS = [(a, 0, a * (n + 1), a * (n + 2)) for a in (1, 3) for n in range(1, 7)]
OFFSETS += [(0, 3 * a, a, 2 * a) for a in range(1, 10)]


def truth(z):
    return np.log(10) * (3 - 1.3 * np.exp(z / 13))


def line(path, stated):
    """The noise is 2 %, and the data come from a mesh of half the cell size."""
    numbers = (np.arange(1, X.size)[:, None, None] + OFFSETS).reshape(-1, 4)
    numbers = numbers[numbers.max(axis=1) <= X.size]
    ones = np.ones(len(numbers))
    survey = Survey(np.column_stack([X, 0 * X]), numbers, 100 * ones, stated * ones)
    path.write_text(unified(survey))
    data = gm.read_data(path)[0]
    fine = dc_problem(data, cell_size=1.25)
    clean = data.row_scale * fine.simulation.dpred(truth(fine.cell_centers[:, 1]))[data.row_datum]
    survey.apparent = clean * (1 + 0.02 * np.random.default_rng(0).normal(size=ones.size))
    path.write_text(unified(survey))
    return gm.read_data(path)[0]


@pytest.mark.parametrize("stated", [0.02, 0.05])
def test_generous_errors_draw_no_false_steps(tmp_path, stated):
    data = line(tmp_path / "line.dat", stated)
    outcome = invert_data(data, Settings(appraise=False), None, False)
    z = outcome.ground.mesh.cell_centers[:, 1]
    assert outcome.result.converged and outcome.result.ground == "graded"
    assert abs(outcome.result.model - truth(z))[z > -25].mean() < 0.07 * np.log(10)
