"""Features of SimPEG that a plug-in could misread."""

import pickle

import numpy as np
import pytest
import scipy.sparse as sp
from discretize import TensorMesh
from simpeg import directives as sd
from simpeg import maps, meta
from simpeg import optimization as so
from simpeg.data import Data
from simpeg.data_misfit import L2DataMisfit
from simpeg.inverse_problem import BaseInvProblem
from simpeg.inversion import BaseInversion
from simpeg.potential_fields import gravity, magnetics
from simpeg.regularization import WeightedLeastSquares
from simpeg.simulation import LinearSimulation
from simpeg.survey import BaseRx, BaseSrc, BaseSurvey
from small_problems import blurred, run

import gmeasures as gm
from gmeasures.optimization.objective import Objective
from gmeasures.optimization.sensitivity import Sensitivity

BOX = TensorMesh([[(10, 6)], [(10, 6)], [(10, 3)]], "CCN")
STATIONS = np.array([(x, y, 5.0) for x in range(-25, 26, 10) for y in range(-25, 26, 10)])
LINE = blurred(TensorMesh([12]), n_data=20)

pytestmark = pytest.mark.filterwarnings("ignore:The MetaSimulation", "ignore:.*splu")


def survey_of(*counts):
    return BaseSurvey([BaseSrc([BaseRx(np.zeros((count, 1)))]) for count in counts])


def sensitivity(misfit, model):
    reg = WeightedLeastSquares(TensorMesh([model.size]))
    return Sensitivity(Objective(BaseInvProblem(misfit, reg, so.Minimize())), model, 1e9)


def column_lengths(misfit, model):
    columns = [misfit.W @ misfit.simulation.Jvec(model, v) for v in np.eye(model.size)]
    return np.linalg.norm(columns, axis=1)


def test_magnetic_amplitudes_invert():
    receivers = [magnetics.Point(STATIONS, components=["bx", "by", "bz"])]
    survey = magnetics.Survey(magnetics.UniformBackgroundField(receivers, 5e4, 60, 10))
    simulation = magnetics.Simulation3DIntegral(
        BOX, survey=survey, chiMap=maps.IdentityMap(BOX), is_amplitude_data=True
    )
    true = 0.05 * (np.abs(BOX.cell_centers - [0, 0, -15]) < [10, 10, 5]).all(axis=1)
    observed = simulation.dpred(true) + np.random.default_rng(0).normal(size=36)
    data, start = Data(survey_of(36), observed, standard_deviation=1.0), np.full(108, 1e-4)
    result = gm.invert(
        simulation, data, BOX, start, lower=0, sensitivity_weighting=True, verbose=False
    )
    assert result.converged and np.mean((simulation.dpred(result.model) - observed) ** 2) < 2
    assert true[result.model.argmax()] > 0

    misfit = gm.HuberDataMisfit(data, simulation, per_source=True)
    stored = sensitivity(misfit, true + start)
    assert stored.is_stored
    np.testing.assert_allclose(stored.column_norms(), column_lengths(misfit, true + start), 1e-4)
    with pytest.raises(ValueError, match="108 values.*has 36"):
        gm.HuberDataMisfit(Data(survey, np.ones(108), standard_deviation=1.0), simulation)


def test_a_simulation_of_ones_own_may_predict_fewer_data_than_its_survey_has():
    class Differences(LinearSimulation):
        def dpred(self, m=None, f=None):
            return np.diff(self.G @ m)

    simulation = Differences(G=LINE.G, model_map=maps.IdentityMap())
    data = Data(survey_of(19), np.diff(LINE.dobs), standard_deviation=1.0)
    misfit = gm.GeneralDataMisfit(data, simulation, gm.L2())
    assert misfit(LINE.true) == pytest.approx(L2DataMisfit(data, simulation)(LINE.true))
    with pytest.raises(ValueError, match="20 values.*has 19"):
        gm.invert(simulation, LINE.parts()["data"], LINE.mesh, np.zeros(12))


@pytest.mark.parametrize("base", [L2DataMisfit, gm.HuberDataMisfit])
def test_a_misfits_own_residual_is_used(base):
    class Wrapped(base):
        def residual(self, m, f=None):
            return (super().residual(m, f=f) + 180) % 360 - 180

        def deriv(self, m, f=None):
            return super().deriv(m, f=f)

    def solve(kind, turns):
        parts, irls = LINE.parts(), gm.IRLS(beta=1.0, verbose=False)
        parts["data"].dobs = LINE.dobs + 360 * turns
        reg = WeightedLeastSquares(LINE.mesh)
        run(kind(**parts), reg, gm.ReweightedGaussNewton(), np.zeros(12), [irls])
        return np.r_[irls.report.model, irls.report.residuals]

    np.testing.assert_allclose(solve(Wrapped, np.arange(20) % 3 - 1), solve(base, 0), atol=1e-6)


