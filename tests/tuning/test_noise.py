import numpy as np
import pytest
from scipy import stats

from gmeasures.tuning.noise import beyond_noise, core_variance, noise_scale, outlier_cut

GAUSSIAN = stats.norm.ppf((np.arange(2000) + 0.5) / 2000)


@pytest.mark.parametrize("wild", [0, 1000])
@pytest.mark.parametrize("size", [1e-3, 5])
def test_the_scale_is_that_of_the_gaussian_core(size, wild):
    residuals = size * np.r_[GAUSSIAN, np.geomspace(3.6, 1e4, wild)]
    assert noise_scale(residuals) == pytest.approx(size, rel=0.003)


def test_a_fit_through_half_of_the_data_leaves_a_scale_and_no_data_leave_none():
    assert noise_scale(np.r_[np.zeros(55), np.ones(45)]) > 0.6
    assert noise_scale(np.zeros(0)) == noise_scale(np.zeros(5)) == 0


def test_the_cut_is_passed_by_half_a_good_datum():
    assert 2 * stats.norm.sf(outlier_cut(10**4)) * 10**4 == pytest.approx(0.5)
    assert outlier_cut(0) == outlier_cut(20) == 3
    assert beyond_noise(np.r_[5.9, -6.1, 6.1], np.r_[2, 2, 3]).tolist() == [False, True, False]
    assert core_variance(1.7) == pytest.approx(stats.truncnorm(-1.7, 1.7).var())


@pytest.mark.parametrize(("tail", "kept"), [(3.5, 100), (3.6, 70)])
def test_the_core_reaches_three_deviations_of_a_first_guess(tail, kept):
    residuals = np.r_[np.ones(70), np.full(30, tail)]
    assert noise_scale(residuals) ** 2 * core_variance(3) == pytest.approx(
        np.mean(residuals[:kept] ** 2)
    )
