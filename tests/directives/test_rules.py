import numpy as np
import pytest
from discretize import TensorMesh
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats
from simpeg import maps
from small_problems import blurred, run

import gmeasures as gm
from gmeasures.tuning import noise

BAD = [3, 11, 25, 26, 50, 71]


def line(seed=0, spoil=0.0, noise=1.0, **keywords):
    problem = blurred(TensorMesh([48]), n_data=80, width=0.04, gain=30, seed=seed, **keywords)
    clean = problem.G @ problem.true
    problem.dobs = clean + noise * (problem.dobs - clean)
    problem.dobs[BAD] += spoil * np.array([1, -1, 2, 1, -3, 1])
    return problem


def invert(problem, mapping=None, start=0.0, deviation=1.0, **keywords):
    parts = problem.parts(mapping)
    parts["data"].standard_deviation = deviation
    start = np.full(problem.true.size, start)
    return gm.invert(parts["simulation"], parts["data"], problem.mesh, start, **keywords)


def error(problem, result):
    return np.abs(result.model - problem.true).mean()


def hindsight(problem, result):
    betas = result.beta * 2.0 ** np.arange(-3, 4)
    return min(error(problem, invert(problem, beta=beta)) for beta in betas)


@pytest.mark.parametrize("spoil, noise", [(0, 1), (15, 1), (1e4, 1), (30, 2.5)])
def test_the_default_comes_near_the_best_beta_and_finds_the_outliers(spoil, noise):
    ratios = []
    for seed in range(3):
        problem = line(seed, spoil, noise)
        result = invert(problem)
        ratios.append(error(problem, result) / hindsight(problem, result))
        assert result.converged
        assert result.outliers[BAD].all() == bool(spoil)
        assert np.delete(result.outliers, BAD).sum() <= 1
        assert result.noise_scale == pytest.approx(noise, rel=0.3)
        assert ("too small" in result.status) == (noise > 1)
    assert np.median(ratios) < 1.4


@pytest.mark.parametrize("misfit", [None, gm.Huber(), gm.Ekblom(1)], ids=repr)
def test_dummy_values_are_outliers_like_any_other(misfit):
    mild, wild = (invert(line(spoil=spoil), misfit=misfit) for spoil in (1e3, 1e30))
    assert wild.converged and np.abs(wild.residuals).max() == pytest.approx(3e30)
    assert wild.outliers[BAD].all() and wild.outliers.sum() <= 7
    assert np.abs(wild.model - mild.model).mean() < 0.02


@pytest.mark.parametrize("target", [None, gm.CrossValidation(), gm.LCurve(), 80], ids=repr)
@pytest.mark.filterwarnings("ignore:The inversion did not converge")
def test_data_that_the_start_fits_exactly_leave_it_alone(target):
    problem = line()
    problem.dobs[:] = 0
    assert not invert(problem, target=target).model.any()


@pytest.mark.parametrize("waves", [False, True])
def test_a_few_precise_data_are_all_fitted(waves):
    problem, k = line(), np.arange(12)[:, None]
    x = problem.mesh.cell_centers
    problem.G = 100 * (np.cos(np.pi * k * x) if waves else np.exp(-((12 * x - k) ** 2) * 5))
    problem.dobs = problem.G @ problem.true + np.random.default_rng(0).normal(size=12)
    result = invert(problem)
    assert result.converged and result.chi2 < 1.2 and not result.outliers.any()


def test_uncertainties_that_are_too_large_are_doubted_down_to_a_floor():
    problem = line(noise=0.2)
    doubted, trusted = invert(problem), invert(problem, target=gm.InlierMisfit(least_noise=1))
    assert doubted.reason is gm.Reason.NOISE_FOUND and doubted.noise_scale == 1 / 3
    assert trusted.reason is gm.Reason.FITTED and trusted.noise_scale == 1
    assert 0.05 < doubted.chi2 < 0.12 and 0.45 < trusted.chi2 < 1
    assert not doubted.outliers.any() and error(problem, doubted) < error(problem, trusted)


@pytest.mark.parametrize("alpha_s", [0, None])
def test_a_strong_anomaly_that_few_data_see_is_not_taken_for_outliers(alpha_s):
    problem = line()
    spike = 5.0 * (abs(np.arange(48) - 30) < 2)
    problem.dobs += problem.G @ (spike + 2 - problem.true)
    result = invert(problem, alpha_s=alpha_s)
    assert not result.outliers.any() and result.chi2 < 1.2
    assert result.model[29:32].mean() > 6


@pytest.mark.parametrize("target", [None, 200])
def test_data_that_the_reference_model_fits_leave_it_alone(target):
    problem = line(noise=0.3)
    problem.dobs -= problem.G @ problem.true
    result = invert(problem, target=target)
    assert result.converged and np.abs(result.model).max() < 0.02


