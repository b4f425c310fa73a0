"""A linear problem, studied at its true model with errors that are known."""

import numpy as np
import pytest
import scipy.sparse as sp
from discretize import TensorMesh
from numpy.testing import assert_allclose
from simpeg import maps
from simpeg.inverse_problem import BaseInvProblem
from simpeg.simulation import LinearSimulation
from small_problems import blurred

import gmeasures as gm
from gmeasures.appraisal import evidence
from gmeasures.appraisal import study as module
from gmeasures.appraisal.study import LEVELS, Simulations, Study
from gmeasures.optimization.solver import Solver

LINE = blurred(TensorMesh([12]), n_data=60)
RESIDUALS = LINE.G @ LINE.true - LINE.dobs


def studied(problem=LINE, noise=1.0, doubt=True, model=None, mapping=None, **settings):
    """The study and its posteriors."""
    misfit = gm.GeneralDataMisfit(**problem.parts(mapping), measure=gm.L2())
    reg = gm.GeneralRegularization(problem.mesh, reference_model=0 * problem.true)
    model = problem.true if model is None else model
    solver = Solver(BaseInvProblem(3 * misfit, reg, gm.ReweightedGaussNewton(**settings)), model)
    study = Study(solver, model, np.broadcast_to(noise, len(problem.G)), 5.0, doubt)
    return study, study.posteriors(np.random.default_rng(0))


def information(posteriors):
    return posteriors[0].data.rows.T @ posteriors[0].data.rows


def test_the_data_are_weighted_by_their_noise_and_the_bounds_become_limits_of_a_step():
    noise = np.r_[np.inf, np.full(59, 3.0)]
    _, posteriors = studied(noise=noise, doubt=False, lower=-1, upper=4)
    data, G = posteriors[0].data, LINE.G[1:] / 3
    assert_allclose(information(posteriors), G.T @ G)
    assert_allclose(data.rows.T @ data.target, -G.T @ RESIDUALS[1:] / 3)
    assert_allclose([data.lower, data.upper], [-1 - LINE.true, 4 - LINE.true])
    assert data.count == 59 and posteriors[0].prior.strength == pytest.approx(5 / (3 * 9))


@pytest.mark.parametrize(("alike", "noise"), [(0.2, 0.5), (0.4, 0.5), (0.4, 2.0)])
def test_correlation_inflates_the_variance_that_the_residuals_show(alike, noise, monkeypatch):
    monkeypatch.setattr(evidence, "correlation", lambda *_: alike)
    study, posteriors = studied(noise=noise)
    shown = min(np.mean(RESIDUALS**2) / noise**2, 1)
    factor = 1 - shown + shown * (1 + alike) / (1 - alike)
    assert_allclose(information(posteriors), LINE.G.T @ LINE.G / noise**2 / factor)
    assert bool(study.notes) == (factor > 2)
    sizes = posteriors[0].doubt.absorbed.sizes  # as stated or as found, whichever is larger
    assert_allclose(sizes * noise * np.sqrt(factor), max(noise, 1))


def test_at_worst_all_of_the_noise_lies_where_the_model_can_follow(monkeypatch):
    monkeypatch.setattr(evidence, "correlation", lambda *_: 0.8)
    problem = blurred(TensorMesh([12]), n_data=12, width=0.05)
    factor = problem.G.T @ problem.G / 0.1**2 / information(studied(problem, noise=0.1)[1])
    assert 1 < factor[0, 0] < 2  # and not 9


def test_doubt_is_greater_the_less_the_data_can_show():
    for noise, least, most in (0.01, 1.5 / 12, 1.5 / 10), (30, 0.2, 0.5), (1e5, 0.5, 1):
        added = [1 + p.doubt.level for p in studied(noise=noise)[1]] / np.add(1, LEVELS) - 1
        assert np.ptp(added) < 1e-12 and least <= added[0] <= most
    assert list(LEVELS) == sorted(LEVELS) and (LEVELS[0], LEVELS[-1]) == (0, 1)


@pytest.mark.parametrize(("width", "ranks"), [(0.3, [128]), (0.033, [192, 288])])
def test_the_sketch_grows_only_until_the_members_fit(width, ranks):
    problem = blurred(TensorMesh([24, 24]), n_data=500, width=width, gain=30)
    study, posteriors = studied(problem)
    assert len(posteriors[0].data.rows) in ranks
    mean, offsets = posteriors[2].draw(5, np.random.default_rng(0))
    assert max(study.check(iter(problem.true + (mean + offsets).T))) < 2


