from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose

from gmeasures.tuning.beta import Aim, aim_at_truth, find_beta, rebalance
from gmeasures.tuning.judging import Verdict

NONE = np.zeros(100, bool)
VERDICT = Verdict(NONE, NONE, ~NONE, 1.0, False, 16, 3, 80, 96, 0.0, NONE)


def never(beta):
    return False


@pytest.mark.parametrize("start", [1e-4, 1, 1e6])
@pytest.mark.parametrize("power", [0.1, 2])
def test_the_search_finds_a_root_from_either_side(start, power):
    aim = Aim(lambda beta: power * np.log(beta / 7), 0.01)
    assert find_beta(aim, start, never) == pytest.approx(7, rel=0.0101 / power)


@pytest.mark.parametrize("limits, end", [((10, 20), 10), ((1, 2), 2)])
def test_the_search_keeps_to_its_limits(limits, end):
    assert find_beta(Aim(lambda beta: np.log(beta / 7), 0.01, *limits), 15, never) == end


def test_the_search_stops_below_a_jump_and_at_the_end_of_the_trade_off():
    assert 6.98 < find_beta(Aim(lambda beta: np.sign(beta - 7), 0.01), 1, never) < 7
    assert 1e-4 < find_beta(Aim(lambda beta: np.log(2 + beta), 0.01), 100, never) < 0.1


@pytest.mark.parametrize(
    ("freedom", "noise", "factor"),
    [(4, 1, 6.25), (2, 2, 10), (20, 1, 8), (49, 1, 10), (49, 1.1, 7), (400, 1, 20)],
)
def test_the_highest_beta_grows_with_the_freedom_or_the_data_for_each(freedom, noise, factor):
    verdict = replace(VERDICT, freedom=freedom, noise=noise, expected=1e3)
    aim = aim_at_truth(verdict, lambda beta: 200, curvature=2, least_noise=0.5)
    assert aim.gap(6 * factor) == pytest.approx(0)


def test_few_data_with_little_freedom_keep_beta_below_the_most_probable():
    verdict = replace(VERDICT, freedom=4, heeded=np.arange(100) < 16, expected=1e3)
    assert aim_at_truth(verdict, lambda beta: 200, 2, 0.5).gap(6 * 0.5) == pytest.approx(0)


def test_beta_lies_between_the_most_probable_and_the_truths_misfit():
    aim = aim_at_truth(VERDICT, lambda beta: 80 + beta, curvature=2, least_noise=0.5)
    assert aim.gap(16) == 0
    aim = aim_at_truth(VERDICT, lambda beta: 80, curvature=2, least_noise=0.5)
    assert aim.gap(6 * 0.4 * 16) == pytest.approx(0)
    aim = aim_at_truth(VERDICT, lambda beta: 96 + 16 * np.sinh(1), curvature=2, least_noise=0.5)
    assert aim.gap(6 / np.e) == pytest.approx(0) and aim.lowest == 6 / 30


@pytest.mark.parametrize("correlated, least, target", [(True, 0.5, 65), (False, 0.5, 16.25)])
def test_no_fit_is_much_closer_than_the_errors_that_data_may_share(correlated, least, target):
    verdict = replace(VERDICT, correlated=correlated, closest=5, expected=10, ridge=0.1)
    aim = aim_at_truth(verdict, lambda beta: beta, 2, least)
    assert aim.gap(target) == 0


def test_only_a_data_set_that_would_be_overfitted_is_weighed_down():
    aims = [Aim(lambda beta, k=k: np.log(beta / k), 0.01) for k in (1, 10)]
    assert_allclose(rebalance(aims, np.array([1.0, 10])), [1, 0.1])
    assert rebalance([aims[0], Aim(lambda beta: 0.0, 0.01)], np.array([1.0, 10])) is None


def searched(gap, start, is_flat=never, known=(), tolerance=0.01, **options):
    """The β that is found, and all that were tried."""
    tried = []
    aim = Aim(lambda beta: tried.append(beta) or gap(beta), tolerance, **options)
    return find_beta(aim, start, is_flat, known), tried


def test_a_beta_that_meets_the_aim_is_kept_but_a_new_one_must_meet_it_with_a_margin():
    assert searched(np.log, 1.009) == (1.009, [1.009])
    beta, tried = searched(lambda beta: 0.3 * np.log(beta) + 0.008 * (beta < 1.5), 2)
    assert tried[1] == pytest.approx(1) and len(tried) > 2 and beta < 0.995


def test_the_search_takes_limited_strides_and_then_the_secant():
    assert_allclose(searched(lambda beta: np.log(beta / 7), 1e3)[1], [1e3, 200, 40, 8, 7])
    assert_allclose(searched(lambda beta: np.log(beta / 7), 0.1)[1], [0.1, 0.5, 2.5, 7])
    assert_allclose(searched(lambda beta: 0.3 * np.log(beta / 7), 3)[1], [3, 7])


