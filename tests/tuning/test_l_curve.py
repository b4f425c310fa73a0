"""The L-curve of a damped least-squares problem, which is known in closed form."""

import numpy as np
import pytest

from gmeasures.tuning.l_curve import sharpest, trace

VALUES = np.geomspace(1, 1e-8, 60)


def curve(noise=1e-3, rest=0.0):
    def excess(beta):
        data = np.hypot(VALUES**1.25, noise)
        misfit = np.sum((beta / (VALUES**2 + beta) * data) ** 2) + rest
        return misfit, beta * np.sum((VALUES / (VALUES**2 + beta) * data) ** 2)

    return excess


def corner_of(excess):
    """Where the curvature is greatest, by differences on a fine grid."""
    betas = np.geomspace(1e-12, 1e2, 1000)
    misfit, model = np.transpose([excess(beta) for beta in betas])
    dx, dy = np.gradient(np.log([misfit, model / betas]), axis=1)
    return betas[np.argmax((dx * np.gradient(dy) - dy * np.gradient(dx)) / np.hypot(dx, dy) ** 3)]


def never(beta):
    return False


def always(beta):
    return True


@pytest.mark.parametrize("start", [1e-9, 1e-5, 3e-3, 10])
@pytest.mark.parametrize("noise", [1e-2, 1e-3])
def test_the_corner_is_found_from_either_side_with_few_points_beyond_it(noise, start):
    excess = curve(noise)
    betas, true = trace(start, excess, never, never, never), corner_of(excess)
    assert start in betas and np.allclose(np.diff(np.log2(betas)), -1)
    beta, found = sharpest(betas, excess)
    assert found and 1 / 1.5 < beta / true < 1.5
    assert betas[0] <= max(start, 1e4 * true) and (start < true or true / 40 < betas[-1])


def test_the_trace_waits_at_a_beta_that_is_far_but_not_once_the_curve_bends():
    excess = curve()
    assert trace(16.0, excess, lambda beta: beta < 1.5, never, never) == 1
    true = corner_of(excess)
    assert len(trace(16.0, excess, lambda beta: beta < 2 * true, never, never)) > 15


def angled(angles):
    """A curve with these angles at β = 1, 1/2, ..., and the nearest one beyond them."""

    def excess(beta):
        angle = np.interp(-np.log2(beta), np.arange(len(angles)), angles)
        return beta**0.5, beta**0.5 * np.tan(angle)

    return excess


def test_a_straight_curve_has_no_corner_and_is_given_up():
    excess = angled([0.7])
    betas = trace(1.0, excess, never, never, always)
    assert len(betas) == 80 and betas.index(1) == 40 and not sharpest(betas, excess)[1]
    assert trace(1.0, excess, never, lambda beta: beta > 3, never)[0] == 4


@pytest.mark.parametrize(("angle", "count"), [(1.39, 40), (1.41, 4)])
def test_a_curve_that_heads_straight_down_ends_where_the_data_are_interpolated(angle, count):
    assert (
        len(trace(1.0, angled([1.3, 1.3, 1.3, angle]), never, always, lambda beta: beta < 0.2))
        == count
    )


@pytest.mark.parametrize(
    ("angles", "count"),
    [
        ([1, 1, 0.65], 5),
        ([1, 1, 0.75], 40),
        ([0.5, 0.5, 0.3], 5),
        ([1, 0.6], 4),
        ([1, 1, 0.65, 0.45, 0.3], 7),
        ([0.4, 0.4, 1, 1, 0.6], 7),
    ],
)
def test_the_trace_ends_two_points_after_the_curve_has_lost_a_third_of_its_angle(angles, count):
    betas = trace(1.0, angled(angles), never, always, never)
    assert len(betas) - betas.index(1) == count


@pytest.mark.parametrize(
    ("angles", "index"),
    [
        ([1, 0.5, 0.4, 0.4], 0),
        ([1, 0.9, 0.6, 0.3, 0.3], 2),
        ([1, 1, 1, 0.5], 3),
        ([1, 0.8, 0.4, 0.4], 1),
        ([1, 1, 0.6, 0.4], 2),
    ],
)
def test_the_sharpest_point_may_be_at_either_end(angles, index):
    betas = list(0.5 ** np.arange(len(angles)))
    assert sharpest(betas, angled(angles)) == (betas[index], True)
