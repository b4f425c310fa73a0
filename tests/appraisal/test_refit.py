import cvxpy as cp
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from gmeasures.appraisal import refit as module
from gmeasures.appraisal.posterior import Observations
from gmeasures.appraisal.refit import bent, keep_mean, refit

RNG = np.random.default_rng(0)
ROWS, STEPS = 20 * RNG.random((6, 40)), RNG.normal(0.7, 1, (40, 5))


def observations(lower=-np.inf, upper=np.inf, count=1e-9, rows=ROWS):
    size = rows.shape[1]
    return Observations(rows, 0, count, np.full(size, lower), np.full(size, upper))


def nearest(rows, start, targets, variances, low, high):
    y = cp.Variable(start.shape)
    cost = cp.sum_squares(cp.multiply(variances**-0.5, y - start))
    problem = cp.Problem(
        cp.Minimize(cost + cp.sum_squares(rows @ y - targets)), [y >= low, y <= high]
    )
    problem.solve(solver="CLARABEL")
    return y.value


@pytest.mark.parametrize("strength", [0.01, 1])
def test_a_refit_is_the_nearest_fitting_step_within_the_bounds(strength, monkeypatch):
    monkeypatch.setattr(module, "_MOST_ITERATIONS", 10)  # which is enough for conjugate gradients
    rows, variances = strength * ROWS, np.mean(STEPS**2, axis=1, keepdims=True)
    best = nearest(rows, STEPS, rows @ STEPS, variances, 0, 2)
    assert_allclose(refit(observations(0.0, 2.0, rows=rows), STEPS, rows @ STEPS), best, atol=5e-3)


def test_without_bounds_one_iteration_is_exact(monkeypatch):
    monkeypatch.setattr(module, "_MOST_ITERATIONS", 1)
    rows, variances = ROWS / 100, np.mean(STEPS**2, axis=1, keepdims=True)
    best = nearest(rows, STEPS, rows @ STEPS + 1, variances, -1e3, 1e3)
    assert_allclose(refit(observations(rows=rows), STEPS, rows @ STEPS + 1), best, atol=1e-5)


def test_only_members_that_miss_their_data_are_moved():
    targets = ROWS @ STEPS + np.sqrt([0, 0.19, 0.21, 9, 0])
    moved = (refit(observations(count=6), STEPS, targets) != STEPS).any(axis=0)
    assert moved.tolist() == [False, False, True, True, False]


def test_members_that_lie_mostly_beyond_a_bound_come_to_fit():
    rng, x = np.random.default_rng(0), np.linspace(0, 1, 300)
    rows = 30 * np.exp(-(((x[::10, None] - x) / 0.03) ** 2))
    targets = rows @ (rng.random((300, 20)) * (abs(x - 0.5) < 0.2)[:, None])
    found = refit(observations(0.0, count=30, rows=rows), rng.normal(-1, 1, (300, 20)), targets)
    assert found.min() == 0 and np.median(np.mean((rows @ found - targets) ** 2, axis=0)) < 0.5


def test_a_refit_with_a_bend_is_the_nearest_in_what_the_data_feel():
    steps, rows, bend = STEPS / 2, ROWS / 30, np.repeat([-1.0, 0.0], 20)
    felt = np.r_[1 - np.exp(-steps[:20]), steps[20:]]
    slopes = np.r_[np.exp(-steps[:20]), np.ones((20, 5))]
    assert_allclose(bent(steps, bend), felt)
    variances = np.mean(steps**2, axis=1, keepdims=True) * slopes**2
    best = nearest(rows, felt, rows @ felt + 0.5, variances, -1e3, 1e3)
    found = refit(observations(rows=rows), steps, rows @ felt + 0.5, bend)
    assert_allclose(bent(found, bend), best, atol=1e-4)


