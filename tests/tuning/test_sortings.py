from itertools import product

import numpy as np
import pytest
from scipy import stats

from gmeasures.tuning import sortings
from gmeasures.tuning.evidence import evidence_of_misfit, fit
from gmeasures.tuning.sortings import Climb, log_probability

from .test_judging import STATED, smooth


def prior_of(bad):
    return sortings._log_prior(bad.size, bad.sum(), np.sum(bad[1:] & bad[:-1]))


def test_a_run_is_likelier_than_as_many_single_outliers_and_none_likelier_than_either():
    run, single = (np.isin(np.arange(40), places) for places in ([7, 8, 9], [7, 19, 31]))
    assert prior_of(np.zeros(40, bool)) > prior_of(run) > prior_of(single) + 2


def test_a_run_counts_as_one_only_if_it_errs_one_way():
    scores = []
    for signs in [1, 1, 1], [1, -1, 1]:
        picture, good = smooth()[0], ~np.isin(np.arange(60), [20, 21, 22])
        picture.anomaly[~good] += 500 * np.array(signs)
        scores.append(log_probability(fit(picture, good, STATED), good))
    gain = sortings._log_prior(60, 3, 2) - sortings._log_prior(60, 3, 0)
    assert scores[0] - scores[1] == pytest.approx(gain, abs=0.05)


def test_a_wild_reading_is_drawn_from_a_cauchy_distribution():
    picture, good = smooth()[0], np.arange(60) != 30
    picture.anomaly[30] += 40
    account = fit(picture, good, STATED)
    error, variance = (
        part(account.ridge)[30] for part in (account.patterns.residuals, account.patterns.variances)
    )
    wild = stats.cauchy.logpdf(error, scale=np.sqrt(100 + variance)) + np.log(2 * np.pi) / 2
    expected = account.log_evidence + wild + prior_of(~good)
    assert log_probability(account, good) == pytest.approx(expected)


def test_every_move_gains_what_a_fresh_factorisation_says():
    picture, ridge = smooth(24)[0], 0.01
    picture.anomaly[[5, 6, 15]] += [12, 9, -14]
    climb = Climb(fit(picture, np.ones(24, bool), STATED), ridge, STATED)

    def score(bad):
        covariance = picture.signal @ picture.signal.T / ridge + np.diag(1 + 15.0**2 * bad)
        energy = picture.anomaly @ np.linalg.solve(covariance, picture.anomaly)
        price = np.linalg.slogdet(covariance)[1] / 2
        return evidence_of_misfit(energy, 24, STATED) - price + prior_of(bad)

    bad = np.zeros(24, bool)
    gains = climb._gains(sortings._moved(climb._precision, bad, np.array([6, 7])), bad)
    assert np.isfinite(gains).sum() > 100
    for more, first in product(range(6), range(24)):
        other = bad ^ np.isin(np.arange(24), np.arange(first, first + more + 1))
        if first + more >= 24 or other.sum() > 0.3 * 24:
            assert gains[more, first] == -np.inf
        else:
            assert gains[more, first] == pytest.approx(score(other) - score(bad), abs=1e-3)


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize("blamed", [[], [15, 16, 20, 21]])
def test_a_run_that_bears_itself_out_is_found_and_its_neighbours_cleared(seed, blamed):
    picture = smooth(40, seed=seed)[0]
    picture.anomaly[17:20] += [9, 14, 10]
    climb = Climb(fit(picture, np.ones(40, bool), STATED), 1 / 20**2, STATED)
    good = climb.start_from(~np.isin(np.arange(40), blamed))
    assert np.flatnonzero(~good).tolist() == [17, 18, 19]


def test_good_data_between_two_outliers_are_cleared_when_no_runs_are_expected():
    picture = smooth(40)[0]
    picture.anomaly[[17, 19]] += 12
    climb = Climb(fit(picture, np.ones(40, bool), STATED), 1 / 20**2, STATED)
    good = climb.start_from(~np.isin(np.arange(40), [17, 18, 19]), in_runs=False)
    assert np.flatnonzero(~good).tolist() == [17, 19]
