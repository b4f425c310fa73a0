"""The linearised problem against SimPEG's own sums, dense algebra and refits.

A line search hides a wrong curvature from every test of a whole run, so these look at one step.
"""

from types import SimpleNamespace

import numpy as np
import pytest
import scipy.optimize
import scipy.sparse as sp
from discretize import TensorMesh
from numpy.testing import assert_allclose, assert_array_equal
from simpeg import maps
from simpeg.inverse_problem import BaseInvProblem
from simpeg.regularization import CrossGradient, WeightedLeastSquares
from small_problems import blurred

import gmeasures as gm
from gmeasures.optimization.bounds import bounded_step, free_cells
from gmeasures.optimization.objective import Objective
from gmeasures.optimization.solver import Solver

BETA = 30.0


def solver_at(model, dmis, reg, **options):
    opt = gm.ReweightedGaussNewton(**options)
    inverse = BaseInvProblem(dmis, reg, opt, beta=BETA, print_version=False)
    inverse.phi_d = inverse.phi_m = np.nan
    solver = Solver(inverse, model)
    solver.move_to(model)
    solver.sharpen()
    return solver


def mixture(shape=(8, 8)):
    """Two data sets, and every kind of model term, each with a multiplier of its own."""
    first, second = (blurred(TensorMesh(list(shape)), 12 + k, seed=k) for k in (0, 1))
    mesh, rng, soft = first.mesh, np.random.default_rng(0), gm.Ekblom(1, 2.0)
    dmis = 3 * gm.GeneralDataMisfit(**first.parts(), measure=gm.Ekblom(1, 20.0))
    dmis = dmis + 0.5 * gm.GeneralDataMisfit(**second.parts(), measure=gm.L2())
    common = {"reference_model": rng.normal(size=mesh.n_cells)}
    reg = 2 * gm.GeneralRegularization(mesh, soft, soft, gradient_type="total", **common)
    reg = reg + 5 * WeightedLeastSquares(mesh, **common)
    reg = reg + 0.7 * gm.WaveletRegularization(mesh, measure=soft, **common)
    return dmis, reg, 0.3 * rng.normal(size=mesh.n_cells), rng


def differences(function, model, h=1e-5):
    steps = h * np.eye(model.size)
    return np.array([function(model + step) - function(model - step) for step in steps]) / (2 * h)


def dense(curvature):
    identity = np.eye(curvature.sparse.shape[0])
    a = curvature.sensitivity.times(identity)
    return a.T @ (curvature.data[:, None] * a) + [curvature.model_times(v) for v in identity]


def test_value_gradient_and_curvatures_are_those_of_the_objective():
    dmis, reg, start, rng = mixture()
    total, problem = dmis + BETA * reg, solver_at(start, dmis, reg).problem
    model = start + 0.1 * rng.normal(size=start.size)
    trial = problem.moved(problem.here(BETA), model)
    assert_allclose([trial.phi_d, trial.phi_m, trial.value], [f(model) for f in (dmis, reg, total)])
    assert_allclose(problem.gradient(trial), total.deriv(model))

    irls = [total.deriv2(model, v) for v in np.eye(model.size)]
    assert_allclose(dense(problem.expand(trial, "irls")[2]), irls, atol=1e-9)
    newton = differences(total.deriv, model)
    assert_allclose(dense(problem.expand(trial, "newton")[2]), newton, atol=1e-5)


def test_what_simpegs_optimizers_are_given_is_simpegs_own_sum():
    dmis, reg, model, rng = mixture()
    total, objective = dmis + BETA * reg, solver_at(model, dmis, reg).objective
    value, gradient, curvature = objective(model)
    v = rng.normal(size=model.size)
    assert value == pytest.approx(total(model))
    assert_allclose(gradient, total.deriv(model))
    assert_allclose(curvature @ v, total.deriv2(model, v))
    residuals = np.hstack([part.residual(model) for part in dmis.objfcts])
    assert_allclose(objective.true_residuals(objective.at(model)), residuals)
    assert_allclose(dmis._last_obj_vals, [part(model) for part in dmis.objfcts])


