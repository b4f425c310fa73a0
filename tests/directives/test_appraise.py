import warnings
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import matplotlib.pyplot as plt
import numpy as np
import pytest
import scipy.sparse as sp
from discretize import TensorMesh, TreeMesh
from numpy.testing import assert_allclose, assert_array_equal
from simpeg import Data, maps, regularization
from simpeg.directives import InversionDirective
from simpeg.electromagnetics import time_domain as tdem
from simpeg.objective_function import L2ObjectiveFunction
from simpeg.simulation import LinearSimulation
from small_problems import blurred, run

import gmeasures as gm
from gmeasures.appraisal import members

LINE = blurred(TensorMesh([30]), n_data=60, width=0.06)


def appraise(*members, **options):
    return gm.Appraise(*members, verbose=False, **options)


def invert(problem=LINE, mapping=None, **options):
    parts, options = problem.parts(mapping), {"appraise": True, "verbose": False} | options
    start = np.zeros(problem.true.size if mapping is None else mapping.shape[1])
    return gm.invert(parts["simulation"], parts["data"], problem.mesh, start, **options)


def report_of(misfit, reg, directive, size, **steering):
    irls = gm.IRLS(verbose=False, **steering)
    run(misfit, reg, gm.ReweightedGaussNewton(), np.zeros(size), [directive, irls])
    return irls.report


def held(ensemble, truth):
    low, high = ensemble.interval(0.9)
    return np.mean((low <= truth) & (truth <= high))


def width(result):
    return np.ptp(result.ensemble.interval(0.9), axis=0)


@pytest.fixture(scope="module")
def line():
    return invert()


@pytest.mark.parametrize("kind", ["ours", "SimPEG's", "only a Hessian"])
def test_without_doubt_a_gaussian_posterior_is_exact(kind):
    mesh, beta = LINE.mesh, 30.0
    alphas = {"alpha_s": 4.0, "alpha_x": 0.01, "reference_model": np.zeros(30)}
    stock = regularization.WeightedLeastSquares(mesh, **alphas)
    half = stock.deriv2(np.zeros(30)).toarray() / 2
    reg = {
        "ours": gm.GeneralRegularization(mesh, **alphas),
        "SimPEG's": stock,
        "only a Hessian": L2ObjectiveFunction(W=sp.csr_matrix(np.linalg.cholesky(half).T)),
    }[kind]
    misfit = gm.GeneralDataMisfit(**LINE.parts(), measure=gm.L2())
    report = report_of(misfit, reg, appraise(6000, doubt=False), 30, beta=beta)
    G = LINE.G[~report.outliers]
    covariance = report.noise_scale**2 * np.linalg.inv(G.T @ G + beta * half)
    mean = covariance @ G.T @ LINE.dobs[~report.outliers] / report.noise_scale**2
    assert_allclose(report.ensemble.models.mean(axis=0), mean, atol=1e-5)
    assert_allclose(np.cov(report.ensemble.models.T), covariance, atol=0.08 * covariance.max())


def test_the_members_fit_and_hold_the_truth_and_the_model_is_as_it_was(line):
    ensemble, checked = line.ensemble, ~np.isnan(line.ensemble.chi2)
    assert ensemble.models.shape == (200, 30) and checked.sum() == 3 and not ensemble.notes
    chi2 = ensemble.apply(LINE.chi2)
    assert_allclose(ensemble.chi2[checked], chi2[checked])
    assert np.median(chi2) < 1.3 and chi2.max() < 2.5
    assert held(ensemble, LINE.true) >= 0.85 and width(line).mean() < 0.3
    plain = invert(appraise=False)
    assert plain.ensemble is None and ensemble.seconds > 0
    assert_array_equal(plain.model, line.model)


def test_the_seed_decides_the_members(line):
    assert_array_equal(invert().ensemble.models, line.ensemble.models)
    other = invert(appraise=appraise(seed=1))
    assert not np.allclose(other.ensemble.models, line.ensemble.models)
    assert width(other).mean() == pytest.approx(width(line).mean(), rel=0.2)
    assert invert(appraise=appraise(1)).ensemble.models.shape == (1, 30)