@pytest.mark.parametrize(("root", "third"), [(7, 7), (1.2, 10**0.2), (90, 10**1.8)])
def test_known_trials_bracket_the_aim_and_a_bracket_shrinks_by_a_tenth_at_least(root, third):
    def gap(beta):
        return np.log(beta / root)

    tried = searched(gap, 100, known=[1e-9, 1, 1e9], lowest=0.5, highest=200)[1]
    assert_allclose(tried[:3], [100, 1, third])


def test_where_no_beta_meets_the_aim_the_nearest_of_those_as_good_is_taken():
    def flat_above(beta):
        return min(np.log(beta / 100), 0) - 1

    assert searched(flat_above, 1, lambda beta: True)[0] == pytest.approx(125)
    assert searched(flat_above, 1e4, lambda beta: True) == (1e4, pytest.approx([1e4, 5e4]))
    assert len(searched(flat_above, 1)[1]) == 31  # with structure left, it keeps looking
    creeping = searched(lambda beta: 0.03 * np.log(beta / 1e-9), 1)[0]
    assert creeping == pytest.approx(1e-9, rel=0.3)
    assert searched(lambda beta: 0.01 * np.log(beta / 1e-9), 1)[0] == 1
    assert searched(lambda beta: 0.01 * np.log(beta / 1e-2), 1, tolerance=1e-4)[0] < 0.011


@pytest.mark.parametrize(
    ("changes", "floor"),
    [
        ({}, 0.9 * 4),
        ({"noise": 1.0}, 0.9),
        ({"freedom": 100}, 0.65 * 0.25),
        ({"noise": 0.9}, 0.65 * 0.25),
        ({"correlated": True}, 0.65 * 4),
    ],
)
def test_a_model_of_much_freedom_leaves_most_of_the_noise(changes, floor):
    verdict = replace(VERDICT, freedom=101, noise=2.0, closest=5, expected=10, ridge=1e-9)
    aim = aim_at_truth(replace(verdict, **changes), lambda beta: beta, 2, 0.5)
    assert aim.gap(100 * floor * np.exp(-0.15)) == pytest.approx(-1)


@pytest.mark.parametrize(("closest", "noise", "room"), [(40, 1, 56), (95, 3, 9), (95, 0.5, 1)])
def test_the_aim_is_met_to_a_quarter_of_what_fitting_the_noise_would_gain(closest, noise, room):
    verdict = replace(VERDICT, closest=closest, noise=noise)
    aim = aim_at_truth(verdict, lambda beta: 96 + room * np.sinh(0.25), 2, 0.0)
    assert aim.gap(7) == pytest.approx(aim.tolerance)


def test_sets_are_rebalanced_only_for_a_clear_difference():
    def factors(gap, beta, lowest=0.0):
        aims = [Aim(lambda _: 0.0, 0.1), Aim(lambda _: gap, 0.1, lowest)]
        return rebalance(aims, np.array([2.0, beta]))

    assert_allclose(factors(-0.41, 3.2), [1, 2 / 3.2])
    assert factors(-0.39, 20) is None and factors(-9, 2.9) is None
    assert factors(0, 20, lowest=2.9) is None and factors(0, 20, lowest=3.1)[1] == 0.1


def test_the_forecast_joins_the_misfits_seen_by_power_laws_and_goes_on_with_the_outer_ones():
    misfits = {7.0: 90.0, 10.0: 90 * (10 / 7) ** 0.5, 14.0: 900.0, 6.5: 95.0}
    aim = aim_at_truth(VERDICT, misfits.get, curvature=2, least_noise=0.0)

    def misfit(beta):
        return 96 + 16 * np.sinh(aim.forecast(beta))

    aim.gap(7.0)
    assert misfit(9) == pytest.approx(90 * (9 / 7) ** 0.3)
    aim.gap(10.0), aim.gap(14.0)
    expected = [90 * (6.8 / 7) ** 0.5, 90 * (9 / 7) ** 0.5, 900 * (15 / 14) ** 2]
    assert_allclose([misfit(beta) for beta in (6.8, 9, 15)], expected)
    aim.gap(6.5)  # a misfit never falls as β rises
    assert misfit(6.2) == pytest.approx(95)


@pytest.mark.parametrize(
    ("start", "second"), [(2, 7), (30, 7), (7.01, 7.01 / 5**0.03), (1, 5), (40, 8)]
)
def test_a_forecast_is_followed_within_one_stride_and_clear_of_its_ends(start, second):
    def gap(beta):
        return 0.5 * np.log(beta / 7)

    assert searched(gap, start, tolerance=1e-6, forecast=gap)[1][1] == pytest.approx(second)


def test_slack_keeps_the_present_beta_a_little_further_off():
    assert searched(np.log, 1.015, slack=2)[0] == 1.015 != searched(np.log, 1.015)[0]