def test_a_residual_with_another_derivative_is_refused():
    class Doubled(L2DataMisfit):
        def residual(self, m, f=None):
            return 2 * super().residual(m, f=f)

        def deriv(self, m, f=None):
            return 2 * super().deriv(m, f=f)

    reg = WeightedLeastSquares(LINE.mesh)
    with pytest.raises(TypeError, match="Doubled.*Transform the data in the simulation"):
        run(Doubled(**LINE.parts()), reg, gm.ReweightedGaussNewton(), np.zeros(12))


def test_coverage_through_a_map_from_layers_to_cells():
    survey = gravity.Survey(gravity.SourceField([gravity.Point(STATIONS, components="gz")]))
    simulation = gravity.Simulation3DIntegral(
        BOX, survey=survey, rhoMap=maps.SurjectVertical1D(BOX)
    )
    data = Data(survey, simulation.dpred(np.array([0.1, 0.5, 0.2])), standard_deviation=1e-3)
    result = gm.invert(simulation, data, TensorMesh([3]), np.zeros(3), beta=1.0, verbose=False)
    expected = column_lengths(L2DataMisfit(data, simulation), result.model)
    np.testing.assert_allclose(result.coverage, expected, rtol=1e-4)


@pytest.mark.parametrize("form", [np.array, sp.csr_matrix])
@pytest.mark.parametrize("mixed_cells", [False, True])
@pytest.mark.parametrize("mixed_data", [False, True])
def test_column_lengths_for_any_map_and_weighting(form, mixed_cells, mixed_data):
    parts = LINE.parts(maps.LinearMap(sp.diags([2.0, -1.0 * mixed_cells], [0, 1], (12, 12))))
    parts["simulation"].G = form(LINE.G)
    misfit = gm.HuberDataMisfit(**parts)
    misfit.W = sp.diags([np.arange(1.0, 21), -3.0 * mixed_data], [0, -1], (20, 20), "csr")
    stored = sensitivity(misfit, LINE.true)
    assert stored.is_stored
    np.testing.assert_allclose(stored.column_norms(), column_lengths(misfit, LINE.true))


def with_sources(*counts):
    simulation = LinearSimulation(G=np.eye(sum(counts), 12), model_map=maps.IdentityMap(nP=12))
    simulation.survey = survey_of(*counts)
    return simulation


def check_sources(simulation, counts):
    observed = np.arange(1.0, sum(counts) + 1)
    data = Data(simulation.survey, observed, standard_deviation=1.0)
    misfit = gm.HuberDataMisfit(data, simulation, c=1.0, per_source=True)
    lengths = [np.linalg.norm(part) for part in np.split(observed, np.cumsum(counts)[:-1])]
    assert misfit(np.zeros(12)) == pytest.approx(np.sum(2 * np.array(lengths) - 1))


def test_per_source_looks_inside_meta_simulations():
    two = [maps.IdentityMap(nP=12)] * 2
    inner = meta.MetaSimulation([with_sources(2, 3), with_sources(1, 4, 2)], two)
    check_sources(inner, [2, 3, 1, 4, 2])
    check_sources(meta.MetaSimulation([with_sources(3, 1), inner], two), [3, 1, 2, 3, 1, 4, 2])
    check_sources(meta.SumMetaSimulation([with_sources(2, 3), with_sources(2, 3)], two), [2, 3])
    check_sources(meta.RepeatedSimulation(with_sources(2, 3), two), [2, 3, 2, 3])


def test_per_source_asks_the_workers_of_a_dask_simulation():
    distributed = pytest.importorskip("distributed")
    options = {"host": "127.0.0.1", "protocol": "tcp", "dashboard_address": None}
    with distributed.Client(n_workers=1, processes=False, **options) as client:
        parts = [with_sources(2, 3), with_sources(1, 4)], [maps.IdentityMap(nP=12) for _ in "ab"]
        check_sources(meta.DaskMetaSimulation(*parts, client), [2, 3, 1, 4])


@pytest.mark.parametrize("shape", [[12], [4, 3], [3, 2, 2]])
def test_estimated_alphas_scale_every_axis_of_a_total_gradient_alike(shape):
    def estimated(ratio):
        reg = gm.EkblomRegularization(TensorMesh(shape), gradient_type="total", alpha_s=1, **stated)
        listed = [sd.AlphasSmoothEstimate_ByEig(ratio, n_pw_iter=100, random_seed=0)]
        run(L2DataMisfit(**LINE.parts()), reg, so.Minimize(maxIter=0), np.zeros(12), listed)
        return reg

    stated = dict(zip(["alpha_x", "alpha_y", "alpha_z"][: len(shape)], [1, 1, 0.5], strict=False))
    reg = estimated(7.0)
    small, total = (np.linalg.norm(t.deriv2(np.zeros(12)).toarray(), 2) for t in reg.objfcts[:2])
    factors = [getattr(reg, name) / alpha for name, alpha in stated.items()]
    assert factors == pytest.approx([7 * small / total] * len(shape), rel=0.01)
    assert not any(reg.multipliers[2:])


