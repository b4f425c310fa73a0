"""Problems on which a run could be wrong, and yet say that it has converged."""

import numpy as np
import pytest
from discretize import TensorMesh
from simpeg import Data, maps
from simpeg.simulation import LinearSimulation
from small_problems import blurred, run

import gmeasures as gm


def invert(G, observed, mesh, **keywords):
    simulation = LinearSimulation(G=G, model_map=maps.IdentityMap(mesh))
    data = Data(simulation.survey, dobs=observed, standard_deviation=1.0)
    return gm.invert(simulation, data, mesh, np.zeros(mesh.n_cells), verbose=False, **keywords)


def test_a_body_under_one_of_three_stations_is_kept_and_marked_as_unchecked(tmp_path):
    mesh = TensorMesh([30, 8])
    x, z = mesh.cell_centers.T
    reaches = [(station, reach) for station in (0.2, 0.5, 0.8) for reach in (0.2, 0.5)]
    G = np.array([np.exp(-(((x - at) / 0.07) ** 2) - (1 - z) / reach) for at, reach in reaches])
    result = invert(20 * G, 20 * G @ ((abs(x - 0.5) < 0.08) & (z > 0.4)), mesh)
    assert result.converged and result.chi2 < 1.5 and not result.outliers.any()
    assert result.unchecked[2:4].all() and "unchecked data" in repr(result)
    result.save(tmp_path / "result.npz")
    loaded = gm.Result.load(tmp_path / "result.npz")
    assert loaded.reason is gm.Reason.FITTED and (loaded.unchecked == result.unchecked).all()


def test_a_few_gravity_stations_with_the_stated_noise_are_believed():
    mesh = TensorMesh([20, 8], origin="0N")
    across, down = np.linspace(0, 1, 25)[:, None] - mesh.cell_centers[:, 0], mesh.cell_centers[:, 1]
    G = -3 * down / (across**2 + down**2)
    true = (abs(mesh.cell_centers - [0.4, -0.3]) < 0.15).all(axis=1)
    for noise in (np.random.default_rng(seed).normal(size=25) for seed in range(10)):
        result = invert(G, G @ true + noise, mesh)
        quiet = result.reason is gm.Reason.NOISE_FOUND and np.mean(noise**2) < 0.7  # by chance
        assert (result.reason is gm.Reason.FITTED or quiet) and not result.outliers.any()


@pytest.mark.parametrize("seed", [4, 12, 22])
def test_a_body_that_a_dozen_scattered_readings_see_is_not_taken_for_outliers(seed):
    problem = blurred(TensorMesh([24, 24]), n_data=200, width=0.025, seed=seed)
    problem.dobs[:2] += 30
    result = invert(problem.G, problem.dobs, problem.mesh)
    lost = np.sum(abs(result.residuals[2:]) > 5)
    assert result.converged and lost <= 3 and (lost == 0 or "hardly check" in result.status)


@pytest.mark.parametrize(("n_data", "warned"), [(40, True), (400, False)])
def test_an_outlier_that_the_others_hardly_check_is_said_to_be_so(n_data, warned):
    mesh, stations = TensorMesh([100]), np.linspace(0, 1, n_data)[:, None]
    G = np.exp(-(((stations - mesh.cell_centers) / 0.015) ** 2))
    observed = np.random.default_rng(0).normal(size=n_data) + 60 * (np.arange(n_data) == 20)
    result = invert(G, observed, mesh)
    assert result.converged and result.outliers[20]
    assert ("hardly check 1 of the outliers" in result.status) == warned


def test_minimum_support_makes_no_cells_of_absurd_value_from_a_few_data():
    mesh = TensorMesh([80])
    x, k = mesh.cell_centers, np.linspace(1, 40, 13)[:, None]
    G, true = 10 * np.exp(-k * x / 4) * np.cos(np.pi * k * x / 4), np.tanh(8 * x - 3) + 1
    measures = {"smallness": gm.MinimumSupport(), "smoothness": gm.MinimumSupport()}
    for seed in range(8):
        observed = G @ true + np.random.default_rng(seed).normal(size=13)
        result = invert(G, observed, mesh, sensitivity_weighting=True, **measures)
        assert np.abs(result.model).max() < 5 * true.max()


