import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from gmeasures.tuning.evidence import Picture, Trust, fit
from gmeasures.tuning.judging import judge

STATED, UNKNOWN = Trust(stated=True, least=0.5), Trust(stated=False, least=0.0)


def smooth(count=60, noise=1.0, seed=0, width=0.15, size=20.0):
    """A Gaussian signal that varies slowly along the data, and its sum with noise."""
    rng, x = np.random.default_rng(seed), np.linspace(0, 1, count)
    signal = np.exp(-(((x[:, None] - np.linspace(0, 1, 25)) / width) ** 2))
    truth = signal @ rng.normal(0, size, 25)
    return Picture(signal, truth + rng.normal(0, noise, count)), truth


def judged(picture, trust=STATED, robust=True):
    return judge(picture, picture.anomaly, trust, robust)


@pytest.mark.parametrize("correlation", [0.0, 0.5])
def test_the_fit_is_that_of_the_dense_gaussian(correlation):
    picture, good = smooth(noise=3)[0], np.arange(60) % 7 > 0
    found, signal, count = fit(picture, good, UNKNOWN, correlation), picture.signal, good.sum()
    errors = correlation ** abs(np.subtract.outer(np.arange(count), np.arange(count)))

    def log_evidence(noise, ridge):
        covariance = noise**2 * (errors + signal[good] @ signal[good].T / ridge)
        return stats.multivariate_normal(cov=covariance).logpdf(picture.anomaly[good])

    best = log_evidence(found.noise, found.ridge)
    assert found.log_evidence == pytest.approx(best + count / 2 * np.log(2 * np.pi))
    for noise, ridge in (1.1, 1), (0.9, 1), (1, 1.5), (1, 0.67):
        assert log_evidence(noise * found.noise, ridge * found.ridge) < best
    weighted = np.linalg.solve(errors, signal[good]).T
    posterior = np.linalg.inv(weighted @ signal[good] + found.ridge * np.eye(25))
    mean = signal @ posterior @ weighted @ picture.anomaly[good]
    assert_allclose(found.residuals(found.ridge), picture.anomaly - mean, atol=1e-6)
    assert_allclose(found.variances(found.ridge), np.diag(signal @ posterior @ signal.T))
    assert found.freedom == pytest.approx(np.trace(posterior @ weighted @ signal[good]))


@pytest.mark.parametrize("noise, found", [(1, 1), (1.08, 1), (2.5, 2.5), (0.6, 0.6), (0.1, 0.5)])
def test_stated_errors_stand_unless_refuted(noise, found):
    verdict = judged(smooth(150, noise)[0])
    assert verdict.noise == pytest.approx(found, rel=0.12 if found == noise != 1 else 0)
    assert not verdict.outliers.any() and not verdict.correlated


def test_the_expected_misfit_is_that_of_the_truth():
    gaps = []
    for seed in range(30):
        picture, truth = smooth(seed=seed)
        verdict = judged(picture)
        actual = np.sum((picture.anomaly - truth)[verdict.heeded] ** 2)
        gaps.append((actual - verdict.expected) / (verdict.expected - verdict.closest))
    assert abs(np.mean(gaps)) < 0.25


def test_correlated_errors_are_told_from_white_ones():
    picture, truth = smooth(400)
    white = np.random.default_rng(1).normal(size=402)
    shared = Picture(picture.signal, truth + 0.7 * (white[2:] + white[1:-1] + white[:-2]) / 3**0.5)
    verdict = judged(shared)
    assert verdict.correlated and verdict.noise == 1


@pytest.mark.parametrize("seed", range(5))
@pytest.mark.parametrize("noise", [1, 2.5])
def test_scattered_and_clustered_outliers_are_found_and_no_others(seed, noise):
    picture, bad = smooth(noise=noise, seed=seed)[0], [4, 20, 21, 22, 23, 41, 50]
    picture.anomaly[bad] += noise * np.array([-12, 15, 25, 10, 18, 1e5, -9])
    verdict = judged(picture)
    assert np.flatnonzero(verdict.outliers).tolist() == bad
    assert verdict.noise == pytest.approx(noise, rel=0.3)


def test_one_outlier_among_few_does_not_hide_by_raising_the_noise():
    picture = smooth(12, width=0.5)[0]
    picture.anomaly[5] += 12
    verdict = judged(picture)
    assert np.flatnonzero(verdict.outliers).tolist() == [5] and verdict.noise == 1


def test_data_that_nothing_else_checks_are_unchecked_and_not_outliers():
    signal = np.kron(np.eye(3), np.ones((2, 1))) + 0.3 * np.random.default_rng(0).random((6, 3))
    signal = np.c_[signal, np.eye(6) / 2]
    verdict = judged(Picture(signal, np.array([0, 0, 85.0, 60, 0, 0])))
    assert not verdict.outliers.any() and verdict.unchecked[2:4].all()


def test_least_squares_takes_outliers_for_noise_but_they_are_still_named():
    picture = smooth()[0]
    picture.anomaly[30] += 40
    verdict = judged(picture, robust=False)
    assert verdict.heeded.all() and verdict.noise > 4
    assert np.flatnonzero(verdict.outliers).tolist() == [30]


def test_without_stated_errors_the_units_do_not_matter():
    picture = smooth()[0]
    picture.anomaly[30] += 40
    one, other = (
        judged(Picture(k * picture.signal, k * picture.anomaly), UNKNOWN) for k in (1, 1e-4)
    )
    assert other.noise == pytest.approx(1e-4 * one.noise) and one.noise == pytest.approx(1, rel=0.3)
    assert other.outliers.tolist() == one.outliers.tolist() == (np.arange(60) == 30).tolist()