@pytest.mark.parametrize(
    "kind", [sd.AlphasSmoothEstimate_ByEig, sd.ScalingMultipleDataMisfits_ByEig]
)
def test_a_checkpoint_refuses_random_weights_and_resumes_seeded_ones(kind, tmp_path):
    def script(seed, iterations):
        misfit = gm.HuberDataMisfit(**LINE.parts(), c=0.1) + gm.HuberDataMisfit(**LINE.parts())
        listed = [gm.Checkpoint(tmp_path / "run.npz"), kind(random_seed=seed)]
        opt = gm.ReweightedGaussNewton(maxIter=iterations)
        return run(misfit, gm.EkblomRegularization(LINE.mesh), opt, np.zeros(12), listed, 50)

    with pytest.raises(ValueError, match=f"{kind.__name__}.*random_seed=0"):
        script(None, 1)
    assert not any(tmp_path.iterdir())
    with pytest.warns(UserWarning, match="did not converge"):
        script(0, 1)
    resumed = script(0, 50)
    (tmp_path / "run.npz").unlink()
    np.testing.assert_allclose(resumed, script(0, 50), atol=1e-8)


def test_a_cooled_run_that_ended_at_its_limit_goes_on_as_an_unbroken_one(tmp_path):
    def script(iterations, *more):
        opt, reg = so.SteepestDescent(maxIter=iterations, tolF=0), WeightedLeastSquares(LINE.mesh)
        listed = [sd.BetaSchedule(coolingFactor=8, coolingRate=2), *more]
        return run(L2DataMisfit(**LINE.parts()), reg, opt, np.zeros(12), listed, beta=100.0)

    script(2, gm.Checkpoint(tmp_path / "run.npz"))
    np.testing.assert_allclose(script(4, gm.Checkpoint(tmp_path / "run.npz")), script(4))


def test_simpeg_is_left_as_it_is():
    cloudpickle = pytest.importorskip("cloudpickle")
    pickle.dumps(gm.ReweightedGaussNewton())
    assert b"gmeasures" not in cloudpickle.dumps(so.ProjectedGNCG(cg_rtol=1e-3))


def assembled(ours):
    reg = (gm.EkblomRegularization if ours == "reg" else WeightedLeastSquares)(LINE.mesh)
    opt = (gm.LBFGS if ours == "opt" else so.SteepestDescent)(maxIter=1)
    listed = [gm.AdaptiveStepLimit()] if ours == "directive" else []
    inversion = BaseInversion(BaseInvProblem(L2DataMisfit(**LINE.parts()), reg, opt), listed)
    return {"reg": reg, "opt": opt, "directive": listed}[ours], inversion


@pytest.mark.parametrize("ours", ["reg", "opt", "directive"])
@pytest.mark.filterwarnings("ignore:.*converge")
def test_one_part_of_ours_lets_a_stock_inversion_pickle_again_and_again(ours, monkeypatch):
    monkeypatch.setattr("gc.collect", int)  # SimPEG would spend seconds there
    part, inversion = assembled(ours)
    twins = [pickle.loads(pickle.dumps((part, inversion)))[1]]
    twins.append(pickle.loads(pickle.dumps(pickle.loads(pickle.dumps(assembled(ours)[1])))))
    for twin in twins:
        assert twin.opt.printers == inversion.opt.printers
        np.testing.assert_array_equal(twin.run(np.zeros(12)), inversion.run(np.zeros(12)))


def test_a_pickle_that_names_simpegs_lambdas_through_us_opens():
    content = b"\x80\x04cgmeasures._simpeg\n_LAMBDAS.StoppingCriteria_iteration_left\n."
    assert pickle.loads(content) is so.StoppingCriteria.iteration["left"]


def test_forward_only_needs_choclo_as_the_docs_say():
    survey = gravity.Survey(gravity.SourceField([gravity.Point(STATIONS[:2], components="gz")]))
    simulation = gravity.Simulation3DIntegral(
        BOX, survey=survey, rhoMap=maps.IdentityMap(BOX), store_sensitivities="forward_only"
    )
    data = Data(survey, np.ones(2), standard_deviation=1.0)
    with pytest.raises(NotImplementedError, match="choclo"):
        gm.invert(simulation, data, BOX, np.zeros(108), verbose=False)
