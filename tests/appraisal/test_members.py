from types import SimpleNamespace

import numpy as np
import pytest
from numpy.testing import assert_allclose

from gmeasures.appraisal.members import Batch, best_bend, draw
from gmeasures.appraisal.posterior import Observations

RNG = np.random.default_rng(0)
ROWS, MEAN = 50 * RNG.random((3, 30)), RNG.random((30, 1)) / 10
OFFSETS = RNG.normal(0, 0.3, (30, 40))
PAIRS = MEAN + np.c_[OFFSETS[:, :3], -OFFSETS[:, :2]]


def members(count=5, lower=-np.inf, doubt=None, rows=ROWS, **options):
    data = Observations(rows, 0, 3, np.full(30, lower), np.full(30, np.inf))
    posterior = SimpleNamespace(data=data, doubt=doubt, draw=lambda n, _: (MEAN, OFFSETS[:, :n]))
    return draw(Batch(posterior, count, np.random.SeedSequence(0), **options))


def test_members_come_in_pairs_about_the_mean():
    assert_allclose(members(), PAIRS)
    assert_allclose(members(4), MEAN + np.c_[OFFSETS[:, :2], -OFFSETS[:, :2]])


def test_members_keep_their_data_under_a_bound_and_a_bend():
    found = members(lower=-0.2)
    assert found.min() == -0.2 and abs(ROWS @ (found - PAIRS)).max() < 1
    assert abs(ROWS @ (np.expm1(members(bend=np.ones(30))) - PAIRS)).max() < 1


def test_doubt_adds_no_mass_at_a_bound():
    plain, doubted = (members(80, 0.0, doubt, 0 * ROWS).mean() for doubt in (None, True))
    assert doubted < 1.5 * MEAN.mean() < 0.6 * plain


@pytest.mark.parametrize("power", [-1, -0.3, 0.7, 1])
def test_the_power_in_which_the_data_are_linear_is_found(power):
    rates, step = np.full(30, 2.0), OFFSETS[:, :1]
    change = ROWS @ np.expm1(2 * power * step[:, 0]) / (2 * power)
    assert_allclose(best_bend(ROWS, step, change, rates), 2 * power)


def test_no_bend_is_taken_from_linear_or_failed_data_or_without_a_logarithm():
    step, rates = OFFSETS[:, :1], np.r_[0, np.ones(29)]
    curved = ROWS @ np.expm1(step[:, 0])
    assert best_bend(ROWS, step, curved, rates) is not None
    assert best_bend(ROWS, step, ROWS @ step[:, 0], rates) is None
    assert best_bend(ROWS, step, curved * [1, 1, np.nan], rates) is None
    assert best_bend(ROWS, step, curved, 0 * rates) is None


def test_three_simulations_of_each_member_correct_it():
    seen = []

    def simulate(step):
        seen.append(step)
        return ROWS @ (step + 0.3 * step**2)

    found = members(simulate=simulate)
    assert len(seen) == 15
    misses = [abs(ROWS @ (steps + 0.3 * steps**2 - PAIRS)).max() for steps in (found, PAIRS)]
    assert misses[0] < misses[1] / 10


@pytest.mark.parametrize("factor", [5, np.nan])
def test_a_correction_that_fails_is_not_kept(factor):
    assert_allclose(members(simulate=lambda step: factor * ROWS @ step), PAIRS)