def test_damping_adds_one_quadratic_to_the_merit_the_gradient_and_the_curvature():
    dmis, reg, start, rng = mixture()
    solver = solver_at(start, dmis, reg)
    problem, step = solver.problem, 0.1 * rng.normal(size=start.size)
    trial = problem.moved(problem.here(BETA), start + step)
    _, gradient, curvature = problem.expand(trial, "irls")
    solver.damping = 3.0
    _, damped_gradient, damped_curvature = problem.expand(trial, "irls")
    added = 3.0 * problem.stiffness
    assert_allclose(dense(damped_curvature) - dense(curvature), np.diag(added), atol=1e-8)
    assert_allclose(damped_gradient - gradient, added * step)
    assert problem._merit(trial) - trial.value == pytest.approx(added @ step**2 / 2)


def test_a_bounds_map_adds_the_curvature_that_gauss_newton_leaves_out():
    problem, mapping = blurred(TensorMesh([12]), 9), gm.BoundsMap(np.full(12, -1.0), 2.0)
    dmis = gm.GeneralDataMisfit(**problem.parts(mapping), measure=gm.L2())
    reg = gm.GeneralRegularization(problem.mesh, mapping=mapping, reference_model=0.0)
    total, model = dmis + BETA * reg, np.random.default_rng(0).normal(size=12)
    left_out = differences(total.deriv, model) - [total.deriv2(model, v) for v in np.eye(12)]
    restraint = solver_at(model, dmis, reg).problem._restraint(BETA)
    assert_allclose(restraint, abs(left_out.diagonal()), rtol=1e-5)


def test_progress_is_measured_from_the_least_values_and_without_gross_outliers():
    problem, measure = blurred(TensorMesh([12]), 5), gm.Ekblom(1, 3.0)
    problem.dobs[:] = [4, -4, 4, 4, 1e6]
    dmis = gm.GeneralDataMisfit(**problem.parts(), measure=measure)
    reg = gm.GeneralRegularization(problem.mesh, measure, measure, reference_model=4.0)
    linearized = solver_at(np.zeros(12), dmis, reg).problem
    expected = 4 * (5 - 3) + np.hypot(10 * 4, 3) - 3, BETA * (5 - 3)
    assert_allclose(linearized.excess(linearized.here(BETA)), expected)


def squares(shape, n_data, **options):
    """A least-squares problem, its solver, and the Hessian of Φ/2."""
    problem = blurred(TensorMesh(list(shape)), n_data)
    dmis = gm.GeneralDataMisfit(**problem.parts(), measure=gm.L2())
    reg = gm.GeneralRegularization(problem.mesh, reference_model=0.0)
    start = np.full(problem.true.size, 0.1)
    hessian = problem.G.T @ problem.G + BETA * reg.deriv2(start).toarray() / 2
    return problem, solver_at(start, dmis, reg, **options), hessian


@pytest.mark.parametrize("shape, n_data", [((30,), 12), ((30,), 50), ((18, 17), 40)])
def test_one_newton_step_solves_least_squares(shape, n_data):
    problem, solver, hessian = squares(shape, n_data)
    here = solver.problem.here(BETA)
    trial, promise = solver.problem.improve(here)
    assert_allclose(trial.model, np.linalg.solve(hessian, problem.G.T @ problem.dobs), atol=1e-5)
    assert_allclose(trial.residuals, problem.G @ trial.model - problem.dobs, atol=1e-9)
    assert promise == pytest.approx(here.value - trial.value, rel=1e-5)


@pytest.mark.parametrize("shape, n_data", [((30,), 12), ((30,), 50), ((18, 17), 40)])
def test_leaving_a_datum_out_gives_what_a_refit_gives(shape, n_data):
    problem, solver, hessian = squares(shape, n_data)
    G, d, trial = problem.G, problem.dobs, solver.problem.solve(BETA)
    refits = [
        g @ np.linalg.solve(hessian - np.outer(g, g), G.T @ d - g * datum) - datum
        for g, datum in zip(G, d, strict=True)
    ]
    assert_allclose(trial.leverages, np.diag(G @ np.linalg.solve(hessian, G.T)), rtol=1e-4)
    assert_allclose(trial.left_out, refits, rtol=1e-3)