@pytest.mark.parametrize("budget", [2e9, 8e5])
def test_the_readings_over_one_strong_body_in_quiet_ground_bear_each_other_out(budget):
    problem = blurred(TensorMesh([24, 24]), n_data=500, width=0.025)
    problem.dobs[:5] += 30
    result = invert(problem.G, problem.dobs, problem.mesh, memory_budget=budget)
    starved = "a larger memory_budget" in result.status
    assert starved == (budget < 1e6)  # a good reading may then be lost, and the status warns of it
    assert result.outliers[5:].sum() <= 2 and np.sum(np.abs(result.residuals[5:]) > 5) <= starved
    assert np.abs(result.model - problem.true).mean() < 0.015
    assert result.converged and result.outliers[:5].all()


def test_noise_that_was_found_on_too_little_memory_is_said_to_be_in_doubt():
    problem = blurred(TensorMesh([12, 12]), n_data=100, width=0.05)
    noisy = problem.dobs + np.random.default_rng(1).normal(0, 3, 100)
    result = invert(problem.G, noisy, problem.mesh, memory_budget=1e5)
    assert result.reason is gm.Reason.NOISIER and "a larger memory_budget" in result.status


def test_bounds_that_bind_are_blamed_and_the_readings_are_not():
    problem = blurred(TensorMesh([48]), n_data=80, width=0.04, gain=30)
    with pytest.warns(UserWarning, match="the bounds hold the model away"):
        result = invert(problem.G, problem.dobs, problem.mesh, upper=0.5)
    assert result.reason is gm.Reason.BOUNDS and not result.outliers.any()


@pytest.mark.parametrize("smoothness", [gm.L2(), gm.Ekblom(1)], ids=repr)
def test_minimum_support_does_not_shrink_a_body_into_absurd_values(smoothness):
    problem, irls = blurred(n_data=60, width=0.2, gain=100), gm.IRLS()
    alphas = {"alpha_s": 1, "alpha_x": 1e-4, "alpha_y": 1e-4}
    reg = gm.GeneralRegularization(problem.mesh, gm.MinimumSupport(), smoothness, **alphas)
    misfit, opt = gm.HuberDataMisfit(**problem.parts()), gm.ReweightedGaussNewton(lower=0)
    model = run(misfit, reg, opt, np.zeros(256), [irls])
    assert irls.report.converged and 0.6 < model.max() < 2


def test_a_users_rule_may_build_on_ours_and_overrule_it():
    class Doubter(gm.InlierMisfit):
        def choose(self, search):
            beta = super().choose(search)
            assert search.memory == {}
            search.converged, search.status = False, "not to be believed"
            return beta

    problem = blurred(TensorMesh([48]))
    with pytest.warns(UserWarning, match="not to be believed"):
        result = invert(problem.G, problem.dobs, problem.mesh, target=Doubter())
    assert result.reason is gm.Reason.RULE_FAILED and result.chi2 < 1.5


def test_the_least_noise_is_a_share():
    with pytest.raises(ValueError, match="least_noise must be above 0 and at most 1"):
        gm.InlierMisfit(least_noise=5)


@pytest.mark.parametrize("seed", range(3))
def test_many_outliers_do_not_hide_each_other_as_a_high_noise(seed):
    problem = blurred(TensorMesh([48]), n_data=60, width=0.05, gain=40, seed=seed)
    rng = np.random.default_rng(seed)
    problem.dobs[:16] += rng.choice([-1, 1], 16) * rng.uniform(8, 20, 16)
    result = invert(problem.G, problem.dobs, problem.mesh)
    assert result.reason is gm.Reason.FITTED and np.mean(result.residuals[16:] ** 2) < 1.5


def test_beta_is_not_lowered_to_follow_the_outliers_that_a_stated_threshold_heeds():
    ratios = []
    for seed in range(4):
        problem = blurred(TensorMesh([60]), n_data=60, width=0.05, seed=seed)
        run_of_data = np.argsort(problem.G @ problem.mesh.cell_centers)[40:45]
        problem.dobs[run_of_data] += 15
        stated, free = (
            invert(problem.G, problem.dobs, problem.mesh, misfit=gm.Huber(c)) for c in (1.345, None)
        )
        assert stated.thresholds[0] == 1.345 and stated.weights.all()
        ratios.append(np.divide(*(np.linalg.norm(r.model - problem.true) for r in (stated, free))))
    assert max(ratios) < 2.5
