"""Data sets that see the same ground."""

from dataclasses import replace

import numpy as np
import pytest
from discretize import TensorMesh
from numpy.testing import assert_allclose, assert_array_equal
from simpeg import maps
from simpeg.data_misfit import L2DataMisfit
from small_problems import blurred, run

import gmeasures as gm
from gmeasures.tuning.pooling import linked

BAD = [3, 11, 25, 26, 50, 71]
EVEN = np.arange(80) % 2 == 0


def line(seed=0, bad=BAD):
    problem = blurred(TensorMesh([48]), n_data=80, width=0.04, gain=30, seed=seed)
    problem.dobs[bad] += 15
    return problem


def part(problem, rows):
    return replace(problem, G=problem.G[rows], dobs=problem.dobs[rows])


def robust(problem, mapping=None):
    return gm.GeneralDataMisfit(**problem.parts(mapping), measure=gm.Hampel())


def invert(misfit, *more):
    irls, reg = gm.IRLS(verbose=False), gm.EkblomRegularization(TensorMesh([48]))
    return run(misfit, reg, gm.ReweightedGaussNewton(), np.zeros(48), [irls, *more]), irls.report


@pytest.mark.parametrize("rows", [EVEN, np.arange(80) > 4], ids=["even", "uneven"])
def test_sharing_the_data_out_changes_neither_the_model_nor_the_outliers(rows):
    problem = line()
    whole, _ = invert(robust(problem))
    model, report = invert(robust(part(problem, rows)) + robust(part(problem, ~rows)))
    assert report.converged
    assert_array_equal(np.sort(np.argsort(~rows, kind="stable")[report.outliers]), BAD)
    assert np.abs(model - whole).mean() < 0.005


def test_one_set_checks_the_lone_reading_of_another():
    problem = line(bad=[])
    log = replace(problem, G=30 * np.eye(48)[[4, 19, 40]], dobs=np.array([0.5, 29.0, 20.0]))
    model, report = invert(robust(problem) + robust(log))
    assert report.converged
    assert_array_equal(np.arange(83)[report.outliers], [82])
    assert abs(model[40]) < 0.05


def test_each_set_has_its_own_noise():
    problem = line(bad=[])
    clean = problem.G @ problem.true
    problem.dobs = clean + np.where(EVEN, 1, 4) * (problem.dobs - clean)
    model, report = invert(robust(part(problem, EVEN)) + robust(part(problem, ~EVEN)))
    scatter = [np.std((problem.dobs - clean)[rows]) for rows in (EVEN, ~EVEN)]
    assert report.converged
    assert_allclose(report.noise_scales, scatter, rtol=0.3)
    assert np.abs(model - problem.true).mean() < 0.03


def test_a_sum_of_squares_heeds_its_data_beside_a_robust_misfit():
    problem = line(bad=[3, 11, 25])
    plain = L2DataMisfit(**part(problem, EVEN).parts())
    model, report = invert(plain + robust(part(problem, ~EVEN)))
    assert report.converged
    assert_array_equal(np.arange(80)[report.outliers], [41, 45, 52])
    assert np.abs(model - problem.true).mean() < 0.03


@pytest.mark.parametrize("gain", [2, -1, 1000])
def test_sets_that_contradict_each_other_have_not_converged(gain):
    problem = line(bad=[])
    problem.dobs[EVEN] += (gain - 1) * (problem.G @ problem.true)[EVEN]
    with pytest.warns(UserWarning, match="data sets 0, 1 .* contradict each other"):
        _, report = invert(robust(part(problem, EVEN)) + robust(part(problem, ~EVEN)))
    assert report.reason is gm.Reason.CONTRADICTED


def test_quiet_ground_under_one_set_does_not_contradict_a_body_under_another():
    problem = blurred(TensorMesh([48]), n_data=300, width=0.03, gain=300)
    far = problem.G.argmax(axis=1) > 33
    misfit, irls = robust(part(problem, far)) + robust(part(problem, ~far)), gm.IRLS(verbose=False)
    reg = gm.EkblomRegularization(problem.mesh, p=2)
    run(misfit, reg, gm.ReweightedGaussNewton(), np.zeros(48), [irls])
    assert irls.report.converged


@pytest.mark.filterwarnings("ignore:The inversion did not converge")
def test_a_joint_run_resumes(tmp_path):
    problem, halted = line(), tmp_path / "run.npz"

    def script(steps, *more):
        exponent = maps.ExpMap(nP=48)
        shifted = replace(problem, dobs=problem.dobs + 30)
        misfit = robust(part(shifted, EVEN), exponent) + robust(part(shifted, ~EVEN), exponent)
        reg, opt = gm.EkblomRegularization(problem.mesh), gm.ReweightedGaussNewton(maxIter=steps)
        return run(misfit, reg, opt, np.zeros(48), [gm.IRLS(verbose=False), *more])

    script(2, gm.Checkpoint(halted))
    assert_allclose(script(50, gm.Checkpoint(halted)), script(50), atol=1e-8)


def test_sets_are_linked_through_any_chain_of_shared_unknowns():
    seen = np.array([[1, 1, 0, 0], [0, 0, 0, 1], [0, 0, 1, 0], [0, 1, 1, 0]], bool)
    assert linked(seen) == [[0, 2, 3]]