@pytest.mark.parametrize("budget", [2e9, 3e5])
def test_a_sketch_grows_until_the_newton_step_is_good(budget):
    problem = blurred(TensorMesh([24, 22]), 420, width=0.03)
    dmis = gm.GeneralDataMisfit(**problem.parts(), measure=gm.L2())
    start = np.zeros(problem.true.size)
    solver = solver_at(start, dmis, gm.GeneralRegularization(problem.mesh), memory_budget=budget)
    _, gradient, curvature = solver.problem.expand(solver.problem.here(BETA), "irls")
    step, seen = solver.newton(curvature, np.ones(start.size, bool), -gradient)
    hessian = dense(curvature)
    best = np.linalg.solve(hessian, -gradient)
    assert (step - best) @ hessian @ (step - best) < 0.1 * best @ hessian @ best
    assert_allclose(seen, problem.G @ step, atol=1e-9)


def test_the_first_guess_is_the_best_point_on_its_line():
    problem, solver, _ = squares((30,), 12)
    guess = solver.first_guess()
    change, before = problem.G @ (guess - solver.start), problem.G @ solver.start - problem.dobs
    assert change @ before == pytest.approx(-change @ change) and change.any()


def test_the_first_guess_descends_along_the_gradient_over_the_column_lengths():
    problem, solver, _ = squares((30,), 40)
    G, step = problem.G, solver.first_guess() - solver.start
    direction = G.T @ (problem.dobs - G @ solver.start) / np.linalg.norm(G, axis=0)
    assert_allclose(step / np.linalg.norm(step), direction / np.linalg.norm(direction))


@pytest.mark.parametrize("mapping, linear", [(None, True), (maps.ExpMap(nP=12), False)])
@pytest.mark.parametrize("length", [0.01, 10])
def test_sensitivities_are_kept_only_if_they_foresaw_the_data(mapping, linear, length):
    problem, start = blurred(TensorMesh([12]), 9), np.full(12, 0.1)
    dmis = gm.GeneralDataMisfit(**problem.parts(mapping), measure=gm.L2())
    solver = solver_at(start, dmis, gm.GeneralRegularization(problem.mesh))
    before = solver.sensitivity
    solver.move_to(start + length * problem.true)
    assert solver.linear == linear
    assert (solver.sensitivity is before) == linear


def test_a_change_of_model_is_relative_to_its_structure_and_not_its_level():
    _, solver, _ = squares((30,), 12)
    structure = 5 * np.cos(np.arange(30))
    structure -= structure.mean()
    change = solver.change(solver.start + structure, solver.start + 0.75 * structure)
    assert change == pytest.approx(0.25)


@pytest.mark.parametrize(
    "delivered, before, after",
    [(9, 6, 2), (7, 6, 6), (4, 0, 3), (4, 6, 12), (-1, 6, 24), (-90, 0, 10)],
)
def test_damping_follows_what_a_step_delivered_of_its_promise(delivered, before, after):
    _, solver, _ = squares((30,), 12)
    step = np.full(30, solver.problem.stiffness.sum() ** -0.5)  # Σ stiffness δ² = 1
    solver.damping = before
    solver.adapt_damping(step, 10.0, delivered)
    assert solver.damping == pytest.approx(after)


def test_a_failed_primal_dual_step_is_taken_again_by_plain_irls(monkeypatch):
    dmis, reg, start, _ = mixture()
    problem = solver_at(start, dmis, reg).problem
    trial = problem.improve(problem.here(BETA))[0]
    failures = [(np.zeros(start.size), np.zeros(dmis.objfcts[0].nD + dmis.objfcts[1].nD), 1.0)]
    monkeypatch.setattr(
        "gmeasures.optimization.linearized.bounded_step",
        lambda *args: failures.pop() if failures else bounded_step(*args),
    )
    _, gradient, curvature = problem.expand(trial, "irls")
    expected = trial.model - np.linalg.solve(dense(curvature), gradient)
    assert_allclose(problem.improve(trial)[0].model, expected, atol=1e-8)


