import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, stats

from gmeasures.tuning.evidence import Picture, Trust, allow_for_correlation, fit

STATED, UNKNOWN = Trust(stated=True, least=0.5), Trust(stated=False, least=0.0)
RNG, ALL = np.random.default_rng(0), np.ones(60, bool)
SIGNAL = np.exp(-(((np.linspace(0, 1, 60)[:, None] - np.linspace(0, 1, 25)) / 0.15) ** 2))
TRUTH, WHITE = SIGNAL @ RNG.normal(0, 20, 25), RNG.standard_normal(60)


@pytest.mark.parametrize("correlation", [0.0, 0.5])
def test_the_fit_is_that_of_the_dense_gaussian(correlation):
    picture, good = Picture(SIGNAL, TRUTH + 3 * WHITE), np.arange(60) % 7 > 0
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
    assert_allclose(found.patterns.residuals(found.ridge), picture.anomaly - mean, atol=1e-6)
    assert_allclose(found.patterns.variances(found.ridge), np.diag(signal @ posterior @ signal.T))
    assert found.freedom == pytest.approx(np.trace(posterior @ weighted @ signal[good]))


def noise_alone(anomaly):
    return Picture(np.zeros((len(anomaly), 2)), anomaly)


@pytest.mark.parametrize("span", [(0.5, 1), (1.1, 3)])
def test_stated_errors_fall_only_to_convincing_evidence_and_larger_ones_need_more(span):
    def lead(size):
        densities = stats.norm.logpdf(size, scale=[size, 1])
        return 60 * (densities[0] - densities[1]) - 2 * np.log(max(size, 1)) - 2.5

    edge = optimize.brentq(lead, *span)
    for size, stands in (edge**0.98, True), (edge**1.02, False):
        picture = noise_alone(size * (-1.0) ** np.arange(60))
        assert fit(picture, ALL, STATED).noise == pytest.approx(1 if stands else size)
        free = fit(picture, ALL, UNKNOWN)
        assert free.noise == pytest.approx(size)
        assert fit(picture, ALL, STATED).unbiased == pytest.approx(free.log_evidence)


def test_the_noise_is_measured_only_with_data_to_spare():
    sizes = np.geomspace(1, 1e-3, 20)
    found = fit(Picture(np.diag(sizes), sizes), ALL[:20], UNKNOWN)
    assert 14.5 < found.freedom <= 15 and found.unbiased == found.log_evidence


@pytest.mark.parametrize(("size", "background"), [(300, 1), (1, 1e4), (0, 1e4)])
def test_the_ridge_is_found_however_strong_the_signal_or_the_background(size, background):
    signal = np.c_[np.full(60, background), SIGNAL]
    found = fit(Picture(signal, size * TRUTH + WHITE), ALL, UNKNOWN)
    assert found.noise == pytest.approx(1, rel=0.25)
    assert 0.3 < found.ridge * (20 * size) ** 2 < 3 if size else found.freedom < 1.5


def test_the_strongest_ridge_leaves_a_tenth_of_the_second_pattern():
    signal = np.eye(60, 3) * [50, 3, 1e-9]
    assert fit(Picture(signal, WHITE * (np.arange(60) > 2)), ALL, UNKNOWN).ridge == 10 * 3**2


def drifting(size, alike):
    lags = abs(np.subtract.outer(*[np.arange(60)] * 2))
    return noise_alone(size * np.linalg.cholesky(alike**lags) @ WHITE)


@pytest.mark.parametrize("size", [0.2, 3.0])
@pytest.mark.parametrize("trust", [STATED, UNKNOWN])
def test_correlation_is_accepted_on_convincing_evidence_and_hides_some_of_the_errors(size, trust):
    def shared(picture):
        return allow_for_correlation(fit(picture, ALL, trust), ALL, trust)

    def lead(alike):
        fits = [fit(drifting(size, alike), ALL, UNKNOWN, c) for c in (0.5, 0)]
        return fits[0].log_evidence - fits[1].log_evidence - 2.5

    edge = optimize.brentq(lead, 0, 0.9)
    assert shared(drifting(size, edge - 0.005)) is None
    found = shared(picture := drifting(size, edge + 0.005))
    free = max(fit(picture, ALL, UNKNOWN, 0.5).noise, trust.least)
    assert found.noise == pytest.approx(1.3 * free if trust.stated and free < 1 else free)


def test_errors_of_the_stated_size_are_not_asked_about_correlation():
    white = fit(drifting(1.0, 0.6), ALL, STATED)
    assert white.noise == 1 and allow_for_correlation(white, ALL, STATED) is None