def test_outliers_are_left_out(line):
    spoiled = invert(replace(LINE, dobs=LINE.dobs + np.isin(np.arange(60), [3, 20, 41]) * 40.0))
    assert spoiled.outliers.sum() == 3 and np.nanmax(spoiled.ensemble.chi2) < 2.5
    assert abs(spoiled.ensemble.median - line.ensemble.median).mean() < 0.02


def test_the_noise_that_was_found_is_used(line):
    understated = invert(replace(LINE, G=4 * LINE.G, dobs=4 * LINE.dobs))
    assert width(understated).mean() == pytest.approx(width(line).mean(), rel=0.3)
    assert not understated.ensemble.notes


def test_correlated_errors_widen_the_intervals_and_are_noted():
    problem = blurred(TensorMesh([10]), n_data=300, width=0.1)
    wave = np.sqrt(2) * np.sin(np.arange(300) / 3)
    mixed = np.random.default_rng(0).permutation(wave)
    alike, apart = (
        invert(replace(problem, dobs=problem.G @ problem.true + e)) for e in (wave, mixed)
    )
    assert "correlated" in alike.ensemble.notes[0] and not apart.ensemble.notes
    assert width(alike).mean() > 1.3 * width(apart).mean()


def test_members_keep_to_bounds_and_a_borehole_and_still_fit():
    problem = blurred(n_data=120, gain=30)
    lower, upper = np.zeros(256), np.full(256, 1.5)
    hole = np.arange(6, 256, 16)
    lower[hole], upper[hole] = problem.true[hole], problem.true[hole] + 0.1 * (hole > 128)
    with pytest.warns(UserWarning, match="moved onto them"):
        ensemble = invert(problem, lower=lower, upper=upper).ensemble
    assert np.all((lower <= ensemble.models) & (ensemble.models <= upper))
    assert np.median(ensemble.apply(problem.chi2)) < 1.4 and held(ensemble, problem.true) > 0.85


def tree():
    mesh = TreeMesh([16, 16], diagonal_balance=True)
    mesh.refine_box([0.2, 0.2], [0.6, 0.6], -1)
    return mesh


@pytest.mark.parametrize(
    ("mesh", "options"),
    [
        (tree(), {"gradient_type": "total"}),
        (TensorMesh([12, 12]), {"smoothness": gm.MinimumSupport(), "alpha_xx": 1e-3}),
        (TensorMesh([12, 12]), {"smoothness": gm.L2(), "misfit": gm.StudentT()}),
        (TensorMesh([12, 12]), {"curvature": gm.Ekblom(1), "interfaces": [[[0, 0.56], [1, 0.56]]]}),
        (TensorMesh([8, 8, 8]), {}),
    ],
)
def test_any_mesh_and_measure(mesh, options):
    problem = blurred(mesh, n_data=100, width=0.08)
    ensemble = invert(problem, appraise=appraise(60, checks=60), **options).ensemble
    assert held(ensemble, problem.true) > 0.8 and np.median(ensemble.chi2) < 1.6


def test_a_budget_that_is_too_small_is_noted():
    problem = blurred(TensorMesh([12, 12]), n_data=100, width=0.05)
    ensemble = invert(problem, memory_budget=1e5, appraise=appraise(24)).ensemble
    assert "memory_budget" in ensemble.notes[-1]


def test_wavelets_of_many_cells():
    problem = blurred(TensorMesh([32, 16]))
    misfit, reg = gm.HuberDataMisfit(**problem.parts()), gm.WaveletRegularization(problem.mesh)
    ensemble = report_of(misfit, reg, appraise(60), 512).ensemble
    assert held(ensemble, problem.true) > 0.75 and np.median(ensemble.apply(problem.chi2)) < 1.6


