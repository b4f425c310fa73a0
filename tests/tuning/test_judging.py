from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest
from scipy import stats

from gmeasures.tuning import judging
from gmeasures.tuning.evidence import Picture, Trust, fit
from gmeasures.tuning.judging import judge, likelier, patterns_needed

STATED, UNKNOWN = Trust(stated=True, least=0.5), Trust(stated=False, least=0.0)


def smooth(count=60, noise=1.0, seed=0, width=0.15, size=20.0):
    """A Gaussian signal that varies slowly along the data, and its sum with noise."""
    rng, x = np.random.default_rng(seed), np.linspace(0, 1, count)
    signal = np.exp(-(((x[:, None] - np.linspace(0, 1, 25)) / width) ** 2))
    truth = signal @ rng.normal(0, size, 25)
    return Picture(signal, truth + rng.normal(0, noise, count)), truth


def judged(picture, trust=STATED, robust=True):
    return judge(picture, picture.anomaly, trust, robust)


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


@pytest.mark.parametrize("least", [0.1, 1.0])
def test_generous_errors_that_stand_for_want_of_data_do_not_loosen_the_fit(least):
    ratios = []
    for seed in range(40):
        picture, truth = smooth(14, noise=0.4, seed=seed)
        verdict = judged(picture, Trust(stated=True, least=least))
        if verdict.noise == 1:
            ratios.append(verdict.expected / np.sum((picture.anomaly - truth) ** 2))
    assert len(ratios) > 20
    assert 0.5 < np.median(ratios) < 2 if least < 1 else np.median(ratios) > 4


def test_correlated_errors_are_told_from_white_ones():
    picture, truth = smooth(400)
    white = np.random.default_rng(1).normal(size=402)
    shared = Picture(picture.signal, truth + 0.7 * (white[2:] + white[1:-1] + white[:-2]) / 3**0.5)
    verdict = judged(shared)
    assert verdict.correlated and verdict.noise == pytest.approx(0.7, rel=0.1)


def test_outliers_are_found_under_generous_uncertainties_but_not_within_them():
    picture = smooth(noise=0.3)[0]
    picture.anomaly[[10, 25, 26, 45]] += [3.0, -3.0, -3.0, 1.0]
    verdict = judged(picture)
    assert (
        np.flatnonzero(verdict.outliers).tolist() == [10, 25, 26] and verdict.noise == STATED.least
    )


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


def left_out(picture, good, ridge):
    """Each datum's error, and its variance, when the other good data predict it."""
    errors, variances = [], []
    for k, row in enumerate(picture.signal):
        others = good & (np.arange(good.size) != k)
        signal = picture.signal[others]
        covariance = np.linalg.inv(signal.T @ signal + ridge * np.eye(row.size))
        errors.append(picture.anomaly[k] - row @ covariance @ signal.T @ picture.anomaly[others])
        variances.append(row @ covariance @ row + picture.detail / ridge)
    return np.array(errors), np.array(variances)


@pytest.mark.parametrize(("size", "wild"), [(20, 60), (0.3, 60), (0.3, 1e4)])
@pytest.mark.parametrize("noise", [0.6, 3])
def test_each_datum_is_held_against_what_the_others_predict(noise, size, wild):
    picture = replace(smooth(noise=noise, size=size)[0], detail=1e-3)
    picture.anomaly[[0, 30]] += wild * noise
    verdict = judged(picture)
    good, scale = ~verdict.outliers, max(verdict.noise, 0.6)
    account = fit(picture, good, STATED)
    # The prior is wide enough to have made what is unexplained, up to 100 deviations.
    unexplained = np.mean(
        np.minimum(abs(account.patterns.residuals(account.ridge)) / scale, 100) ** 2
    )
    power = np.sum(np.linalg.svd(picture.signal[good])[1][1:] ** 2) / good.sum() + 1e-3
    errors, variances = left_out(picture, good, min(account.ridge, power / unexplained))
    doubt = np.sqrt(1 + 2 * variances)
    assert np.flatnonzero(~good).tolist() == [0, 30]
    assert (verdict.doubtful == (abs(errors) / scale > 2 * doubt)).all()
    share = 3 / 80
    wild = stats.cauchy.logpdf(errors / scale * verdict.noise, scale=10 * verdict.noise * doubt)
    expected = account.log_evidence + 58 * np.log(1 - share)
    expected += np.sum(wild[~good] + np.log(share * np.sqrt(2 * np.pi)))
    assert verdict.log_probability == pytest.approx(expected)


