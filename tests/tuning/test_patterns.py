import numpy as np
import pytest
from numpy.testing import assert_allclose

from gmeasures.tuning.evidence import Picture, Trust, fit
from gmeasures.tuning.patterns import Patterns

RNG, INDEX, TRUST = np.random.default_rng(0), np.arange(300), Trust(stated=False, least=0.0)
SIGNAL = RNG.standard_normal((300, 100)) * np.geomspace(100, 0.01, 100)
ANOMALY = SIGNAL @ RNG.standard_normal(100) + RNG.standard_normal(300) + 1e3 * (INDEX == 30)
FIRST = INDEX % 30 > 0


@pytest.mark.parametrize("good", [INDEX >= 0, FIRST & (INDEX > 9), INDEX % 45 != 30])
def test_corrected_patterns_say_what_new_ones_do(good):
    corrected = Patterns.of(SIGNAL, ANOMALY, FIRST, 0.0).for_data(good)
    new, ridges = Patterns.of(SIGNAL, ANOMALY, good, 0.0), np.geomspace(1e2, 1e-2, 49)
    assert_allclose(corrected.curves(ridges), new.curves(ridges), rtol=2e-3)
    assert_allclose(corrected.residuals(0.7), new.residuals(0.7), atol=1e-5)
    assert_allclose(corrected.variances(0.7), new.variances(0.7), rtol=1e-6)


@pytest.mark.parametrize(
    ("good", "reused"),
    [
        (FIRST, True),
        (FIRST & (INDEX > 9), True),
        (FIRST & (INDEX > 25), False),  # too many have changed
        (FIRST | (INDEX == 30), False),  # the ridge moves too far
    ],
)
def test_a_picture_is_decomposed_again_only_if_it_must_be(good, reused):
    picture = Picture(SIGNAL, ANOMALY)
    first, found = fit(picture, FIRST, TRUST), fit(picture, good, TRUST)
    afresh = fit(Picture(SIGNAL, ANOMALY), good, TRUST)
    assert (found.patterns.shapes is first.patterns.shapes) == reused
    assert found.log_evidence == pytest.approx(afresh.log_evidence, abs=0.1)
    assert found.ridge == pytest.approx(afresh.ridge, rel=0.2)


@pytest.mark.parametrize("size", [1e9, 1e12, 1e30])
def test_a_placeholder_that_leaves_takes_no_precision_with_it(size):
    anomaly, good = np.where(INDEX == 30, size, ANOMALY), INDEX != 30
    fit(picture := Picture(SIGNAL, anomaly), INDEX >= 0, TRUST)
    afresh = fit(Picture(SIGNAL, anomaly), good, TRUST)
    assert fit(picture, good, TRUST).log_evidence == afresh.log_evidence
