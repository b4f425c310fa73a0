from types import SimpleNamespace

import numpy as np
import pytest

from gmeasures import Reason
from gmeasures.reasons import Stop
from gmeasures.tuning.conclusions import (
    conclude_on_fit,
    conclude_on_target,
    in_hindsight,
    is_wave,
    on_pull,
    unexplained,
)


def concluded(noise, chi2, stated=True, on_bounds=False, correlated=False):
    """For two data sets, of which the first is as it should be."""
    alone = {"panel": None, "contradicted": False}
    verdicts = [SimpleNamespace(noise=1, correlated=False, **alone)]
    verdicts += [SimpleNamespace(noise=noise, correlated=correlated, **alone)]
    return conclude_on_fit(verdicts, [np.ones(5), np.full(100, chi2)], stated, on_bounds)


@pytest.mark.parametrize(
    "noise, chi2, stated, on_bounds, reason",
    [
        (1, 2.4, True, True, Reason.FITTED),
        (1, 1, False, False, Reason.NOISE_FOUND),
        (3, 22, True, False, Reason.NOISIER),
        (1.5, 2, True, False, Reason.NOISIER),
        (3, 9, False, False, Reason.NOISE_FOUND),
        (0.5, 2, True, False, Reason.NOISE_FOUND),
        (0.5, 0.7, False, False, Reason.UNFITTED),
        (1, 2.6, True, False, Reason.UNFITTED),
        (1, 3, True, True, Reason.BOUNDS),
    ],
)
def test_a_fit_is_believed_only_if_it_matches_the_noise(noise, chi2, stated, on_bounds, reason):
    stop = concluded(noise, chi2, stated, on_bounds)
    assert stop.reason is reason and "{" not in stop.status and "correlated" not in stop.status
    assert stop.converged == (reason not in (Reason.UNFITTED, Reason.BOUNDS))


def test_the_status_has_the_figures():
    assert "by 3 x their noise" in concluded(2, 36).status
    status = concluded(2, 4, correlated=True).status
    assert "factor of 1, 2; neighbouring errors seem to be correlated" in status


@pytest.mark.parametrize(
    "misfit, reason",
    [(46, "BELOW_TARGET"), (48, "AT_TARGET"), (52, "AT_TARGET"), (53.5, "OUT_OF_REACH")],
)
def test_the_set_that_is_furthest_above_its_target_decides(misfit, reason):
    stop = conclude_on_target(np.r_[800, misfit], np.r_[1000, 50], 0.02)
    assert stop == Stop.of(Reason[reason], misfit, 50)


def test_a_run_that_ends_far_worse_than_it_was_says_so():
    stop, chi2 = Stop.of(Reason.NOISIER, 4), np.array([50, 2.5, 16])
    assert "chi2 2.5, but by following the noise" in in_hindsight(stop, chi2, np.zeros(3)).status
    assert "another beta" in in_hindsight(Stop.of(Reason.CORNER), chi2, np.zeros(3)).status
    assert in_hindsight(stop, chi2, np.array([0, 5, 0])) == stop
    assert in_hindsight(stop, np.array([0.1, 2.4]), np.zeros(2)) == stop
    assert in_hindsight(stop, np.array([0.1, 2.6]), np.zeros(2)) != stop
    assert in_hindsight(stop, np.zeros(0), np.zeros(0)) == stop


@pytest.mark.parametrize(
    "reason, pulling, said",
    [
        (Reason.FITTED, [True, False], ""),
        (Reason.FITTED, [True, True], "follows 1 of the bad data"),
        (Reason.UNFITTED, [True, False], "the outliers pull on the model"),
        (Reason.UNFITTED, [False, False], ""),
        (Reason.ITERATIONS, [True, True], ""),
    ],
)
def test_bad_data_that_pull_are_named_if_they_did_harm(reason, pulling, said):
    stop = on_pull(Stop(reason, ""), np.array(pulling), outliers=np.array([True, False]))
    assert stop.reason is reason and said in stop.status and bool(said) == bool(stop.status)


@pytest.mark.parametrize(
    "residuals, wave",
    [
        (10 * np.sin(np.arange(20) / 3), True),
        (3 * np.sin(np.arange(20) / 3), False),  # too small to matter
        (2.0 ** np.arange(10), True),  # the last few would rule a plain correlation
        (np.tile([15.0, -1.0], 8), True),  # one of two components is missed
        (np.full(5, 20.0), False),  # too few to tell
    ],
)
def test_a_wave_overrules_any_convergence(residuals, wave):
    stop = unexplained(Stop.of(Reason.FITTED), [np.zeros(3), residuals])
    assert stop.reason is (Reason.PATTERNED if wave else Reason.FITTED)


@pytest.mark.parametrize("sizes", [np.full(20, 9.0), 1.5 ** np.arange(20)], ids=["even", "rising"])
def test_noise_is_seldom_taken_for_a_wave(sizes):
    draws = sizes * np.random.default_rng(0).normal(size=(1000, 20))
    assert np.mean([is_wave(draw) for draw in draws]) < 0.05