def test_a_joint_inversion_in_two_units_with_a_cross_gradient():
    mesh = TensorMesh([10, 10])
    first, second = blurred(mesh), blurred(mesh, seed=1)
    second = replace(second, G=second.G / 100, true=100 * second.true)
    wires = maps.Wires(("a", 100), ("b", 100))
    misfit = gm.HuberDataMisfit(**first.parts(wires.a)) + gm.HuberDataMisfit(
        **second.parts(wires.b)
    )
    reg = gm.EkblomRegularization(mesh, mapping=wires.a) + gm.EkblomRegularization(
        mesh, mapping=wires.b
    )
    reg = reg + 1e-6 * regularization.CrossGradient(mesh, wires)
    ensemble = report_of(misfit, reg, appraise(60), 200).ensemble
    assert held(ensemble, np.r_[first.true, second.true]) > 0.8
    a, b = np.ptp(ensemble.interval(), axis=0).reshape(2, 100).mean(axis=1)
    assert 30 < b / a < 300 and np.nanmedian(ensemble.chi2) < 1.6


def test_a_level_that_no_term_holds_gets_the_error_of_a_mean():
    rng, wires = np.random.default_rng(0), maps.Wires(("cells", 30), ("level", 1))
    G = np.block([[LINE.G, np.zeros((60, 1))], [np.zeros((25, 30)), np.ones((25, 1))]])
    problem = replace(LINE, G=G, true=np.zeros(31), dobs=np.r_[LINE.dobs, rng.normal(7, 1, 25)])
    reg = gm.EkblomRegularization(LINE.mesh, mapping=wires.cells)
    report = report_of(gm.HuberDataMisfit(**problem.parts()), reg, appraise(600), 31)
    level = report.ensemble.models[:, -1]
    assert level.mean() == pytest.approx(problem.dobs[60:].mean(), abs=0.05)
    assert 0.9 < level.std() * np.sqrt(25) / report.noise_scale < 1.4


def sound(layers, **options):
    """Invert a TEM sounding for ln resistivity. Return the result, and a function for χ²."""
    mesh = TensorMesh([3 * 1.25 ** np.arange(18)])
    coil = tdem.receivers.PointMagneticFluxTimeDerivative([0, 0, 0], np.logspace(-5, -3.7, 12), "z")
    survey = tdem.Survey([tdem.sources.CircularLoop([coil], radius=20)])
    simulation = gm.LayeredTEMSimulation(mesh, survey, rhoMap=maps.ExpMap(mesh))
    clean = simulation.dpred(np.log(np.repeat(layers, 6)))
    deviation = 0.02 * abs(clean)
    observed = clean + deviation * np.random.default_rng(0).standard_normal(12)
    data = Data(survey, dobs=observed, standard_deviation=deviation)
    start = np.full(18, np.log(30))
    result = gm.invert(simulation, data, mesh, start, alpha_s=0, verbose=False, **options)
    assert_array_equal(simulation.model, result.model)
    return result, lambda m: np.mean(((simulation.dpred(m) - observed) / deviation) ** 2)


def test_under_uniform_ground_the_intervals_widen_where_the_data_end():
    result, chi2 = sound([30, 30, 30], appraise=appraise(60))
    assert width(result)[-1] > 1.5 and width(result)[-1] > 2.5 * width(result)[3:6].mean()
    assert np.quantile(result.ensemble.apply(chi2), 0.8) < 2.5


@pytest.fixture(scope="module")
def layered():
    return sound([10, 200, 200], appraise=appraise(24))


def test_members_of_a_sounding_fit_by_the_full_simulation(layered):
    result, chi2 = layered
    median, most = np.quantile(result.ensemble.apply(chi2), [0.5, 0.8])
    assert median < 1.5 and most < 4.5 and not result.ensemble.notes


def test_an_executor_gives_the_same_members(layered):
    distributed = pytest.importorskip("distributed")
    options = {"processes": False, "n_workers": 1, "dashboard_address": None}
    with distributed.Client(**options) as client:
        result = sound([10, 200, 200], appraise=appraise(24, executor=client))[0]
        assert sum(client.run(lambda dask_worker: dask_worker.state.executed_count).values()) >= 6
    assert_allclose(result.ensemble.models, layered[0].ensemble.models, atol=1e-8)


def test_a_failing_executor_loses_nothing(line):
    executor = ThreadPoolExecutor()
    executor.shutdown()
    with pytest.warns(UserWarning, match="drawn here"):
        result = invert(appraise=appraise(executor=executor))
    assert_array_equal(result.ensemble.models, line.ensemble.models)


