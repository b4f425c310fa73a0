import numpy as np
import pytest
from numpy.testing import assert_allclose

from gmeasures.appraisal.evidence import Reduction, correlation
from gmeasures.optimization.sensitivity import Sketch


@pytest.mark.parametrize("whole", [True, False])
def test_a_reduction_keeps_all_that_the_weighted_data_say(whole):
    rng = np.random.default_rng(0)
    A, weights = rng.standard_normal((9, 4)), np.r_[0, rng.random(8)]
    reduced = Reduction(Sketch(None, A) if whole else Sketch(*np.linalg.qr(A)), weights)
    weighted, changes = weights[:, None] * A, rng.standard_normal((9, 3))
    assert_allclose(reduced.basis.T @ reduced.basis, np.eye(8 if whole else 4), atol=1e-12)
    assert_allclose(reduced.basis @ reduced.rows, weighted, atol=1e-12)
    missed = 0 if whole else np.linalg.lstsq(weighted, weights[:, None] * changes)[1].mean()
    assert reduced.left_out(changes) == pytest.approx(missed)


@pytest.mark.parametrize("shuffled", [False, True])
@pytest.mark.parametrize("alike", [0.0, 0.6])
def test_correlated_errors_are_found_in_any_order_and_with_any_signs(alike, shuffled):
    rng, x = np.random.default_rng(0), np.arange(400)
    lags = abs(x[:, None] - x)
    errors = np.linalg.cholesky(alike**lags) @ rng.standard_normal(400)
    order = rng.permutation(x) if shuffled else x
    signs = rng.choice([-1, 1], 400) if shuffled else np.ones(400)
    A = (signs * 10 ** rng.uniform(-2, 0, 400))[:, None] * np.exp(
        -abs((x + rng.random(400) / 2)[order, None] - x) / 5
    )
    found = [
        correlation(signs * errors[order], np.ones(400, bool), sketch)
        for sketch in (Sketch(*np.linalg.qr(A)), Sketch(None, A))
    ]
    assert alike - 0.15 <= found[0] <= alike + 0.05 and found[0] == pytest.approx(found[1])


def test_the_correlation_is_what_exceeds_chance_among_the_data_that_are_kept():
    residuals = np.r_[np.tile([2.0, 2, 2, 2, -2, -2, -2, -2], 8), 2, 1e3]
    apart = np.eye(66) + np.roll(np.eye(66), 4, axis=1)  # each is like one of the other sign
    kept, sketch = np.arange(66) < 65, Sketch(None, apart)
    assert correlation(residuals, kept, sketch) == pytest.approx((48 - 16) / 64 - 1 / 8)
    assert correlation(np.ones(66), kept, sketch) == 0.8
    assert correlation(np.zeros(66), kept, sketch) == 0
    assert correlation(np.ones(66), np.arange(66) < 2, sketch) == 0
    assert correlation(np.ones(66), np.arange(66) < 3, sketch) > 0
