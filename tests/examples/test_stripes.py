import numpy as np
import pytest

from gmeasures.examples import stripes


@pytest.fixture(scope="module")
def summary():
    return stripes._experiment()[0]


def test_the_two_outliers_are_the_papers():
    clean, spoiled = stripes.build(outliers=False).data.dobs, stripes.build().data.dobs
    assert np.flatnonzero(clean != spoiled).tolist() == [7, 18]
    assert spoiled[7] - clean[7] == pytest.approx(300 - 251)
    assert spoiled[18] == spoiled[19]


@pytest.mark.parametrize(
    ("label", "target"),
    [("L2, clean data", 31), ("L2", 186), ("Ekblom", 39.6), ("lp", 39.6), ("Huber", 90.9)],
)
def test_the_papers_targets_are_reached(summary, label, target):
    assert summary["runs"][label]["converged"]
    assert summary["runs"][label]["misfit"] == pytest.approx(target, rel=0.03)


def test_l1_is_the_linear_programming_solution(summary):
    objective = summary["l1_objective"]
    assert 1 <= objective["ekblom"] / objective["linear_programming"] < 1.01


@pytest.mark.parametrize("label", ["Ekblom", "lp", "Huber", "automatic"])
def test_robust_misfits_ignore_both_outliers(summary, label):
    robust, squares = summary["runs"][label], summary["runs"]["L2"]
    assert robust["flagged_km"].tolist() == [-8, 3]
    # The automatic fit is the closest, and the others check the lesser outlier only weakly.
    most = np.array([0.7 if label == "automatic" else 0.5, 0.5])
    assert np.all(np.abs(robust["pull_of_outliers"]) < most * squares["pull_of_outliers"])
    assert robust["model_error"] < 0.6 * squares["model_error"]


def test_the_papers_tolerance_takes_at_most_25_solves(summary):
    solves = summary["solves_to_tolerance"]
    assert solves["primal_dual"] <= 25 < solves["plain_irls"]
