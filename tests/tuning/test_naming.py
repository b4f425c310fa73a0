from types import SimpleNamespace

import numpy as np
import pytest

from gmeasures.tuning.ground import Finding
from gmeasures.tuning.naming import find_ground, second_look

SHARP, SMOOTH = Finding("sharp", "steps"), Finding("graded", "smooth")
UNDECIDED = Finding()
MOSTLY_STEPS, BOTH = Finding("mixed", "steps"), Finding("mixed", "steps and ramps")
RAMPS = Finding("graded", "ramps")


def totals(over_smooth, over_bends, breaks=0.0, layers=0.0):
    """For edges that gain so much on each rival, and breaks and layers that gain on bends."""
    bends = -70 - over_bends
    return -70, -70 - over_smooth, bends, bends + layers, bends + breaks


def found(*gains, freedom=100, dim=2):
    return find_ground(totals(*gains), freedom, dim)


# By the manual, with 100 degrees of freedom, edges lead by (gain − 63) / 25 and (gain − 17) / 10.
# Breaks lead by (gain − 6) / 10 and a quarter of the latter. Gains that differ by 28 are kinked.
@pytest.mark.parametrize(
    ("gains", "finding"),
    [
        ((78.1, 23.1, 50), SHARP),
        ((78.1, 22.9, 50), MOSTLY_STEPS),
        ((77.9, 57, 50), MOSTLY_STEPS),
        ((90, 57, -50), SHARP),
        ((77, 27, 3.6), MOSTLY_STEPS),
        ((77, 27, 3.4), BOTH),
        ((60, 17.1, 50), MOSTLY_STEPS),
        ((60, 16.9, 50), BOTH),
        ((30, 12.1, 50), MOSTLY_STEPS),
        ((30, 11.9, 50), BOTH),
        ((30, 17, 6.1), MOSTLY_STEPS),
        ((30, 17, 5.9), RAMPS),
        ((44.9, 17, 5.9), RAMPS),
        ((45.1, 17, 5.9), BOTH),
        ((45.1, 17, 0.1), BOTH),
        ((45.1, 17, -0.1), Finding(recipe="ramps")),
        ((50.4, 37, 0), RAMPS),
        ((50.6, 37, 0), Finding(recipe="ramps")),
    ],
)
def test_a_name_needs_all_the_priors_to_agree(gains, finding):
    assert found(*gains) == finding


def test_edges_gain_more_by_chance_in_a_volume():
    gains = (93.1, 36.1, 50), (92.9, 36.1, 50), (93.1, 35.9, 50), (40, 0.1, 10), (40, -0.1, 10)
    names = [found(*each, dim=3).name for each in gains]
    assert names == ["sharp", "mixed", "mixed", "graded", "mixed"]


def test_in_layered_ground_edges_and_breaks_need_gain_less():
    assert [found(67, 50, 50, gain).name for gain in (9.9, 10.1)] == ["mixed", "sharp"]
    assert [found(500, 21.5, 50, gain).name for gain in (9.9, 10.1)] == ["mixed", "sharp"]
    assert [found(30, 17, 4.625, gain).name for gain in (9.9, 10.1)] == ["graded", "mixed"]
    assert found(78.1, 60, 50, -50) == SHARP  # ground need not be layered to be sharp


def test_on_a_line_the_measure_stays_convex():
    findings = [find_ground((gain - 7, -7), 100, 1) for gain in (112.3, 112.1, 99.1, 98.9)]
    assert findings == [Finding("sharp"), UNDECIDED, UNDECIDED, SMOOTH]
    concave = [finding.concave for finding in (*findings, RAMPS, SHARP, BOTH)]
    assert concave == [False] * 5 + [True] * 2


def test_few_data_leave_a_section_undecided_but_may_change_its_measure():
    assert [found(500, 500, 50, freedom=f) for f in (39.9, 40.1)] == [
        Finding(recipe="steps"),
        SHARP,
    ]
    assert [found(-50, -50, freedom=f) for f in (39.9, 40.1)] == [Finding(recipe="smooth"), RAMPS]
    kinks = [found(gain - 50, -50, freedom=20) for gain in (5.5, 5.7)]
    assert kinks == [Finding(recipe="smooth"), UNDECIDED]


def test_a_poor_survey_calls_a_section_graded_only_by_a_wide_margin():
    level = 0.12 * 64 + 0.5 * 8  # at which edges neither lead bends nor lag
    findings = [found(0, level, breaks, freedom=64) for breaks in (0.1, -0.1)]
    assert findings == [Finding(recipe="ramps"), RAMPS]
    assert [found(0, 13, 3, freedom=f).name for f in (74.9, 75.1)] == ["undecided", "graded"]


def test_a_second_look_needs_quiet_data_and_doubtful_ground_that_is_far_from_kinked():
    def share(seen, gains=(60, 60, 50)):
        closest = 400 * (2 * seen) ** 2
        verdict = SimpleNamespace(closest=closest, noise=2, freedom=100, heeded=np.ones(500, bool))
        return second_look(totals(*gains), [verdict], dim=2)

    assert [share(seen) for seen in (1.2, 0.9, 0.45, 0.1)] == pytest.approx([1, 1, 1 / 8, 1 / 27])
    others = [
        share(0.45, gains) for gains in ((60, 46.1, 50), (60, 45.9, 50), (90, 90, 50), (0, 0, 0))
    ]
    assert others == pytest.approx([1 / 8, 1, 1, 1])
    assert share(0.45, (60, 60, -50)) == pytest.approx(1 / 8)  # undecided
