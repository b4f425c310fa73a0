from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest
from discretize import TensorMesh
from small_problems import Linear

import gmeasures as gm
from gmeasures.directives import appeals, pilot
from gmeasures.tuning import appeal as module
from gmeasures.tuning.appeal import Outlook, Ruling, appeal
from gmeasures.tuning.conclusions import loses_good_data
from gmeasures.tuning.evidence import Picture, fit
from gmeasures.tuning.sortings import log_probability
from gmeasures.tuning.state import Scales, State, restored

from .test_judging import STATED, smooth


def fixed(picture):
    """A prior that no model changes."""
    return Outlook(picture, lambda pulls: picture)


def heard(picture, blamed, noise=1.0):
    good = ~np.isin(np.arange(picture.anomaly.size), blamed)
    return appeal([fixed(picture)], good, noise, STATED)


@pytest.mark.parametrize("blamed", [[], [16, 20], [17, 18, 19]])
def test_the_right_sorting_is_reached_from_any_and_overturns_only_a_wrong_one(blamed):
    picture = smooth(40)[0]
    picture.anomaly[17:20] += [12, 16, 13]
    ruling = heard(picture, blamed)
    assert np.flatnonzero(~ruling.good).tolist() == [17, 18, 19]
    assert ruling.overturns == (blamed != [17, 18, 19]) and not ruling.disputed.any()


@pytest.mark.parametrize("seed", range(10))
def test_clean_data_keep_their_sorting(seed):
    ruling = heard(smooth(30, seed=seed)[0], [])
    assert ruling.good.all() and not ruling.overturns and not ruling.disputed.any()


@pytest.mark.parametrize(("noise", "overturns"), [(0, False), (1.8, False), (4, True)])
def test_a_noise_far_above_what_the_data_show_is_overturned(noise, overturns):
    ruling = heard(smooth(40)[0], [], noise)
    assert ruling.good.all() and ruling.overturns == overturns
    assert not overturns or ruling.most_noise == pytest.approx(1.3)


def test_each_sorting_is_judged_under_the_prior_that_suits_it_best():
    calm = smooth(40)[0]
    calm.anomaly[17:20] += [7, 9, 8]
    rough = replace(calm, signal=np.c_[calm.signal, np.eye(40) / 4])
    everything = np.ones(40, bool)
    for pictures, blamed in ([rough], []), ([rough, calm], [17, 18, 19]):
        ruling = appeal([fixed(picture) for picture in pictures], everything, 1.0, STATED)
        assert np.flatnonzero(~ruling.good).tolist() == blamed


@pytest.mark.parametrize(
    ("readings", "believed"), [([40] * 5, True), ([14, 40, 19, 55, 28], False)]
)
def test_readings_that_agree_are_not_put_out_to_leave_no_ground_at_all(readings, believed):
    """Each five data see one cell. To a Gaussian, one strong cell among 20 is improbable."""
    anomaly = np.random.default_rng(0).normal(size=100)
    anomaly[50:55] += readings
    picture = Picture(np.repeat(np.eye(20), 5, axis=0), anomaly)
    outliers = ~np.isin(np.arange(100), range(50, 55))
    scores = [log_probability(fit(picture, g, STATED), g) for g in (outliers, outliers | True)]
    assert scores[0] > scores[1] + 2
    kept = heard(picture, []).good[50:55].sum()
    assert kept == 5 if believed else kept <= 1  # any one reading could be the cell's own


def test_a_rival_that_is_nearly_as_probable_and_fits_otherwise_leaves_a_dispute(monkeypatch):
    picture = smooth(40)[0]
    picture.anomaly[17:20] += [12, 16, 13]
    good, rival = (~np.isin(np.arange(40), bad) for bad in ([17, 18, 19], [15, 16, 20, 21]))
    monkeypatch.setattr(module, "_rivals", lambda *_: [rival])
    monkeypatch.setattr(module, "_improved", lambda case, trust: case)
    monkeypatch.setattr(module, "doubtful", lambda *_: np.ones(40, bool))
    for lead, disputed in (1.0, []), (-1.0, [15, 16, 17, 18, 19, 20, 21]):
        monkeypatch.setattr(module, "log_probability", lambda _, g, x=lead: x * (g == good).all())
        ruling = heard(picture, [17, 18, 19])
        assert np.flatnonzero(ruling.disputed).tolist() == disputed
        assert ruling.risk == pytest.approx(1 / (1 + np.exp(lead + 1.5)))