def test_cross_validation_does_not_need_the_noise_level():
    problem, rule = line(spoil=20), gm.CrossValidation()
    results = [invert(problem, deviation=s, target=rule) for s in (0.01, 100)]
    assert_allclose(results[0].model, results[1].model, atol=0.03)
    assert_allclose([r.noise_scale for r in results], [100, 0.01], rtol=0.25)
    assert all(result.outliers[BAD].all() for result in results)
    assert error(problem, results[0]) < 1.5 * error(problem, invert(problem))


def test_left_out_residuals_are_those_of_a_refit():
    class Look(gm.Rule):
        def choose(self, search):
            self.trial = search.trial(50.0)
            return 50.0

    problem, look = line(), Look()
    smooth = {"misfit": gm.L2(), "smoothness": gm.L2()}
    invert(problem, target=look, **smooth)
    for index in 0, 40:
        deviation = np.where(np.arange(80) == index, np.inf, 1.0)
        refit = invert(problem, deviation=deviation, beta=50.0, **smooth)
        left_out = refit.predicted[index] - problem.dobs[index]
        assert look.trial.left_out[index] == pytest.approx(left_out, rel=1e-5)
        leverage = 1 - look.trial.residuals[index] / left_out
        assert look.trial.leverages[index] == pytest.approx(leverage, rel=1e-5)


@pytest.mark.parametrize(
    "target, measure, expected",
    [
        (123.0, gm.Huber(1.0), 123),
        (gm.ChiFactor(2), gm.L2(), 160),
        (gm.ChiFactor(2), gm.StudentT(), 160),
        (
            gm.ExpectedMisfit(1.5),
            gm.Ekblom(1, 0.5),
            120 * stats.norm.expect(lambda z: np.hypot(z, 0.5)),
        ),
    ],
)
def test_stated_targets_are_met(target, measure, expected):
    result = invert(line(), misfit=measure, target=target)
    assert result.converged
    assert measure(result.residuals).sum() == pytest.approx(expected, rel=0.02)


@pytest.mark.parametrize("seed", range(2))
def test_generous_uncertainties_do_not_pay_for_a_feature_that_few_data_see(seed):
    problem = blurred(TensorMesh([100]), n_data=600, width=0.004, gain=8, seed=seed)
    problem.true[80] = 1
    problem.dobs = problem.G @ problem.true + np.random.default_rng(seed).normal(0, 0.2, 600)
    result = invert(problem)
    assert result.converged and not result.outliers.any()
    assert result.model[80] > 0.25  # χ² alone is met with 0.03


def test_a_model_that_cannot_move_does_not_blame_the_uncertainties():
    with pytest.warns(UserWarning, match="the bounds hold the model away"):
        assert not invert(line(), start=2.0, lower=2, upper=3).converged


def test_a_fixed_beta_does_not_swing_between_fitting_the_data_and_letting_them_go():
    assert invert(line(0, 1e4), beta=97_000).converged


@pytest.mark.parametrize("factor, message", [(0, "multiplier of 0"), (-1, "negative")])
def test_a_data_set_without_weight_is_refused(factor, message):
    a, b = (gm.HuberDataMisfit(**line(seed).parts()) for seed in range(2))
    reg, opt = gm.EkblomRegularization(line().mesh), gm.ReweightedGaussNewton()
    with pytest.raises(ValueError, match=message):
        run(a + factor * b, reg, opt, np.zeros(48), [gm.IRLS()])


@pytest.mark.parametrize("factor", [0, 0.5])
def test_a_stated_target_is_for_the_weighted_sum_of_the_misfits(factor):
    a, b = (gm.HuberDataMisfit(**line(seed).parts()) for seed in range(2))
    reg, opt = gm.EkblomRegularization(line().mesh), gm.ReweightedGaussNewton()
    model = run(a + factor * b, reg, opt, np.zeros(48), [gm.IRLS(150)])
    assert a(model) + factor * b(model) == pytest.approx(150, rel=0.02)


def test_the_expected_misfit_of_whole_sources():
    problem = line(noise=0.5)
    dmis = gm.GeneralDataMisfit(**problem.parts(), measure=gm.Ekblom(1, 1e-3), per_source=True)
    irls = gm.IRLS(gm.ExpectedMisfit())
    model = run(
        dmis,
        gm.EkblomRegularization(problem.mesh),
        gm.ReweightedGaussNewton(),
        np.zeros(48),
        [irls],
    )
    assert dmis(model) == pytest.approx(stats.chi(80).mean(), rel=0.02)


def test_a_non_linear_problem_approaches_its_target_by_the_papers_factor():
    problem = line(background=0.5)
    result = invert(problem, maps.ExpMap(nP=48), -0.2, misfit=gm.L2(), target=90)
    falls = result.history["phi_d"][1:] / result.history["phi_d"][:-1]
    assert_allclose(falls[1:6], 0.66, atol=0.1)
    assert result.history["phi_d"][-1] == pytest.approx(90, rel=0.02)


def test_a_target_out_of_reach_says_so_and_keeps_a_finite_beta():
    with pytest.warns(UserWarning, match="cannot reach its target of 1"):
        result = invert(line(), misfit=gm.L2(), target=1, lower=-1, upper=2)
    assert not result.converged and result.beta > 1e-8 * invert(line()).beta