def test_data_set_aside_lose_their_weight_in_a_robust_misfit_alone():
    dmis, reg, model, _ = mixture()
    objective, aside = solver_at(model, dmis, reg).objective, np.arange(25) % 3 == 0
    with objective.without(aside):
        robust, plain = objective.data_penalties()
    assert_allclose(robust.weights, np.where(aside[:12], 0, 3))
    assert_allclose(plain.weights, 0.5)
    assert_allclose(objective.data_penalties()[0].weights, 3)


def test_a_dummy_value_is_pulled_in_on_its_own_side():
    problem, start = blurred(TensorMesh([12]), 5), np.full(12, 0.1)
    problem.dobs[:] = problem.G @ start - [4, -4, 4, 1e30, -1e12]
    dmis = gm.GeneralDataMisfit(**problem.parts(), measure=gm.Huber(1.5))
    objective = solver_at(start, dmis, gm.GeneralRegularization(problem.mesh)).objective
    assert_allclose(objective.at(start).residuals, [4, -4, 4, 4e6, -4e6])


def test_a_cell_is_held_only_while_it_is_pressed_against_a_bound():
    limits = SimpleNamespace(lower=np.zeros(6), upper=np.ones(6))
    model, gradient = np.array([0, 0, 1, 1, 0.5, 0.5]), np.array([1, -1, 1, -1, 1, -1])
    assert_array_equal(free_cells(limits, model, gradient), [0, 1, 1, 0, 1, 1])


def bounded(upper):
    problem, solver, hessian = squares((30,), 12, lower=0.0, upper=upper)
    _, gradient, curvature = solver.problem.expand(solver.problem.here(BETA), "irls")
    return problem.G, solver, 2 * hessian, gradient, curvature


def test_a_step_is_braked_by_the_bound_that_it_heads_for():
    _, solver, hessian, gradient, curvature = bounded(upper=0.6)
    braked = hessian + np.diag(abs(gradient) / np.where(gradient > 0, 2 * 0.1, 2 * 0.5))
    promise = bounded_step(solver, solver.start, gradient, curvature)[2]
    assert promise == pytest.approx(gradient @ np.linalg.solve(braked, gradient) / 2)


@pytest.mark.parametrize("cell, spoilt", [(10, False), (12, True), (13, True)])
def test_a_step_is_solved_again_only_if_clipping_spoils_it(cell, spoilt):
    """A stiff valley that runs out through a bound: a clipped step may climb its side."""
    G, solver, hessian, _, curvature = bounded(upper=np.inf)
    model = np.where(np.arange(30) == cell, 1e-3, 50.0)
    gradient = np.where(np.arange(30) == 15, 5.0, 0.0)
    aim = np.linalg.solve(hessian, -gradient)
    gradient *= -np.sign(aim[cell])
    step, seen, _ = bounded_step(solver, model, gradient, curvature)
    braked = hessian + np.diag(np.where(gradient > 0, gradient / (2 * model), 0))
    root = np.linalg.cholesky(braked)
    target = np.linalg.solve(root, -gradient)
    best = scipy.optimize.lsq_linear(root.T, target, (-model, np.inf), "bvls").x
    assert best[cell] == -1e-3
    clipped = np.maximum(np.linalg.solve(braked, -gradient), -model)
    assert_allclose(step, best if spoilt else clipped, atol=1e-6)
    assert_allclose(seen, G @ step, atol=1e-9)


def test_the_cross_gradient_has_its_true_curvature_where_the_gradients_are_parallel():
    problem = blurred(TensorMesh([5, 4]))
    wires = maps.Wires(("a", 20), ("b", 20))
    dmis = gm.HuberDataMisfit(**problem.parts(wires.a))
    coupling = CrossGradient(problem.mesh, wires)
    inverse = BaseInvProblem(dmis, coupling, gm.ReweightedGaussNewton(), print_version=False)
    ((_, term),) = Objective(inverse).model_terms()
    a = np.random.default_rng(0).normal(size=20)
    model = np.r_[a, 2 - 3 * a]
    expected = differences(coupling.deriv, model)
    assert sp.issparse(hessian := term.deriv2(model))
    assert_allclose(hessian.toarray(), expected, atol=1e-6 * abs(expected).max())
