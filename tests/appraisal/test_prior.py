import pickle
from dataclasses import replace

import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose

import gmeasures as gm
from gmeasures._penalty import Penalty
from gmeasures.appraisal.prior import Prior, Quadratic, Regularization, Term

RNG = np.random.default_rng(0)
D = np.diff(np.eye(5), axis=0)
TERM = Term(Penalty(gm.L2(), np.ones(4)), sp.csr_array(D), RNG.random(4), 1.0, np.zeros(4))
ROOT = RNG.standard_normal((5, 5))
REST = Quadratic(3.0, RNG.random(5), sp.csr_array(ROOT @ ROOT.T))
HELD, PRECISION = np.r_[0, 9.0, 0, 0, 0], np.r_[1.0, 20, 3, 8]
PRIOR = Prior(Regularization([TERM], REST, HELD, np.ones(5), 1e9), [PRECISION], 0.3)
OTHERS = 0.3 * ROOT @ ROOT.T + np.diag(HELD)
COVARIANCE = np.linalg.inv(D.T * PRECISION @ D + OTHERS)


def test_the_covariance_is_the_inverse_of_all_precisions_and_is_not_pickled():
    assert_allclose(PRIOR.covariance.times(np.eye(5)), COVARIANCE, rtol=1e-6)
    copy = pickle.loads(pickle.dumps(PRIOR))
    assert "covariance" not in vars(copy) and copy.strength == 0.3


@pytest.mark.parametrize("share", [None, 0.3])
def test_samples_have_the_mean_and_the_covariance(share):
    prior = replace(PRIOR, shares=share and [np.full(4, share)])
    mean, offsets = np.hsplit(prior.draw(20000, np.random.default_rng(0)), [1])
    slope = D.T @ (PRECISION * (TERM.x + D @ mean[:, 0])) + 0.3 * REST.slope + OTHERS @ mean[:, 0]
    assert_allclose(slope, 0, atol=1e-6)
    expected = COVARIANCE @ ((share or 1) ** 2 * D.T * PRECISION @ D + OTHERS) @ COVARIANCE
    assert_allclose(np.cov(offsets), expected, atol=0.03 * expected.max())


def test_a_wide_operator_counts_in_full_and_a_value_without_terms_is_vague():
    wide, precision = np.c_[RNG.standard_normal((60, 50)), np.zeros(60)], 1 + RNG.random(60)
    term = replace(TERM, operator=sp.csr_array(wide / 100))
    nothing = Quadratic(0.0, np.zeros(51), sp.csr_array((51, 51)))
    known = Regularization([term], nothing, np.zeros(51), np.full(51, 0.25), 1e9)
    found = Prior(known, [precision], 1.0).covariance.times(np.eye(51))
    whole = wide.T * precision @ wide / 100**2 + np.diag(np.r_[np.zeros(50), 0.25])
    assert_allclose(found @ whole, np.eye(51), atol=1e-5)


def test_a_quadratic_has_its_value_but_none_below_zero():
    quadratic = Quadratic(0.5, np.r_[3.0], sp.csr_array([[4.0]]))
    assert quadratic(np.r_[2.0]) == 0.5 + 12 + 16 and quadratic(np.r_[-0.75]) == 0


@pytest.mark.parametrize("unit", [1e-3, 1e3])
def test_the_root_of_a_quadratic_squares_to_it(unit):
    matrix = unit * sp.block_diag([D.T * PRECISION @ D, [[0.0]]], format="csr")
    root = Quadratic(0, np.zeros(6), sp.csr_array(matrix)).root_times(np.eye(6))
    assert_allclose(root @ root.T, matrix.toarray(), atol=0.003 * matrix.max())


def test_squares_are_summed_in_their_groups():
    grouped = replace(TERM, penalty=Penalty(gm.L2(), np.ones(1), sp.csr_array([[1, 0, 2, 0]])))
    assert grouped.squares(PRECISION).tolist() == [7] and TERM.squares(PRECISION) is PRECISION


@pytest.mark.parametrize(("entries", "filled"), [(40, True), (41, False)])
def test_an_operator_with_one_wide_row_does_not_fill_the_precision(entries, filled):
    operator = sp.vstack([sp.eye_array(500), sp.csr_array([np.arange(500) < entries])], "csr")
    nothing = Quadratic(0.0, np.zeros(500), sp.csr_array((500, 500)))
    known = Regularization([replace(TERM, operator=operator)], nothing, *np.zeros((2, 500)), 1e9)
    assert (Prior(known, [np.ones(501)], 1.0).covariance._matrix.nnz > 500) == filled
