from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_equal

import gmeasures as gm
from gmeasures._files import load_archive, save_archive
from gmeasures.reasons import Stop
from gmeasures.tuning import conclusions, l_curve, state, steps, thresholds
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


def test_beta_lies_between_the_most_probable_and_the_truths_misfit():
    aim = aim_at_truth(VERDICT, lambda beta: 80 + beta, curvature=2, least_noise=0.5)
    assert aim.gap(16) == 0
    aim = aim_at_truth(VERDICT, lambda beta: 80, curvature=2, least_noise=0.5)
    assert aim.gap(24) == 0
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


@pytest.mark.parametrize(
    "noise, chi2, stated, on_bounds, reason",
    [
        (1, 1, True, True, gm.Reason.FITTED),
        (2, 5, True, False, gm.Reason.NOISIER),
        (0.5, 2, True, False, gm.Reason.NOISE_FOUND),
        (0.5, 2, False, False, gm.Reason.UNFITTED),
        (1, 3, True, False, gm.Reason.UNFITTED),
        (1, 3, True, True, gm.Reason.BOUNDS),
    ],
)
def test_a_fit_is_believed_only_if_it_matches_the_noise(noise, chi2, stated, on_bounds, reason):
    verdicts, squares = [replace(VERDICT, noise=noise)], [np.full(100, chi2)]
    stop = conclusions.conclude_on_fit(verdicts, squares, stated, on_bounds)
    assert stop.reason is reason and "{" not in stop.status
    assert stop.converged == (reason not in (gm.Reason.UNFITTED, gm.Reason.BOUNDS))


def test_a_run_that_ends_far_worse_than_it_was_says_so():
    stop, chi2 = Stop.of(gm.Reason.NOISIER, 4), np.array([50, 2.5, 16])
    assert "reached chi2 2.5" in conclusions.in_hindsight(stop, chi2, np.zeros(3)).status
    assert conclusions.in_hindsight(stop, chi2, np.array([0, 5, 0])) == stop
    assert conclusions.in_hindsight(stop, np.array([0.1, 1.2]), np.zeros(2)) == stop


def test_the_ladder_leaves_out_its_end():
    assert_allclose(steps.ladder(27, 1), [27, 9, 3])
    assert steps.ladder(1, 10) == [1, 3, 9] and steps.ladder(2, 2) == []


@pytest.mark.parametrize("measure", [gm.Ekblom(1), gm.MinimumSupport(), gm.Huber()], ids=repr)
@pytest.mark.parametrize("wide", [True, False])
def test_a_stand_in_costs_the_same_at_the_typical_size_whatever_its_measure(measure, wide):
    plain, factor = thresholds.for_model(measure, 3.0, 0.5, wide, shapes=True, held=False)
    assert factor * (plain(3.0) - plain(0.0)) == pytest.approx(0.5 * 9)
    held, factor = thresholds.for_model(measure, 3.0, 0.5, wide, shapes=True, held=True)
    x = np.array([0.1, 3, 300])
    assert held(600.0) > 3.5 * held(300.0) and held.threshold == plain.threshold
    assert_allclose(held.deriv(x), (held(x + 1e-6) - held(x - 1e-6)) / 2e-6, rtol=1e-4)
    assert_allclose(held.deriv2(x), gm.Measure.deriv2(held, x), rtol=1e-3)


def test_a_stated_threshold_is_left_alone():
    measure = gm.MinimumSupport(0.1)
    assert thresholds.for_model(measure, 3.0, 0.5, wide=False, shapes=True, held=True) == (
        measure,
        1,
    )


def test_the_state_survives_a_file(tmp_path):
    corner = l_curve.Corner(np.ones((2, 3)), 2.0, True, False)
    scales = state.Scales(np.ones(2), np.r_[0.5], np.r_[2.0])
    before = state.State(scales, state.Phase.SETTLE, 3.0, 90.0, 1, 2, 3, (VERDICT,) * 2, corner)
    save_archive(tmp_path / "state.npz", "state", before.stored())
    after = state.restored(load_archive(tmp_path / "state.npz", "state"))
    assert_equal(after.stored(), before.stored())
    assert after.phase is before.phase and isinstance(after.verdicts[1], Verdict)
