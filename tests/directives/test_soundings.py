"""Nonlinear problems with relative errors: far starts, dropouts and wrong signs."""

import numpy as np
import pytest
from discretize import TensorMesh
from simpeg import Data, directives, maps, optimization
from simpeg.electromagnetics import time_domain as tdem
from simpeg.simulation import BaseSimulation
from simpeg.survey import BaseRx, BaseSrc, BaseSurvey
from small_problems import Iterates, run

import gmeasures as gm

MESH = TensorMesh([3 * 1.12 ** np.arange(20)])
TRUTH = np.log(np.where(abs(MESH.cell_centers - 40) < 15, 8.0, 30.0))
LEVEL = np.full(MESH.n_cells, np.log(20))


def central_loop():
    coil = tdem.receivers.PointMagneticFluxTimeDerivative(
        [0, 0, 0], np.geomspace(1e-5, 5e-3, 28), "z"
    )
    survey = tdem.Survey([tdem.sources.CircularLoop([coil], radius=25)])
    return gm.LayeredTEMSimulation(MESH, survey, rhoMap=maps.ExpMap(MESH))


class Quadrature(BaseSimulation):
    """x / (1 + x²) of x, a frequency times a mean conductivity. Like an EM coil's, it peaks."""

    def __init__(self):
        super().__init__(survey=BaseSurvey([BaseSrc([BaseRx(np.zeros((16, 1)))])]))
        reach = np.geomspace(5, 150, 16)[:, None]
        frequency = 50 / reach
        self.kernel = frequency * np.exp(-MESH.cell_centers / reach) * MESH.h[0] / reach

    def fields(self, m):
        return self.kernel @ np.exp(-m)

    def dpred(self, m, f=None):
        return self.fields(m) / (1 + self.fields(m) ** 2)

    def getJ(self, m, f=None):
        x = self.fields(m)[:, None]
        return (x**2 - 1) / (1 + x**2) ** 2 * self.kernel * np.exp(-m)

    def Jvec(self, m, v, f=None):
        return self.getJ(m) @ v

    def Jtvec(self, m, v, f=None):
        return v @ self.getJ(m)


def observe(simulation, factors=1.0, seed=0):
    clean = simulation.dpred(TRUTH)
    observed = factors * clean * np.random.default_rng(seed).normal(1, 0.03, clean.size)
    return Data(simulation.survey, dobs=observed, relative_error=0.03)


def invert(simulation, data, start=LEVEL, **keywords):
    return gm.invert(simulation, data, MESH, start, verbose=False, **keywords)


@pytest.mark.parametrize(
    "make, factor", [(central_loop, 100), (central_loop, 0.01), (Quadrature, 0.01)]
)
def test_a_start_that_is_far_off_leads_to_the_same_model(make, factor):
    simulation, start = make(), LEVEL + np.log(factor)
    data = observe(simulation)
    near, far = (invert(simulation, data, m, reference_model=LEVEL) for m in (LEVEL, start))
    assert far.converged and not far.outliers.any() and np.all(start == LEVEL + np.log(factor))
    assert np.abs(far.model - near.model).mean() < 0.15
    assert len(far.history["beta"]) <= len(near.history["beta"]) + 1


def test_the_level_keeps_to_the_bounds():
    simulation, seen = central_loop(), []
    data, fields = observe(simulation), simulation.fields
    simulation.fields = lambda m: seen.append(m.copy()) or fields(m)
    result = invert(simulation, data, LEVEL + 4, lower=np.log(5), upper=8)
    assert result.converged and np.min(seen) >= np.log(5) and np.max(seen) <= 8


@pytest.mark.filterwarnings("ignore:The inversion did not converge")
def test_a_limit_on_steps_holds_for_the_level_too():
    simulation, iterates = central_loop(), Iterates()
    misfit = gm.HuberDataMisfit(observe(simulation), simulation)
    opt = gm.ReweightedGaussNewton(maxStep=0.5, maxIter=2)
    run(misfit, gm.EkblomRegularization(MESH), opt, LEVEL + 4, [gm.IRLS(verbose=False), iterates])
    assert np.abs(np.diff(iterates.models, axis=0)).max() == pytest.approx(0.5)


def test_a_levelled_run_resumes_on_the_same_path(tmp_path):
    simulation = central_loop()
    data, start = observe(simulation), LEVEL + 4

    def checked(**keywords):
        saving = [gm.Checkpoint(tmp_path / "run.npz")]
        return invert(simulation, data, start, directives=saving, **keywords)

    with pytest.warns(UserWarning, match="not settled after 2"):
        checked(max_iterations=2)
    resumed, straight = checked(), invert(simulation, data, start)
    np.testing.assert_array_equal(resumed.model, straight.model)
    np.testing.assert_array_equal(resumed.history["change"], straight.history["change"])


@pytest.mark.parametrize("gates", [[10, 11], [4, 19], [7, 8, 20]])
def test_readings_that_are_far_too_small_do_not_bear_each_other_out(gates):
    simulation, factors = central_loop(), np.ones(28)
    factors[gates] = 0.04
    result = invert(simulation, observe(simulation, factors))
    assert result.converged and result.noise_scale <= 1
    assert np.flatnonzero(result.outliers).tolist() == gates
    assert np.abs(result.model - TRUTH)[:14].mean() < 0.2


def test_a_wave_that_no_ground_explains_is_not_taken_for_noise():
    simulation = Quadrature()
    data = observe(simulation, np.exp(0.5 * np.sin(np.arange(16) / 1.8)) * 12)
    with pytest.warns(UserWarning, match="too smooth for noise"):
        result = invert(simulation, data)
    assert result.reason is gm.Reason.PATTERNED and "sign" not in result.status


def test_errors_that_are_only_too_small_are_still_noise():
    simulation = central_loop()
    data = observe(simulation)
    data.relative_error = 0.003
    result = invert(simulation, data)
    assert result.reason is gm.Reason.NOISIER and 6 < result.noise_scale < 13


def test_the_wrong_sign_is_pointed_out():
    simulation = central_loop()
    with pytest.warns(UserWarning, match="check the sign convention"):
        assert not invert(simulation, observe(simulation, -1.0)).converged


@pytest.mark.parametrize("make", [gm.LBFGS, optimization.InexactGaussNewton])
def test_a_slow_optimizer_does_not_stop_short_of_the_model(make):
    simulation = central_loop()
    misfit, errors = gm.HuberDataMisfit(observe(simulation), simulation), []
    for opt in gm.ReweightedGaussNewton(), make():
        irls, reg = gm.IRLS(verbose=False), gm.EkblomRegularization(MESH, reference_model=LEVEL)
        weights = directives.UpdateSensitivityWeights(every_iteration=False)
        errors.append(np.abs(run(misfit, reg, opt, LEVEL, [weights, irls]) - TRUTH).mean())
        assert irls.report.converged
    assert errors[1] < 1.5 * errors[0]
