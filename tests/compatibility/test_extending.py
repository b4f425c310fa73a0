"""The measure, the rule and the directive of docs/guides/extending.md, as a reader copies them."""

import pickle
import re
import sys
from dataclasses import replace
from pathlib import Path
from types import ModuleType

import numpy as np
import pytest
from discretize import TensorMesh
from simpeg.inverse_problem import BaseInvProblem
from simpeg.inversion import BaseInversion
from simpeg.optimization import InexactGaussNewton, ProjectedGNCG
from small_problems import blurred

import gmeasures as gm

PAGE = (Path(__file__).parents[2] / "docs" / "guides" / "extending.md").read_text(encoding="utf-8")
CELLS = re.findall(r"```{code-cell}\n(?!:tags: \[picture)(?::[^\n]*\n)*(.*?)```", PAGE, re.S)
CLEAN = blurred(TensorMesh([40]), n_data=60, width=0.04, gain=40.0)
BAD = np.isin(np.arange(60), [5, 23, 41, 52])
DIRTY, START = replace(CLEAN, dobs=CLEAN.dobs + 30 * BAD), np.zeros(40)


@pytest.fixture(scope="module")
def page():
    module = sys.modules["extending_page"] = ModuleType("extending_page")
    exec("\n".join(CELLS), vars(module))
    yield module
    del sys.modules["extending_page"]


def assembled(page, opt, *more, rule=None):
    misfit = gm.GeneralDataMisfit(**DIRTY.parts(), measure=page.Fair())
    reg = gm.GeneralRegularization(CLEAN.mesh, page.Fair(), page.Fair())
    problem = BaseInvProblem(misfit, reg, opt, print_version=False)
    return BaseInversion(problem, [gm.IRLS(rule, verbose=False), page.Travel(), *more])


def checked_run(inversion, most=0.15):
    model = inversion.run(START)
    irls, travel = inversion.directiveList.dList[:2]
    assert irls.report.converged and np.array_equal(irls.report.outliers, BAD)
    assert np.abs(model - CLEAN.true).sum() < most * CLEAN.true.sum()
    assert np.all(travel.distance >= np.abs(model) - 1e-12)
    return np.r_[model, travel.distance]


def test_each_class_is_short():
    lengths = [len(cell.splitlines()) for cell in CELLS if "class " in cell.split("import")[-1]]
    assert len(lengths) == 3 and max(lengths) < 25


def test_the_example_on_the_page(page):
    assert page.result.converged and np.flatnonzero(page.result.outliers).tolist() == [7]
    assert np.abs(page.result.model - (page.x > 0.5)).max() < 0.1
    assert np.median(np.abs(page.result.residuals)) == pytest.approx(0.6745, rel=0.05)


def test_the_weights_of_the_measure_are_its_slope(page):
    measure, x = page.Fair(0.7), np.linspace(-5, 5, 21)
    assert np.allclose(measure.deriv(x), (measure(x + 1e-6) - measure(x - 1e-6)) / 2e-6)


def test_with_simpegs_optimizers(page):
    checked_run(assembled(page, InexactGaussNewton(maxIter=100)))
    checked_run(assembled(page, ProjectedGNCG(lower=0.0, maxIter=100, cg_rtol=1e-3)))


def test_matrix_free(page):
    inversion = assembled(page, gm.ReweightedGaussNewton(memory_budget=1.8e4))
    inversion.invProb.dmisfit.objfcts[0].simulation.store_sensitivities = "forward_only"
    checked_run(inversion)


@pytest.mark.parametrize("own_rule", [False, True])
def test_pickled_stopped_and_resumed(page, own_rule, tmp_path):
    def inversion(*more, **kwargs):
        rule = page.MedianResidual() if own_rule else None
        made = assembled(page, gm.ReweightedGaussNewton(**kwargs), *more, rule=rule)
        return pickle.loads(pickle.dumps(made))

    with pytest.warns(UserWarning, match="not settled after 2"):
        inversion(gm.Checkpoint(tmp_path / "run.npz"), maxIter=2).run(START)
    most = 0.35 if own_rule else 0.15  # outliers raise the median, so that rule overfits
    resumed = checked_run(inversion(gm.Checkpoint(tmp_path / "run.npz")), most)
    assert np.abs(resumed - checked_run(inversion(), most)).max() < 1e-6
