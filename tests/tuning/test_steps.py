import numpy as np
import pytest
from numpy.testing import assert_allclose

from gmeasures.tuning import steps
from gmeasures.tuning.noise import noise_scale


def test_the_ladder_leaves_out_its_end():
    assert_allclose(steps.ladder(27, 1), [27, 9, 3])
    assert steps.ladder(1, 9.5) == [1, 3, 9] and steps.ladder(2, 2) == []
    assert len(steps.ladder(1, np.inf)) == 50


def test_a_target_is_sought_less_exactly_late_in_a_run_and_far_from_its_end():
    assert [steps.tolerance(k) for k in (0, 30, 1000)] == pytest.approx([0.01, 0.03, 0.06])
    assert [steps.tolerance(0, way) for way in (0.045, 0.055, 9)] == [0.01, 0.055, 0.2]


def test_the_sizes_are_the_misfit_and_the_scatter_of_each_set():
    residuals, sets = np.r_[1.0, -1, 1, 5, -5], [np.arange(3), np.arange(3, 5)]
    one = noise_scale(np.ones(3))
    assert_allclose(steps.misfit_sizes(7.0, residuals, sets), [7, one, 5 * one])


@pytest.mark.parametrize(
    ("length", "linear", "fall"), [(1, False, 0.3), (1, True, 0.15), (0.25, False, 0.3**0.5)]
)
def test_a_step_goes_too_far_if_any_size_falls_further_than_is_trusted(length, linear, fall):
    before = np.r_[10.0, 2]
    assert steps.is_far(before, before * [1, 0.99 * fall], length, linear)
    assert not steps.is_far(before, before * 1.01 * fall, length, linear)


def test_two_fits_are_alike_if_every_residual_is():
    ours = np.r_[0.0, 0, 0, 1, -2, 30]
    room = 0.1 * (abs(ours) + 2)
    assert steps.alike(ours, ours - 0.99 * room)
    assert not any(steps.alike(ours, ours + 1.01 * room * one) for one in np.eye(6))
    assert steps.alike(0 * ours, 0 * ours) and not steps.alike(0 * ours, 1e-3 * ours)
