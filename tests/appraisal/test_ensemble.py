import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.stats import norm

import gmeasures as gm

# Two cells, with exact quantiles of N(0, 1) and of N(10, 4).
Z = norm.ppf((np.arange(2000) + 0.5) / 2000)
ENSEMBLE = gm.Ensemble(np.c_[Z, 10 - 2 * Z])


@pytest.mark.parametrize("level", [0.5, 0.9])
def test_intervals_are_central(level):
    expected = norm.interval(level, [0, 10], [1, 2])
    assert_allclose(ENSEMBLE.interval(level), expected, atol=0.01)
    assert_allclose(ENSEMBLE.median, [0, 10], atol=1e-12)


def test_probabilities_take_either_limit_or_both():
    assert_allclose(ENSEMBLE.probability(above=1), norm.sf([1, -4.5]), atol=1e-3)
    assert_allclose(ENSEMBLE.probability(below=[1, 8]), norm.cdf([1, -1]), atol=1e-3)
    assert_allclose(ENSEMBLE.probability(above=-1, below=10), [norm.sf(-1), 0.5], atol=1e-3)


def test_apply_keeps_the_trade_off_and_the_members():
    def spoil(model):
        model[0] *= 2
        return model.sum()

    assert_allclose(ENSEMBLE.apply(spoil), 10)
    assert_array_equal(ENSEMBLE.apply(lambda model: model), np.c_[Z, 10 - 2 * Z])


@pytest.mark.parametrize(
    ("call", "error", "message"),
    [
        (lambda: ENSEMBLE.interval(1.5), ValueError, "at most 1"),
        (lambda: ENSEMBLE.probability(), TypeError, "above=, below= or both"),
        (lambda: ENSEMBLE.probability(above=2, below=1), ValueError, "must not exceed"),
        (lambda: ENSEMBLE.probability(above=[1, 2, 3]), ValueError, "each of the 2 cells"),
        (lambda: ENSEMBLE.apply(3), TypeError, "callable"),
        (lambda: ENSEMBLE.apply(lambda m: m[m > 0]), ValueError, "one shape"),
        (lambda: gm.Ensemble(Z), ValueError, "in each row"),
    ],
)
def test_bad_input_is_named(call, error, message):
    with pytest.raises(error, match=message):
        call()


def test_the_description_has_the_size_the_checks_and_the_notes():
    assert repr(ENSEMBLE) == "Ensemble of 2000 models of 2 values."
    assert np.isnan(ENSEMBLE.chi2).all() and ENSEMBLE.seconds == 0
    checked = gm.Ensemble(np.eye(3), chi2=[2.5, np.nan, 0.75], notes=["Rough."])
    assert repr(checked).endswith(
        "2 that were checked have a chi2 per good datum of 0.75 to 2.5.\nRough."
    )


def test_the_usual_interval_is_of_ninety_per_cent_and_the_widest_holds_all():
    assert_array_equal(ENSEMBLE.interval(), ENSEMBLE.interval(0.9))
    assert ENSEMBLE.interval(1)[1][0] == Z.max()


def test_all_but_the_models_are_given_by_name():
    with pytest.raises(TypeError):
        gm.Ensemble(np.eye(2), np.ones(2))
