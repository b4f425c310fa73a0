from dataclasses import replace

import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose

import gmeasures as gm
from gmeasures._penalty import Penalty
from gmeasures.appraisal import reweighting
from gmeasures.appraisal.posterior import Observations, Posterior
from gmeasures.appraisal.prior import Prior, Quadratic, Regularization, Term
from gmeasures.appraisal.reweighting import Moments

WEIGHTS, X, JUMP = np.r_[1.0, 2, 3], np.r_[0.0, 0.5, -4], 3.0
NOTHING = Quadratic(0.0, np.zeros(3), sp.csr_array((3, 3)))


def known(measure, x=X, rest=NOTHING):
    term = Term(Penalty(measure, WEIGHTS), sp.eye_array(3, format="csr"), x, JUMP, np.full(3, 0.1))
    return Regularization([term], rest, np.zeros(3), np.ones(3), 1e9)


def data(strength, lower=-np.inf):
    limits = np.full(3, lower), np.full(3, np.inf)
    return Observations(strength * np.eye(3), np.r_[1.0, 2, 3], 3, *limits)


@pytest.mark.parametrize("measure", [gm.L2(), gm.Ekblom(1, 0.5)], ids=repr)
def test_the_first_prior_is_a_power_law_that_charges_the_same_for_a_typical_jump(measure):
    prior = reweighting.first_look(known(measure), 5.0)
    sizes = np.sqrt(X**2 + (0.02 * 0.03 + 1e-5) * JUMP**2)
    charge = 5 * WEIGHTS * (measure(JUMP) - measure(0.0)) * (sizes / JUMP) ** 0.7
    assert_allclose(2 * prior.precisions[0] * sizes**2, charge)
    assert prior.strength == 5


def test_the_most_probable_prior_has_as_much_energy_as_the_data_have_freedom():
    variances, rest = np.r_[1.0, 2, 3], replace(NOTHING, value=0.7)
    moments = Moments(np.zeros((3, 1)), np.zeros(3), [X**2], [variances], 6.0)
    prior = reweighting.most_probable(known(gm.L2(), rest=rest), moments)
    precision = prior.precisions[0]
    assert precision @ (X**2 + 1e-5 * JUMP**2) + 0.7 * prior.strength == pytest.approx(6)
    law = WEIGHTS * (X**2 + 0.05 * variances + 1e-5 * JUMP**2) ** (0.85 / 2 - 1)
    assert_allclose(precision / precision[0], law / law[0])
    # A sample departs by no more than the mean does, or than the ripple where that is flat.
    assert_allclose(prior.shares[0][:2] ** 2 / precision[:2], X[:2] ** 2 + 0.01)
    assert prior.shares[0][2] == 1
    blind = reweighting.most_probable(known(gm.L2(), rest=rest), replace(moments, freedom=0.0))
    assert blind.strength == pytest.approx(prior.strength / 6)


def test_moments_are_those_of_the_posterior_within_the_bounds():
    prior, rng = Prior(known(gm.L2()), [WEIGHTS], 1.0), np.random.default_rng(0)
    moments = Moments.of(Posterior.of(data(2), prior), rng, 20000)
    variances = 1 / (4 + WEIGHTS)
    assert_allclose(moments.mean, mean := variances * (2 * np.r_[1, 2, 3] - WEIGHTS * X))
    assert_allclose(moments.squares[0], (X + mean) ** 2)
    assert_allclose(moments.variances[0], variances, rtol=0.04)
    assert moments.freedom == pytest.approx(4 * variances.sum())
    bounded = Moments.of(Posterior.of(data(2, lower=0.5), prior), rng)
    assert bounded.steps.min() == 0.5 and bounded.steps.shape == (3, 10)


def test_a_stated_square_is_its_own_prior_and_a_stated_l1_has_the_laplace_variance(monkeypatch):
    rng = np.random.default_rng(0)
    prior = reweighting.as_stated(known(gm.L2()), data(1), 3.0, rng)[0]
    assert_allclose(prior.precisions[0], 3 * WEIGHTS)
    monkeypatch.setattr(reweighting, "_STATED_PROBES", 20000)
    prior = reweighting.as_stated(known(gm.Ekblom(1, 1e-6), 0 * X), data(0), 3.0, rng)[0]
    assert_allclose(1 / prior.precisions[0], 2 * (2 / (3 * WEIGHTS)) ** 2, rtol=0.08)


def test_the_variance_is_that_of_the_samples_that_are_kept():
    posterior = Posterior.of(data(2), Prior(known(gm.L2()), [WEIGHTS], 1.0))
    moments = Moments.of(posterior, np.random.default_rng(0), 3)
    assert_allclose(moments.steps, np.add(*posterior.draw(3, np.random.default_rng(0))))
    assert_allclose(moments.variances[0], np.mean((moments.steps.T - moments.mean) ** 2, axis=0))


def test_an_l1_term_settles_beside_a_square_that_has_no_need_to():
    sharp, square = known(gm.Ekblom(1, 1e-6), 0 * X), known(gm.L2(), 0 * X)
    both = replace(sharp, terms=sharp.terms + square.terms)
    prior = reweighting.as_stated(both, data(0), 1e-3, np.random.default_rng(0))[0]
    assert (prior.precisions[0] < 0.1 * prior.precisions[1]).all()