def test_a_bend_moves_no_cell_far_nor_beyond_a_bound():
    data, steps = observations(-0.5, 9.0, rows=np.eye(1) * 1e3), np.full((1, 2), 0.1)
    found = refit(data, steps, np.array([[1e9, -1e9]]), np.r_[2.0])
    assert_allclose(found, [[0.1 + 1.5 / 2, -0.5]])
    assert np.isfinite(bent(np.array([[1e9, -1e9]]), np.r_[2.0])).all()
    assert_array_equal(bent(steps, None), steps)


def test_a_background_on_its_bound_gains_little_mass():
    data, offsets = observations(0.0), np.random.default_rng(0).standard_normal((40, 500))
    steps = np.c_[offsets, -offsets] + np.repeat([0, 9], 20)[:, None]
    cut = data.clip(keep_mean(data, steps))
    assert cut[:20].mean() < 0.1 and np.allclose(cut[20:], steps[20:])  # cut as they are, 0.4
    assert np.mean(cut[:20] > 0) == pytest.approx(1 / 6, abs=0.01)


def test_cells_that_leave_a_bound_do_not_make_a_step_overshoot(monkeypatch):
    monkeypatch.setattr(module, "_MOST_ITERATIONS", 1)
    rows, steps = np.array([[1.0, 10]]), np.array([[1.0, 1], [-1e-9, -99]])
    variances, limits = np.ones((2, 1)), (np.zeros((2, 1)), np.full((2, 1), np.inf))
    found = module._nearest(
        observations(rows=rows), steps, np.full((1, 2), 5.0), variances, *limits
    )
    assert_allclose(found, [[1 + 4 / 102, 3], [40 / 102, 0]], atol=1e-6)


def test_a_member_is_refitted_the_same_beside_one_that_takes_longer():
    data, variances = observations(0.0, count=6), np.ones((40, 1))
    limits, starts = (np.zeros((40, 1)), np.full((40, 1), np.inf)), STEPS[:, :2] + [9, -3]
    targets = ROWS @ abs(starts + 0.1)
    both = module._nearest(data, starts, targets, variances, *limits)
    assert np.sum((ROWS @ both - targets) ** 2, axis=0).max() < 2


def test_a_correction_that_makes_the_fit_worse_is_dropped(monkeypatch):
    monkeypatch.setattr(module, "_MOST_ITERATIONS", 1)
    monkeypatch.setattr(module, "_SECANT_STEPS", 0)
    rows, steps = np.array([[1.0, 10]]), np.array([[1.0], [-1e-9]])
    limits = np.zeros((2, 1)), np.full((2, 1), np.inf)
    found = module._nearest(observations(rows=rows), steps, np.array([[5.0]]), steps**0, *limits)
    assert found.tolist() == [[1], [0]]


@pytest.mark.parametrize(("weight", "shortened"), [(0.95, False), (1.05, True)])
def test_a_step_is_shortened_only_if_it_overshoots_by_half(weight, shortened, monkeypatch):
    monkeypatch.setattr(module, "_MOST_ITERATIONS", 1)
    data, steps = observations(rows=np.array([[1.0, weight]])), np.array([[1.0], [-1e-9]])
    limits = np.zeros((2, 1)), np.full((2, 1), np.inf)
    found = module._nearest(data, steps, np.array([[5.0]]), steps**0, *limits)
    assert found[0, 0] == pytest.approx(1 + 4 / (2 + shortened * weight**2))


def test_a_member_that_fits_is_left_alone_while_another_goes_on(monkeypatch):
    sizes, gram = [], module._inverse_gram
    monkeypatch.setattr(module, "_RESTARTS", range(30))
    monkeypatch.setattr(module, "_inverse_gram", lambda *a: sizes.append(a[1].sum()) or gram(*a))
    limits, starts = (np.zeros((40, 1)), np.full((40, 1), np.inf)), STEPS[:, :2] + [99, -3]
    data, targets = observations(0.0, count=6), ROWS @ abs(starts + 0.1)
    module._nearest(data, starts, targets, np.ones((40, 1)), *limits)
    assert sizes[0] >= 20 and all(size == round(size) < 40 for size in sizes[1:]) and sizes[1]
