import numpy as np
import pytest
from numpy.testing import assert_allclose

import gmeasures as gm
from gmeasures.tuning import thresholds
from gmeasures.tuning.thresholds import differ, follow, for_misfit, for_model


def cost(measure, size=3.0):
    return measure(size) - measure(0.0)


def test_scales_must_differ_by_more_as_a_run_goes_on():
    assert differ(np.r_[2.5, 2.7, 1.5], 2.0, 0).tolist() == [False, True, True]
    assert differ(np.r_[2.9, 3.1], 2.0, 10).tolist() == [False, True]


def test_a_size_rises_at_once_falls_by_half_the_way_and_later_moves_less():
    old, new = np.r_[0.5, 0.5, 0.5, 0.5, 0, 0], np.r_[8, 0.5 / 2.25, 0, 0.6, 0.7, 0]
    assert_allclose(follow(old, new, 0), [8, 0.5 / 1.5, 0.25, 0.5, 0.7, 1])
    assert_allclose(follow(old[:2], np.r_[8, 0.1], 7), [2, 0.5 / 2**0.5])
    assert_allclose(follow(old[:1], np.r_[0.75], 3), 0.75)


def test_a_misfit_that_lets_go_is_as_wide_as_the_scatter_and_a_convex_one_narrower():
    scatter, lets_go = np.r_[8.0, 8, 2, 1.2], np.r_[True, False, False, True]
    assert_allclose(thresholds.misfit_scales(scatter, np.ones(4), lets_go, float), [8, 2, 1, 1.2])
    fixed = thresholds.misfit_scales(1.5 * scatter, np.ones(4), lets_go, lambda width: 1.5)
    assert_allclose(fixed, [12, 1.5, 1.5, 1.5])


@pytest.mark.parametrize("stated", [gm.MinimumSupport(0.02), gm.MinimumSupport(40.0)], ids=repr)
@pytest.mark.parametrize("convex", [False, True])
def test_a_widened_misfit_keeps_its_curvature_and_a_convex_one_its_greatest_pull(stated, convex):
    assert for_misfit(stated, 1, False) == (stated, 1)
    measure, factor = for_misfit(stated, 2, convex)
    assert factor * measure.weights(0.0) == pytest.approx(stated.weights(0.0))
    x = np.geomspace(1e-4, 1e4, 2000)
    pull = factor * measure.deriv(x).max()
    assert pull == pytest.approx(2 * stated.deriv(x).max(), rel=0.003) and measure.convex == convex


@pytest.mark.parametrize(
    ("measure", "wide", "shapes", "expected", "square"),
    [
        (gm.Ekblom(1), True, False, gm.Ekblom(1, 0.3), 0.4),
        (gm.Huber(), True, True, None, 0.4),
        (gm.Ekblom(1), True, True, gm.Ekblom(1, 0.09), 0.4),
        (gm.Ekblom(1), False, True, gm.Ekblom(1, 0.009), 0.4),
        (gm.MinimumSupport(), True, False, gm.Ekblom(1, 0.3), 1),
        (gm.MinimumSupport(), False, True, gm.MinimumSupport(0.6), 1),
    ],
    ids=repr,
)
def test_a_stand_in_costs_the_same_at_the_typical_size(measure, wide, shapes, expected, square):
    plain, factor = for_model(measure, 3.0, 0.5, wide, shapes, held=False)
    x = np.array([0.1, 3, 29])
    assert factor * cost(plain) == pytest.approx(0.5 * 9)
    assert_allclose(plain(x), (expected or gm.Huber(0.09))(x))
    held, same = for_model(measure, 3.0, 0.5, wide, shapes, held=True)
    if not wide:
        plain = measure.with_threshold(0.3 if measure.convex else 0.6)
    assert_allclose(held(x) - plain(x), square * cost(plain) * (x / 3) ** 2)
    assert same * cost(plain) == pytest.approx(0.5 * 9) and held.threshold == pytest.approx(
        plain.threshold
    )
    assert_allclose(held.deriv(x), (held(x + 1e-6) - held(x - 1e-6)) / 2e-6, rtol=1e-4)
    assert_allclose(held.deriv2(x), gm.Measure.deriv2(held, x), rtol=1e-3)


def test_a_concave_measure_rises_again_at_absurd_sizes_unless_it_is_of_a_curvature():
    arguments, x = (gm.MinimumSupport(), 3.0, 0.5, False, False, False), np.array([-90.0, 1, 45])
    limited, free = for_model(*arguments)[0], for_model(*arguments, curvature=True)[0]
    assert_allclose(limited(x) - free(x), cost(free) * np.array([20, 0, 5]) ** 2)
    assert_allclose(limited.deriv(x), (limited(x + 1e-6) - limited(x - 1e-6)) / 2e-6, rtol=1e-4)
    assert_allclose(limited.deriv2(x), gm.Measure.deriv2(limited, x), rtol=1e-3)


def test_a_stated_threshold_is_left_alone_and_its_stand_in_costs_the_same():
    measure = gm.MinimumSupport(0.1)
    assert for_model(measure, 3.0, 0.5, wide=False, shapes=True, held=True) == (measure, 1)
    stand_in, factor = for_model(measure, 3.0, 0.5, wide=True, shapes=True, held=True)
    assert stand_in.convex and factor * cost(stand_in) == pytest.approx(cost(measure))


def test_the_strength_is_the_cost_or_the_pull_whichever_is_more():
    assert thresholds.strength_of(gm.L2(), 3.0) == 2
    assert thresholds.strength_of(gm.MinimumSupport(1e-6), 3.0) == pytest.approx(1 / 9)
    assert thresholds.softness(0) < thresholds.softness(1) == thresholds.softness(2) < 1