class Warped(LinearSimulation):
    """Linear for a small roughness of the model, and then less and less so."""

    strength = 0.0

    def dpred(self, m=None, f=None):
        return super().dpred(m, f) + self.strength * np.sum(np.diff(m)[20:] ** 2)


def warped(strength, **options):
    parts = LINE.parts()
    simulation = Warped(G=LINE.G, model_map=maps.IdentityMap(LINE.mesh))
    simulation.survey, simulation.strength = parts["simulation"].survey, 0.0

    class Switch(gm.Appraise):
        def _conclude(self, *parts):
            simulation.strength = strength
            return super()._conclude(*parts)

    switch = Switch(48, checks=48, verbose=False, **options)
    start = np.zeros(30)
    return gm.invert(simulation, parts["data"], LINE.mesh, start, appraise=switch, verbose=False)


def test_a_linearisation_that_does_not_hold_is_noted_and_refining_helps():
    rough, refined = warped(110).ensemble, warped(110, refine=True).ensemble
    assert "the linearisation does not hold" in rough.notes[0] and rough.notes[0] in repr(rough)
    assert np.median(refined.chi2) < np.median(rough.chi2)


def test_members_that_cannot_be_simulated_count_as_not_fitting(line):
    class Fragile(gm.Appraise):
        def _conclude(self, descent, report):
            def fields(model):
                if not np.array_equal(model, report.model):
                    raise RuntimeError("singular")
                return LINE.G @ model

            descent.solver.objective.misfits[0].simulation.fields = fields
            return super()._conclude(descent, report)

    ensemble = invert(appraise=Fragile(verbose=False)).ensemble
    assert np.isinf(ensemble.chi2).sum() == 3 and "3 did not fit" in ensemble.notes[0]
    assert_allclose(ensemble.models, line.ensemble.models)


@pytest.mark.parametrize("error", [KeyboardInterrupt, MemoryError])
def test_an_appraisal_that_ends_early_keeps_the_model(line, monkeypatch, error):
    def draw(batch):
        raise error

    monkeypatch.setattr(members, "draw", draw)
    with pytest.warns(UserWarning, match="no ensemble"):
        result = invert()
    assert result.ensemble is None
    assert_array_equal(result.model, line.model)


def test_an_interrupted_run_is_not_appraised():
    class CtrlC(InversionDirective):
        def endIter(self):
            raise KeyboardInterrupt

    with pytest.warns(UserWarning, match="interrupted"):
        assert invert(directives=[CtrlC()]).ensemble is None


def test_a_run_that_did_not_converge_says_so_in_its_ensemble(tmp_path, capsys):
    with warnings.catch_warnings(action="ignore"):
        result = invert(max_iterations=1, verbose=True)
    printed = capsys.readouterr()
    assert not printed.err and "did not converge, so" in printed.out
    result.save(tmp_path / "result.npz")
    assert gm.Result.load(tmp_path / "result.npz").ensemble.notes == result.ensemble.notes


def test_the_ensemble_is_saved_and_drawn(line, tmp_path):
    line.save(tmp_path / "result.npz")
    loaded = gm.Result.load(tmp_path / "result.npz")
    np.testing.assert_equal(vars(loaded.ensemble), vars(line.ensemble))
    figure = loaded.plot()
    high, _, low = figure.axes[0].patches[1].get_data()
    assert_allclose((low, high), line.ensemble.interval(0.9))
    plt.close(figure)


@pytest.mark.parametrize(
    ("call", "error", "message"),
    [
        (lambda: gm.Appraise(0), ValueError, "members"),
        (lambda: gm.Appraise(seed=-1), ValueError, "seed"),
        (lambda: gm.Appraise(executor=2), TypeError, "executor"),
        (lambda: invert(appraise=100), TypeError, "True, False or"),
        (lambda: invert(directives=[gm.Appraise()]), ValueError, "two Appraise"),
        (lambda: gm.Appraise().validate([]), ValueError, "IRLS"),
    ],
)
def test_bad_input_is_named(call, error, message):
    with pytest.raises(error, match=message):
        call()