def test_rulings_are_stored():
    ruling = Ruling(np.array([True, False]), True, np.array([False, True]), 1.3)
    state = State(Scales(np.ones(1), np.ones(1), np.ones(1)), rulings=(ruling,), holds_on=True)
    again = restored(replace(state, appeals=2).stored())
    assert again.holds_on and again.rulings[0].overturns
    assert (again.appeals, again.rulings[0].most_noise) == (2, 1.3)
    assert again.rulings[0].good.tolist() == (~again.rulings[0].disputed).tolist() == [True, False]


def invert_well(count, seed, late, bounded=False):
    """Running sums of a blocky model, as in a well, with a run of picks that are ``late``."""
    rng, mesh = np.random.default_rng(seed), TensorMesh([80])
    matrix = 300 * np.clip(np.linspace(0.05, 1, count)[:, None] - mesh.nodes_x[:-1], 0, 1 / 80)
    truth = rng.uniform(1, 3, 4)[np.digitize(mesh.cell_centers, np.sort(rng.random(3)))]
    well = Linear(mesh, matrix, truth, matrix @ truth + rng.normal(size=count))
    bad = rng.integers(count - len(late)) + np.arange(len(late))
    well.dobs[bad] += late
    parts = well.parts()
    keywords = {"lower": truth.min() if bounded else None, "verbose": False}
    start = np.full(80, max(2.0, truth.min()))
    return gm.invert(parts["simulation"], parts["data"], mesh, start, **keywords), bad


def test_runs_of_late_picks_that_pass_for_layers_are_found_on_appeal(monkeypatch):
    def found():
        runs = [invert_well(50, seed, [9, 12, 10, 11, 13]) for seed in range(6)]
        assert all(result.converged for result, _ in runs)
        return sum(np.flatnonzero(r.outliers).tolist() == bad.tolist() for r, bad in runs)

    with_appeal = found()
    monkeypatch.setattr(appeals, "FEW", 49)
    assert with_appeal >= found() + 2


@pytest.mark.parametrize("seed", [15, 16])
def test_good_picks_are_cleared_on_appeal_while_the_model_lies_on_a_bound(seed):
    result, bad = invert_well(50, seed, [9, 12, 10, 11, 13], bounded=True)
    assert result.converged and np.flatnonzero(result.outliers).tolist() == bad.tolist()


@pytest.mark.parametrize(("overturns", "expected"), [(0, 1), (1, 2), (9, 2)])
def test_a_ruling_is_reviewed_once(monkeypatch, overturns, expected):
    hearings = []

    def ruling(_, good, *rest):
        hearings.append(good)
        return Ruling(good, len(hearings) <= overturns, good & False)

    monkeypatch.setattr(appeals, "appeal", ruling)
    result, bad = invert_well(50, 0, [200])
    assert len(hearings) == expected
    assert result.converged and np.flatnonzero(result.outliers).tolist() == bad.tolist()


@pytest.mark.filterwarnings("ignore:.*more likely wrong than right")
@pytest.mark.parametrize(
    ("risk", "converged", "remedy"),
    [
        (0.3, True, ""),
        (0.6, False, "; check or repeat those readings, and leave out any that are bad"),
    ],
)
def test_a_dispute_is_named_and_a_fit_that_is_probably_wrong_has_not_converged(
    monkeypatch, risk, converged, remedy
):
    monkeypatch.setattr(
        appeals, "appeal", lambda _, good, *rest: Ruling(good, False, ~good, risk=risk)
    )
    result, bad = invert_well(50, 0, [200])
    assert result.converged == converged == (result.reason is not gm.Reason.DISPUTED)
    assert result.status.endswith(f"whether to believe datum {bad[0]}{remedy}")


def test_a_misfit_that_lets_go_of_data_which_were_cleared_stays_convex(monkeypatch):
    monkeypatch.setattr(
        appeals, "appeal", lambda _, good, *rest: Ruling(good | True, True, good & False)
    )
    held, bad = invert_well(50, 0, [25])
    monkeypatch.setattr(pilot, "loses_good_data", lambda *_: False)
    lost = invert_well(50, 0, [25])[0]
    pulls = [abs(result.weights * result.residuals)[bad] for result in (held, lost)]
    assert held.converged and pulls[0] > 1.3 * pulls[1]


@pytest.mark.parametrize(("missed", "loses"), [(9.9, False), (14, False), (14.3, True)])
def test_lost_data_matter_if_they_add_half_to_the_misfit(missed, loses):
    verdict = SimpleNamespace(heeded=np.arange(101) > 0, noise=2.0)
    assert loses_good_data(verdict, np.r_[1e3, missed, np.full(99, 9.0)]) == loses
