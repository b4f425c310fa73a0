"""Data that span decades, so that a uniform start misses most of them many times over."""

import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose, assert_array_equal
from simpeg import Data
from simpeg.electromagnetics.static import resistivity as dc
from simpeg.inverse_problem import BaseInvProblem

import gmeasures as gm
from gmeasures.field.problems.dc import dc_problem
from gmeasures.field.problems.swaps import electrodes_of
from gmeasures.optimization import ratios
from gmeasures.optimization.solver import Solver


def test_it_is_the_logarithm_and_so_the_difference_near_the_datum():
    sizes, factors = np.array([40.0, -40, 40, 40, 40]), np.array([1.001, 1.9, 20, 200, 0.25])
    residuals, gains = ratios.residuals(sizes * (factors - 1), sizes)
    assert_allclose(residuals, sizes * np.log(factors), rtol=0.005)
    assert_allclose([residuals[0], gains[0]], [0.04, 1], rtol=0.002)


def test_a_datum_without_a_size_keeps_its_difference():
    assert_array_equal(ratios.residuals(np.array([7.0]), np.zeros(1)), [[7], [1]])


def test_the_gains_are_the_derivatives_through_zero():
    sizes, differences = np.full(801, -25.0), np.linspace(-100, 100, 801)
    above, below = (ratios.residuals(differences + h, sizes)[0] for h in (1e-6, -1e-6))
    assert_allclose(ratios.residuals(differences, sizes)[1], (above - below) / 2e-6, rtol=1e-5)


def conductive_basement(seed=0):
    """1 Ω m under a dipping cover of 300 Ω m."""
    return over(lambda x, z: np.where(-z < 4 + 0.08 * x.clip(0, 90), 300, 1), seed)


def over(resistivity, seed=0):
    """Dipole-dipole readings with 3 % of noise, and a start that suits the median one."""
    places, sources = np.c_[np.arange(16) * 6.0, np.zeros(16)], []
    for a in range(13):
        m = np.arange(a + 2, min(a + 10, 15))
        receiver = dc.receivers.Dipole(places[m], places[m + 1])
        sources.append(dc.sources.Dipole([receiver], *places[a : a + 2]))
    data = Data(dc.Survey(sources))
    data.dobs = np.ones(data.nD)
    line, fine = (dc_problem(data, depth=35, cell_size=size) for size in (3, 1.5))
    clean = fine.simulation.dpred(np.log(resistivity(*fine.mesh.cell_centers.T)))
    data.dobs = clean * (1 + 0.03 * np.random.default_rng(seed).standard_normal(data.nD))
    data.standard_deviation = 0.03 * abs(data.dobs)
    start = np.zeros(line.mesh.n_cells)
    start += np.median(np.log(clean / line.simulation.dpred(start)))
    return line.simulation, data, line.mesh, start


@pytest.mark.parametrize("seed", range(2))
def test_the_largest_readings_over_a_strong_contrast_are_fitted_and_not_blamed(seed):
    result = gm.invert(*conductive_basement(seed), verbose=False)
    assert result.converged and result.chi2 < 1.5 and not result.outliers.any()


def test_a_strong_body_is_not_taken_for_a_bad_electrode():
    parts = over(lambda x, z: np.where(np.hypot((x - 30) / 12, (z + 6.5) / 6) < 1, 1, 300))
    result = gm.invert(*parts, groups=electrodes_of(parts[1])[1], verbose=False)
    assert result.converged and not result.suspect_groups and result.chi2 < 1.5


@pytest.mark.filterwarnings("ignore:The inversion did not converge")
def test_a_run_that_is_halted_far_off_reports_differences_and_resumes(tmp_path):
    def invert(**options):
        return gm.invert(*conductive_basement(), verbose=False, **options)

    data, path = conductive_basement()[1], tmp_path / "run.npz"
    part = invert(directives=[gm.Checkpoint(path)], max_iterations=1)
    assert np.max(part.predicted / data.dobs) > 3
    assert_allclose(part.residuals, (part.predicted - data.dobs) / data.standard_deviation)
    assert_allclose(part.history["chi2"][-1], part.chi2)
    assert np.isfinite(part.coverage).all()
    assert_allclose(invert(directives=[gm.Checkpoint(path)]).model, invert().model, atol=1e-6)


def solver_at_start(mixed=False):
    simulation, data, mesh, start = conductive_basement()
    misfit = gm.GeneralDataMisfit(data, simulation, measure=gm.Huber(2.0))
    if mixed:
        misfit.W = misfit.W @ sp.diags([1.0, 0.1], [0, 1], (data.nD, data.nD))
    reg = gm.GeneralRegularization(mesh, smoothness=gm.L2(), reference_model=start)
    problem = BaseInvProblem(misfit, reg, gm.ReweightedGaussNewton(), print_version=False)
    problem.phi_d = problem.phi_m = 0.0
    solver = Solver(problem, start)
    solver.move_to(start)
    return solver


def test_the_sensitivities_and_the_gradient_are_those_of_the_ratios():
    solver = solver_at_start()
    objective, start = solver.objective, solver.start
    plain = solver.sensitivity.times(step := np.random.default_rng(0).random(start.size))
    solver.set_by_ratio(objective.comparable(objective.at(start)))
    seen, slope = solver.sensitivity.times(step), objective(start, True, False)[1] @ step
    above, below = (objective.at(start + h * step).residuals for h in (1e-4, -1e-4))
    assert_allclose(seen, (above - below) / 2e-4, rtol=1e-3)
    assert not np.allclose(seen, plain, rtol=0.5)
    above, below = (objective(start + h * step, False, False) for h in (1e-4, -1e-4))
    assert slope == pytest.approx((above - below) / 2e-4, rel=1e-3)


def test_data_that_are_mixed_by_their_weighting_have_no_ratio():
    solver = solver_at_start(mixed=True)
    assert not solver.objective.comparable(solver.objective.at(solver.start)).any()