def test_a_step_is_simulated_in_the_terms_of_the_rows():
    study, posteriors = studied(noise=2.0)
    step = np.arange(12.0)
    assert_allclose(study.change()(step), posteriors[0].data.rows @ step)
    spare = Simulations([LINE.parts()["simulation"]])
    assert_allclose(study.change(spare)(step), posteriors[0].data.rows @ step)
    assert np.isnan(study.change(lambda model: 1 / 0)(step)).all()
    assert study.bend(posteriors[-1], np.random.default_rng(0)) is None and study.linear


def test_data_that_are_linear_in_a_property_bend_with_its_logarithm(monkeypatch):
    rates, best = [], module.best_bend
    monkeypatch.setattr(module, "best_bend", lambda *a: rates.append(a[-1]) or best(*a))
    mapping = maps.ExpMap(LINE.mesh) * maps.LinearMap(sp.csr_matrix(2 * np.eye(12)))
    problem = blurred(LINE.mesh, n_data=60, background=1.0)
    study, posteriors = studied(problem, model=np.log(problem.true) / 2, mapping=mapping)
    assert_allclose(study.bend(posteriors[-1], np.random.default_rng(0)), 2)
    assert not study.linear and np.allclose(rates, 2)


@pytest.mark.parametrize(("noise", "allowed"), [(0.5, 3), (1, 3), (2, 12)])
def test_members_are_noted_if_they_fit_three_times_worse_than_the_noise(noise, allowed):
    def off(chi2):
        """A model with this misfit: every datum is 60 times the mean."""
        shift = np.sqrt(chi2 - RESIDUALS.var()) - RESIDUALS.mean()
        return LINE.true + shift / 60

    assert np.mean(RESIDUALS**2) < 1.1
    study, posteriors = studied(noise=noise, doubt=False)
    study.bend(posteriors[-1], np.random.default_rng(0))
    assert study.check(map(off, [0.95 * allowed])) == pytest.approx([0.95 * allowed])
    assert not study.notes
    study.check(map(off, allowed * np.r_[0.9, 0.9, 1.6]))
    assert "Of 3 members checked with the full simulation, 1 did not" in study.notes[0]
    assert f"up to {1.6 * allowed:.3g}): they are held back by a bound" in study.notes[0]


@pytest.mark.parametrize(("error", "linear"), [(0.03, True), (0.033, False)])
def test_a_simulation_is_linear_if_it_departs_by_a_thousandth_of_the_noise(error, linear):
    study, posteriors = studied(blurred(LINE.mesh, n_data=6), doubt=False)
    change = study.change()
    study.change = lambda: lambda step: change(step) + error
    study.bend(posteriors[-1], np.random.default_rng(0))
    assert study.linear is linear


def test_members_may_fit_as_badly_as_the_model_does():
    study, posteriors = studied(doubt=False, model=LINE.true + 5 / 60)
    study.bend(posteriors[-1], np.random.default_rng(0))
    study.check(iter([LINE.true + 8 / 60]))
    assert not study.notes
    study.check(iter([LINE.true + 9.5 / 60]))
    assert study.notes


def test_the_simulation_is_left_at_the_model():
    study = studied(doubt=False)[0]
    study.check(iter([LINE.true + 1e-3]))
    assert np.array_equal(study._objective.misfits[0].simulation.model, LINE.true)


def test_two_data_sets_are_laid_end_to_end_and_an_outlier_has_no_errors_to_absorb():
    misfit = gm.HuberDataMisfit(**LINE.parts()) + gm.HuberDataMisfit(**LINE.parts())
    reg = gm.GeneralRegularization(LINE.mesh, reference_model=0 * LINE.true)
    solver = Solver(BaseInvProblem(misfit, reg, gm.ReweightedGaussNewton()), LINE.true)
    study = Study(solver, LINE.true, np.r_[np.ones(119), np.inf], 5.0, True)
    sizes = study.posteriors(np.random.default_rng(0))[0].doubt.absorbed.sizes
    assert sizes[:119].all() and sizes[119] == 0


def test_without_a_stored_matrix_the_sketch_at_most_doubles(monkeypatch):
    monkeypatch.setattr(LinearSimulation, "store_sensitivities", "forward_only", raising=False)
    monkeypatch.setattr(LinearSimulation, "getJ", None)
    posteriors = studied(blurred(TensorMesh([16, 16]), n_data=250, width=0.02))[1]
    assert len(posteriors[0].data.rows) == 2 * 64