def test_a_schedule_reweights_once_for_each_beta_and_holds_the_last():
    schedule, stated = np.geomspace(1e5, 1e3, 6), {"smoothness": gm.Huber(0.1), "alpha_s": 0}
    result = invert(line(), beta=schedule, misfit=gm.Huber(1.0), **stated)
    assert_array_equal(result.history["beta"][:6], schedule)
    assert_array_equal(result.history["solves"][:5], [1, 2, 3, 4, 5])
    fixed = invert(line(), beta=1e3, misfit=gm.Huber(1.0), **stated)
    assert_allclose(result.model, fixed.model, atol=1e-3)


def test_the_l_curve_corner_is_that_of_the_exact_curve():
    problem = line()
    result = invert(problem, misfit=gm.L2(), smoothness=gm.L2(), target=gm.LCurve())
    G, betas = problem.G, result.beta * np.geomspace(1e-2, 1e2, 81)
    M = gm.GeneralRegularization(problem.mesh).deriv2(np.zeros(48)).toarray() / 2
    models = [np.linalg.solve(G.T @ G + beta * M, G.T @ problem.dobs) for beta in betas]
    x, y = np.log([[m @ M @ m, 80 * problem.chi2(m)] for m in models]).T
    dx, dy = np.gradient(x), np.gradient(y)
    bend = (dy * np.gradient(dx) - dx * np.gradient(dy)) / np.hypot(dx, dy) ** 3
    assert result.converged and 0.45 < betas[np.argmax(bend)] / result.beta < 2.2
    assert len(result.plot_l_curve().lines[0].get_xdata()) == len(result.curve) > 5


def test_an_l_curve_that_runs_down_to_a_perfect_fit_has_no_corner_there():
    problem = blurred(TensorMesh([5, 5, 4]), n_data=40, gain=30, seed=1353)
    with pytest.warns(UserWarning, match="no corner"):
        result = invert(problem, misfit=gm.Ekblom(1), smoothness=gm.L2(), target=gm.LCurve())
    assert result.chi2 > 0.5


def test_a_loose_target_does_not_erase_the_body_under_a_measure_that_saturates():
    problem = line(background=0.5)
    options = {"misfit": gm.Huber(), "smoothness": gm.MinimumSupport(), "target": 600}
    result = invert(problem, maps.ExpMap(nP=48), np.log(0.5), **options)
    assert result.converged and np.abs(np.exp(result.model) - problem.true).mean() < 0.06


def test_cross_validation_does_not_interpolate_under_a_measure_that_saturates():
    problem = blurred(TensorMesh([18, 16]), n_data=40, gain=30, seed=3303)
    options = {"misfit": gm.Ekblom(0.7), "smoothness": gm.StudentT()}
    result = invert(problem, target=gm.CrossValidation(), **options)
    assert result.converged and error(problem, result) < 0.2


def test_the_l_curve_of_a_blocky_non_linear_problem_gives_a_fair_model():
    problem = line(background=0.5)
    result = invert(problem, maps.ExpMap(nP=48), -2.0, target=gm.LCurve())
    assert result.converged and np.abs(np.exp(result.model) - problem.true).mean() < 0.06


@pytest.mark.parametrize("rule", [None, gm.ChiFactor(), gm.CrossValidation()], ids=repr)
def test_data_sets_with_unknowns_of_their_own_are_judged_separately(rule):
    wires, problems = maps.Wires(("a", 48), ("b", 48)), [line(1), line(2)]
    problems[1].G *= 300  # so that one β cannot suit both
    a, b = (
        gm.HuberDataMisfit(**problem.parts(wire))
        for problem, wire in zip(problems, (wires.a, wires.b), strict=True)
    )
    regs = [gm.EkblomRegularization(problems[0].mesh, mapping=wire) for wire in (wires.a, wires.b)]
    irls = gm.IRLS(rule)
    model = run(a + b, regs[0] + regs[1], gm.ReweightedGaussNewton(), np.zeros(96), [irls])
    assert irls.report.converged
    for k, scale in enumerate([1, 300]):
        assert 0.5 < np.mean(irls.report.residuals[irls.report.data_set == k] ** 2) < 1.4
        assert np.abs(scale * model[48 * k : 48 * k + 48] - problems[k].true).mean() < 0.05


def test_the_noise_scale_ignores_outliers():
    z = 2 * stats.norm.ppf((np.arange(4000) + 0.5) / 4000)
    assert noise.noise_scale(z) == pytest.approx(2, rel=0.005)
    assert noise.noise_scale(np.r_[z, np.linspace(12, 99, 1500)]) == pytest.approx(2, rel=0.02)
    assert noise.core_variance(2.0) == pytest.approx(stats.truncnorm(-2, 2).var())
    assert 2 * stats.norm.sf(noise.outlier_cut(4000)) * 4000 == pytest.approx(0.5)
    assert noise.outlier_cut(10) == 3