def with_a_lone_datum(reach, anomaly):
    """One more datum, which alone feels a pattern of this deviation."""
    picture = smooth()[0]
    signal = np.pad(picture.signal, (0, 1))
    signal[-1, -1] = reach * np.sqrt(judged(picture).ridge)
    return judged(Picture(signal, np.r_[picture.anomaly, anomaly]))


def test_a_datum_is_unchecked_from_three_deviations_of_doubt():
    assert [with_a_lone_datum(reach, 0).unchecked[-1] for reach in (1.8, 2.2)] == [False, True]
    wild = with_a_lone_datum(2.2, 1e3)
    assert wild.unchecked[-1] and wild.outliers[-1] and not wild.unchecked[:-1].any()


def test_a_datum_goes_out_where_a_wild_reading_is_the_likelier_account():
    share = 1 / 81
    edge = np.sqrt(2 * np.log((1 - share) * stats.norm.pdf(0) / (share / (10 * np.pi))))
    picture = smooth()[0]
    for factor in 0.9, 1.01:
        residuals = np.r_[np.zeros(60), 1e3 * (factor > 1)]
        lone = Picture(
            np.pad(picture.signal, ((0, 1), (0, 0))), np.r_[picture.anomaly, factor * edge]
        )
        assert judge(lone, residuals, STATED, True).outliers.sum() == (factor > 1)


@pytest.mark.parametrize(
    ("count", "noise", "trust", "found"),
    [(120, 0.75, STATED, 1), (90, 0.75, STATED, 0.75), (120, 0.52, STATED, 0.52)]
    + [(120, 0.75, UNKNOWN, 0.75), (120, 1.4, STATED, 1.4)],
)
def test_with_much_freedom_only_clearly_quiet_data_are_believed(count, noise, trust, found):
    rng, signal = np.random.default_rng(0), np.repeat(np.eye(count), 4, axis=0)
    errors = noise * rng.standard_normal(4 * count)
    picture = Picture(signal, signal @ rng.normal(0, 9, count) + errors)
    verdict = judge(picture, errors, trust, True)
    assert verdict.noise == pytest.approx(found, rel=0.08)


@pytest.mark.parametrize(
    ("readings", "believed"),
    [
        ([18] * 2, False),  # in such quiet ground the others would have known
        ([18] * 3, False),
        ([25] * 4, True),
        ([60] * 2, True),  # ground that can do this is hidden from the others
        ([60] * 6, True),
        ([60, -60], False),
    ],
)
def test_readings_over_one_strong_body_bear_each_other_out(readings, believed):
    rng = np.random.default_rng(0)
    signal = np.repeat(np.eye(150), len(readings), axis=0)
    anomaly = rng.standard_normal(len(signal)) + signal @ rng.normal(0, 1, 150)
    anomaly[over := signal[:, 7] > 0] += readings
    verdict = judge(Picture(signal, anomaly), anomaly, STATED, True)
    assert verdict.outliers[over].tolist() == [not believed] * len(readings)


def test_data_are_judged_although_none_is_above_suspicion(monkeypatch):
    monkeypatch.setattr(judging, "_ABOVE_SUSPICION", 0.0)
    picture = smooth()[0]
    picture.anomaly[7] += 50
    assert np.flatnonzero(judged(picture).outliers).tolist() == [7]


