"""Uncertainties that are a share of their data, and so lack a floor."""

from dataclasses import replace

import numpy as np
import pytest
import scipy.sparse as sp
from discretize import TensorMesh
from numpy.testing import assert_allclose, assert_array_equal
from simpeg import maps
from small_problems import blurred, run

import gmeasures as gm
from gmeasures.reasons import Stop
from gmeasures.tuning.conclusions import under_floors


def line(seed=0):
    """Most readings see no anomaly, so they are noise of one deviation about zero."""
    return blurred(TensorMesh([48]), n_data=80, width=0.04, gain=30, seed=seed)


def parts(problem, errors=None, mapping=None):
    parts = problem.parts(mapping)
    parts["data"].standard_deviation = 0.05 * abs(problem.dobs) if errors is None else errors
    return parts


def invert(problem, errors=None, **options):
    simulation, data = map(parts(problem, errors).get, ("simulation", "data"))
    return gm.invert(simulation, data, problem.mesh, np.zeros(48), verbose=False, **options)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("target", [None, gm.CrossValidation()], ids=["trusted", "untrusted"])
def test_relative_errors_on_data_that_cross_zero_get_the_floor_of_the_true_noise(seed, target):
    problem = line(seed)
    result, right = invert(problem, target=target), invert(problem, 1.0)
    assert result.converged and result.reason is gm.Reason.FLOOR_FOUND
    assert 0.6 < result.noise_floors[0] * result.noise_scale < 1.5
    assert f"a floor of {result.noise_floors[0]:.2g}" in result.status
    assert not result.outliers.any()
    assert np.abs(result.model - right.model).mean() < 0.03


def test_residuals_stay_in_units_of_the_stated_uncertainties():
    problem = line()
    result = invert(problem)
    assert_allclose(result.residuals, (result.predicted - problem.dobs) / abs(0.05 * problem.dobs))
    assert_allclose(result.history["chi2"][-1], result.chi2)


def test_outliers_are_still_found():
    problem = line()
    problem.dobs[[3, 25, 50]] += 25
    assert_array_equal(np.flatnonzero(invert(problem).outliers), [3, 25, 50])


@pytest.mark.parametrize("factor", [1, 4])
def test_uneven_errors_that_are_right_but_for_a_factor_get_no_floor(factor):
    problem, rng = line(), np.random.default_rng(1)
    errors = np.exp(rng.uniform(-2, 1, 80))
    problem.dobs = problem.G @ problem.true + errors * rng.normal(size=80)
    result = invert(problem, errors / factor)
    assert result.noise_floors.tolist() == [0]
    assert result.noise_scale == pytest.approx(factor, rel=0.25)


def test_the_floor_is_in_the_units_of_the_data():
    problem = line()
    tiny = replace(problem, G=1e-9 * problem.G, dobs=1e-9 * problem.dobs)
    assert_allclose(invert(tiny).noise_floors, 1e-9 * invert(problem).noise_floors, rtol=1e-3)


@pytest.mark.parametrize("options", [{"beta": 1.0}, {"target": gm.ChiFactor(50)}])
def test_a_stated_beta_or_target_keeps_the_stated_uncertainties(options):
    assert not invert(line(), **options).noise_floors.any()


def composed(misfit, *more, steps=50):
    irls, reg = gm.IRLS(verbose=False), gm.EkblomRegularization(TensorMesh([48]))
    run(misfit, reg, gm.ReweightedGaussNewton(maxIter=steps), np.zeros(48), [irls, *more])
    return irls.report


def test_only_the_set_that_lacks_a_floor_gets_one_and_no_object_is_changed():
    poor = gm.GeneralDataMisfit(**parts(line(0)), measure=gm.Hampel())
    sound = gm.GeneralDataMisfit(**parts(line(1), 1.0), measure=gm.Hampel())
    weights, errors = poor.W.diagonal(), poor.data.standard_deviation.copy()
    report = composed(sound + poor)
    assert report.converged
    assert report.noise_floors * report.noise_scales == pytest.approx([0, 1], rel=0.4)
    assert_array_equal(poor.W.diagonal(), weights)
    assert_array_equal(poor.data.standard_deviation, errors)


def test_a_weighting_that_mixes_the_data_gets_no_floor():
    misfit = gm.GeneralDataMisfit(**parts(line()), measure=gm.Hampel())
    misfit.W = misfit.W @ sp.diags([1.0, 0.1], [0, 1], (80, 80))
    assert not composed(misfit).noise_floors.any()


@pytest.mark.filterwarnings("ignore:The inversion did not converge")
@pytest.mark.parametrize("early", [1, 2])
def test_a_run_resumes_under_its_floor(tmp_path, early):
    problem, halted = line(), tmp_path / "run.npz"
    errors, shifted = 0.05 * abs(problem.dobs), replace(problem, dobs=problem.dobs + 30)

    def misfit():
        keywords = parts(shifted, errors, maps.ExpMap(nP=48))
        return gm.GeneralDataMisfit(**keywords, measure=gm.Hampel())

    whole = composed(misfit())
    part = composed(misfit(), gm.Checkpoint(halted), steps=whole.iterations - early)
    assert part.noise_floors.any()
    resumed = composed(misfit(), gm.Checkpoint(halted))
    assert_array_equal(resumed.noise_floors, whole.noise_floors)
    assert_allclose(resumed.model, whole.model, atol=1e-8)


def test_the_intervals_are_those_of_the_floored_errors_and_the_floor_is_saved(tmp_path):
    problem = line()
    result = invert(problem, appraise=True)
    errors = np.hypot(0.05 * problem.dobs, result.noise_floors[0])
    told = invert(problem, errors, appraise=True)
    widths = [np.std(run.ensemble.models, axis=0).mean() for run in (result, told)]
    assert widths[0] == pytest.approx(widths[1], rel=0.25)
    result.save(tmp_path / "result.npz")
    loaded = gm.Result.load(tmp_path / "result.npz")
    assert loaded.reason is gm.Reason.FLOOR_FOUND
    assert_array_equal(loaded.noise_floors, result.noise_floors)


def test_a_floor_does_not_turn_a_failure_into_a_success():
    stop = under_floors(Stop.of(gm.Reason.ITERATIONS, 9), np.array([0.25]))
    assert stop.reason is gm.Reason.ITERATIONS and "0.25" in stop.status