@pytest.mark.parametrize(("count", "every", "size"), [(200, 5, 6), (40, 8, 6), (16, 6, 9)])
def test_many_mild_outliers_do_not_hide_by_raising_the_noise(count, every, size):
    picture, bad = smooth(count, width=0.5)[0], np.arange(count) % every == 2
    picture.anomaly[bad] += size * (-1) ** np.arange(bad.sum())
    verdict = judge(picture, np.zeros(count), STATED, True)
    assert verdict.outliers[bad].all() and verdict.noise == 1
    assert verdict.outliers[~bad].sum() <= count / 200  # as often as noise exceeds 3 deviations


def test_the_judging_starts_without_the_data_that_the_model_misses(monkeypatch):
    starts, sort = [], judging._best_sorting
    monkeypatch.setattr(judging, "_best_sorting", lambda *a: starts.append(a[1]) or sort(*a))
    for scatter, trust, limit in (0.1, STATED, 2.5), (4, STATED, 10), (0.1, UNKNOWN, 0.25):
        residuals = np.r_[scatter * stats.norm.ppf((np.arange(198) + 0.5) / 198), 0, 0]
        residuals[-2:] = -0.9 * limit, -1.1 * limit
        judge(smooth(200)[0], residuals, trust, True)
        assert starts[-1][-2:].tolist() == [True, False]


def test_most_data_are_never_outliers():
    picture = smooth(21)[0]
    picture.anomaly[np.arange(21) % 3 > 0] += np.geomspace(10, 1e12, 14)
    assert 0 < judge(picture, np.zeros(21), STATED, True).outliers.sum() <= 10


def test_of_rival_verdicts_the_likelier_for_all_sets_together_wins():
    verdict = judged(smooth()[0])
    one, other = ([replace(verdict, log_probability=p) for p in ps] for ps in ((0, -9), (-3, -3)))
    assert likelier(one, other) is other


def test_many_patterns_are_worth_their_cost_only_before_blame():
    clean = replace(judged(smooth()[0]), freedom=100)
    assert patterns_needed((clean,)) == 160 and patterns_needed((clean, clean)) == 256
    for blame in {"noise": 1.5}, {"outliers": np.arange(60) == 3}:
        assert patterns_needed((clean, replace(clean, **blame))) == 320


def looks(surprise, log_probability=None):
    """A stand-in for the predictions, and the list of the data that were bad at each look."""
    seen = []

    def look(good):
        seen.append(np.flatnonzero(~good).tolist())
        parts = {"surprise": surprise(good), "odds": np.exp(4.5), "good": good}
        return SimpleNamespace(**parts, score=log_probability and log_probability(good))

    return look, seen


def test_the_worst_data_go_out_first_and_their_neighbours_may_then_stay():
    def surprise(good):
        return np.r_[100, 51, 49 if good[0] else 2.9, 3.1, 1, np.zeros(5)]

    look, seen = looks(surprise)
    judging._sort(look, np.arange(10) != 4)
    assert seen == [[4], [0, 1], [0, 1, 3]]


def test_a_sorting_ends_before_half_are_bad_and_after_twelve_rounds():
    look, seen = looks(lambda good: 10 * 3.0 ** np.arange(good.size))
    assert judging._sort(look, np.ones(6, bool))[-1].good.sum() == 4
    assert judging._sort(look, np.ones(40, bool))[-1].good.sum() == 40 - 11


@pytest.mark.parametrize(
    ("wild", "heard"), [([6, 6, 6, 14, 16], 4), ([20, 30, 59, 30, 61], 4), ([9, 9, 17, 9, 19], 4)]
)
def test_all_but_the_wildest_get_a_joint_hearing(wild, heard, monkeypatch):
    anomaly, counts = np.r_[wild, (-1.0) ** np.arange(300)], []
    monkeypatch.setattr(judging, "fit", lambda *a: counts.append(a[1].sum()) or fit(*a))
    judge(Picture(np.zeros((anomaly.size, 2)), anomaly), anomaly, STATED, True)
    assert counts[:2] == [300, 300 + heard]
