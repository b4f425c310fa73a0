"""Bad groups of data, on arrays and through an inversion."""

from itertools import combinations

import discretize
import numpy as np
import pytest
import simpeg
from scipy import stats

import gmeasures as gm
from gmeasures.tuning.evidence import Picture, Trust, fit
from gmeasures.tuning.groups import Groups, Suspect, _Hearing, judge_groups, judge_without
from gmeasures.tuning.judging import judge

# Each datum is the mean of a profile between two of 24 stations.
PAIRS = np.array(list(combinations(range(24), 2)))
MESH = discretize.TensorMesh([46])
CELLS = np.arange(46)
G = (2 * PAIRS[:, :1] <= CELLS) & (2 * PAIRS[:, 1:] > CELLS)
G = G / G.sum(axis=1, keepdims=True)
TRUTH = 1.0 + 0.5 * (CELLS > 20)
NOISE = 0.01


def at(station):
    return (station == PAIRS).any(axis=1)


def readings(noisy=(), gains=(), truth=TRUTH, wild=0):
    rng = np.random.default_rng(3)
    observed = G @ truth + NOISE * rng.standard_normal(len(G))
    for station in noisy:
        observed += at(station) * 8 * NOISE * rng.standard_normal(len(G))
    for station, gain in dict(gains).items():
        observed[at(station)] *= gain
    observed[rng.permutation(len(G))[:wild]] += 0.3
    return observed


def suspects(observed, before=()):
    signal = G @ np.tri(46) / NOISE
    anomaly = (G @ TRUTH - observed) / NOISE
    case = Picture(signal, anomaly), anomaly, Trust(stated=True, least=0.5), True
    groups = Groups([np.flatnonzero(at(k)) for k in range(24)], observed / NOISE)
    return {s.group: s for s in judge_groups(*case, groups, judge(*case), before)[1]}


def invert(observed, **keywords):
    simulation = simpeg.simulation.LinearSimulation(G=G, model_map=simpeg.maps.IdentityMap())
    data = simpeg.Data(simulation.survey, dobs=observed, standard_deviation=NOISE)
    return gm.invert(simulation, data, MESH, np.ones(46), verbose=False, **keywords)


def test_three_faults_are_told_apart_and_measured():
    found = suspects(readings(noisy=[4], gains={11: 0.8, 12: -1}, wild=8))
    assert list(found) == [4, 11, 12]
    assert 4 < found[4].scatter < 12
    assert [found[11].gain, found[12].gain] == pytest.approx([0.8, -1], abs=0.02)
    assert [s.reason.split(":")[0] for s in found.values()] == ["noisy", "weak", "reversed"]


def test_neither_wild_readings_nor_a_body_under_a_station_are_its_fault():
    assert not suspects(readings(wild=14))
    assert not suspects(readings(truth=TRUTH + 3 * np.isin(CELLS, [13, 14])))


@pytest.mark.parametrize(("gain", "free"), [(1, 40), (0.5, 0), (3, 0)])
def test_in_logarithms_a_gain_is_measured_and_cannot_explain_the_noise(gain, free):
    """The ground may be ``free`` to shift all of the first group's readings alike."""
    rng, own = np.random.default_rng(0), np.arange(400) < 80
    signal = np.c_[np.cos(np.outer(np.arange(400) / 130, np.arange(8))), free * own]
    anomaly = signal[:, :8] @ rng.normal(size=8) + rng.normal(size=400) - 50 * np.log(gain) * own
    anomaly += 0.9 * own * rng.normal(size=400)  # enough for a hearing, but no fault
    case = Picture(signal, anomaly), anomaly, Trust(stated=False, least=0.5), True
    members = [np.flatnonzero(own), np.arange(80, 160)]
    groups = Groups(members, np.full(400, 50.0), np.ones(400, bool))
    found = [s.gain for s in judge_groups(*case, groups, judge(*case))[1]]
    assert found == pytest.approx([] if gain == 1 else [gain], rel=0.03)


def test_a_group_that_was_blamed_wrongly_is_let_back():
    assert list(suspects(readings(noisy=[4]), before=(Suspect(9, 1.0, 5.0),))) == [4]


def test_a_bad_group_has_no_say_in_the_model_and_is_stored(tmp_path):
    result = invert(readings(noisy=[4], gains={15: 0.9}), groups=PAIRS)
    assert list(result.suspect_groups) == [4, 15]
    assert "Group 15 is weak" in repr(result)
    assert not result.weights[at(4) | at(15)].any()
    assert result.outliers[at(4) | at(15)].all()
    other = invert(readings(noisy=[4], gains={15: 0.7}), groups=PAIRS)
    np.testing.assert_allclose(result.model, other.model, atol=NOISE)
    result.save(tmp_path / "result.npz")
    assert gm.Result.load(tmp_path / "result.npz").suspect_groups == result.suspect_groups


def test_groups_change_nothing_in_clean_data():
    result = invert(readings(), groups=PAIRS)
    assert result.suspect_groups == {}
    np.testing.assert_array_equal(result.model, invert(readings()).model)


def test_a_resumed_run_remembers_its_suspects_and_refuses_other_groups(tmp_path):
    observed, groups = readings(gains={15: 0.9}), {f"S{k}": at(k) for k in range(24)}
    path = tmp_path / "run.npz"
    whole = invert(observed, groups=groups, directives=[gm.Checkpoint(path)])
    resumed = invert(observed, groups=groups, directives=[gm.Checkpoint(path)])
    assert list(resumed.suspect_groups) == ["S15"]
    np.testing.assert_allclose(resumed.model, whole.model)
    for other in (None, PAIRS[:, 0]):
        with pytest.raises(ValueError, match="other groups"):
            invert(observed, groups=other, directives=[gm.Checkpoint(path)])


@pytest.mark.parametrize(
    ("groups", "message"),
    [
        (PAIRS[1:], "describes 275 data, but there are 276"),
        ({"a": [0, 276]}, "describes 277 data"),
        (PAIRS / 2, "whole numbers or strings"),
        ([[1, 2], [3]], "different lengths"),
        ({(1, 2): [0]}, "has the name"),
        ({"a": [-1]}, "indices of data"),
    ],
)
def test_bad_groups_are_refused(groups, message):
    with pytest.raises((TypeError, ValueError), match=message):
        invert(readings(), groups=groups)


STATED = Trust(stated=True, least=0.5)


def test_a_reason_names_the_fault_and_its_size():
    assert "scatter 4.6 times" in Suspect(0, 1.0, 4.567).reason
    assert Suspect(0, 1.254, 1.0).reason.startswith("strong: its readings are 1.25 times")
    assert Suspect(0, 0.3, 1.0).reason.startswith("weak")


@pytest.mark.parametrize("robust", [True, False])
def test_blamed_data_are_outliers_and_have_no_say_in_a_robust_verdict(robust):
    anomaly = (G @ TRUTH - readings(wild=3)) / NOISE
    picture, blamed = Picture(G @ np.tri(46) / NOISE, anomaly), at(4)
    verdict = judge_without(picture, anomaly, STATED, robust, blamed)
    kept = ~blamed if robust else slice(None)
    alone = judge(Picture(picture.signal[kept], anomaly[kept]), anomaly[kept], STATED, robust)
    assert verdict.closest == alone.closest and verdict.heeded.sum() == alone.heeded.sum()
    for name in "outliers", "doubtful":
        assert (getattr(verdict, name)[kept] == getattr(alone, name) | blamed[kept]).all()
        assert getattr(verdict, name)[blamed].all()


def hearing(anomaly, signal=None, observed=1e-6, wild=(), blamed=(), detail=0.0, trust=STATED):
    """By default, of data that feel no ground."""
    index = np.arange(len(anomaly))
    signal = 1e-9 * np.eye(index.size, 2) if signal is None else signal
    parts = Groups([], observed + 0 * anomaly), np.isin(index, wild), np.isin(index, blamed) * 1
    return _Hearing(Picture(signal, anomaly, detail), trust, *parts)


@pytest.mark.parametrize("noise", [0.6, 3])
@pytest.mark.parametrize("blamed", [False, True])
def test_the_odds_of_a_group_are_those_of_the_dense_gaussians(noise, blamed):
    rng, rows = np.random.default_rng(0), np.arange(10)
    signal = np.c_[rng.standard_normal((300, 4)), np.arange(300) < 10]
    anomaly = signal @ [4, -6, 5, 7, 60] + noise * rng.standard_normal(300)
    anomaly[rows] += 9 * noise * rng.standard_normal(10)
    court = hearing(anomaly, signal, 100 - anomaly, blamed=rows[: 10 * blamed], detail=1e-3)
    case = court.hear(7, rows)

    account = fit(Picture(signal, anomaly), np.arange(300) >= 10 * blamed, STATED)
    scale, rest, rows = max(account.noise, 1), signal[10:], court._witnesses(rows)
    covariance = np.linalg.inv(rest.T @ rest + account.ridge * np.eye(5))
    errors = (anomaly[rows] - signal[rows] @ covariance @ rest.T @ anomaly[10:]) / scale
    ground = signal[rows] @ covariance @ signal[rows].T + 1e-3 / account.ridge * np.eye(rows.size)
    noises = np.r_[1, 1.5 * 1.4 ** np.arange(24)]
    predicted = (100 - anomaly[rows]) / scale + errors

    def evidence(noise, strength, gain):
        covariance = noise**2 * np.eye(rows.size) + strength * ground
        pull = np.linalg.solve(covariance, predicted)
        mean = gain * predicted * (pull @ errors) / (pull @ predicted)
        return stats.multivariate_normal(mean, covariance).logpdf(errors) - np.log(strength)

    best, gained = (
        [max(evidence(n, strength, gain) for strength in (1, 4, 16, 64, 256)) for n in considered]
        for gain, considered in ((False, noises), (True, noises[:2]))
    )
    assert case.suspect == Suspect(7, 1.0, noises[np.argmax(best)])
    assert case.odds in [
        pytest.approx(max(best[2:]) - max(s), rel=1e-5) for s in (best[:2], gained)
    ]
    usual = best[0] if scale > 1 else max(best[:2])  # raised noise may be the group's own doing
    assert case.suspicion == pytest.approx(max(best[2:]) - usual, rel=1e-5)


@pytest.mark.parametrize("noise", [1, 3])
@pytest.mark.parametrize(("shift", "faulty"), [(2.4, False), (2.6, True)])
def test_a_gain_is_a_fault_only_if_it_is_harmful(shift, faulty, noise):
    anomaly, rows = noise * (-1.0) ** np.arange(300), np.arange(40)
    anomaly[rows] = noise * shift
    case = hearing(anomaly, observed=50 * noise - anomaly, blamed=rows).hear(0, rows)
    if faulty:
        assert (case.suspect.gain, case.suspect.scatter) == pytest.approx((1 - shift / 50, 1))
        assert case.odds == pytest.approx(34 * (shift**2 / 2 / 1.5**2 + np.log(1.5)))
    else:
        assert case.suspect.gain == 1 and case.odds < 0 < case.suspicion


@pytest.mark.parametrize(
    ("size", "wild", "heard"),
    [(5, [], 3), (20, [], 17), (20, range(200, 256), 13), (96, [], 81), (97, [], 41)],
)
def test_a_group_is_excused_the_wild_readings_that_bad_luck_explains(size, wild, heard):
    anomaly, rows = np.r_[np.arange(size) + 1.0, np.ones(300 - size)], np.arange(size)
    court = hearing(anomaly, wild=wild, blamed=rows)
    assert court._witnesses(rows).tolist() == rows[:: 1 + (size > 96)][:heard].tolist()


def test_only_doubted_readings_are_excused_and_those_of_the_group_are_not_usual():
    anomaly, rows = np.arange(100.0), np.arange(20)
    assert hearing(anomaly, wild=[3])._witnesses(rows).tolist() == np.delete(rows, 3).tolist()
    assert hearing(anomaly, wild=range(10))._witnesses(rows).size == 17
    assert hearing(anomaly, wild=[*range(10), *range(20, 39)])._witnesses(rows).size == 12


def blamed_among(sizes, noises, before=()):
    """Groups that share no data and feel no ground."""
    anomaly = np.repeat(noises, sizes) * (-1.0) ** np.arange(sum(sizes))
    groups = Groups(np.split(np.arange(anomaly.size), np.cumsum(sizes)[:-1]), 100 - anomaly)
    case = Picture(1e-9 * np.eye(anomaly.size, 2), anomaly), anomaly, STATED, True
    before = tuple(Suspect(group, 1.0, 5.0) for group in before)
    verdict = judge_without(*case, groups.count(before) > 0)
    verdict, found = judge_groups(*case, groups, verdict, before)
    assert verdict.closest == judge_without(*case, groups.count(found) > 0).closest
    return [suspect.group for suspect in found]


def test_a_group_needs_four_data_and_most_data_are_never_blamed():
    assert blamed_among([3, 4, 200], [30, 30, 1]) == [1]
    assert blamed_among([3, 200], [30, 1], before=[0]) == []
    assert blamed_among([25, 25, 25, 25], [1e3, 1e2, 10, 1]) == [0, 1]


def test_less_is_asked_against_a_group_that_was_blamed_before():
    def odds(noise):
        return max(17 * (noise**2 / 2 * (1.5**-2 - n**-2) - np.log(n / 1.5)) for n in (2.1, 2.94))

    assert odds(2.25) < 4 < odds(2.35) < odds(2.85) < 12 < odds(2.93)
    assert [blamed_among([20, 300], [noise, 1], [0]) for noise in (2.25, 2.35)] == [[], [0]]
    assert [blamed_among([20, 300], [noise, 1]) for noise in (2.85, 2.93)] == [[], [0]]


def test_many_noisy_groups_do_not_hide_each_other():
    assert blamed_among([20] * 11, [4] * 4 + [1] * 7) == [0, 1, 2, 3]


def test_of_groups_on_trial_the_least_guilty_is_put_back_first():
    assert blamed_among([20, 20, 300], [1, 9, 1], before=[0, 1]) == [1]


def test_no_more_than_four_groups_are_on_trial_but_any_number_may_be_guilty(monkeypatch):
    most, count = [], Groups.count
    monkeypatch.setattr(Groups, "count", lambda self, s: most.append(len(s)) or count(self, s))
    assert blamed_among([20] * 7 + [2000], [2.5] * 7 + [1]) == [] and max(most) == 4
    assert blamed_among([20] * 7 + [2000], [9] * 7 + [1]) == list(range(7))


def test_three_readings_make_no_case():
    case = hearing(np.full(50, 30.0)).hear(5, np.arange(3))
    assert (case.suspect, case.suspicion, case.odds) == (Suspect(5, 1.0, 1.0), 0, 0)


@pytest.mark.parametrize(("scatter", "gain"), [(1.8, 0.94), (3.5, 1)])
def test_a_shifted_group_has_a_gain_unless_its_scatter_explains_more(scatter, gain):
    anomaly, rows = (-1.0) ** np.arange(300), np.arange(10, 50)
    anomaly[rows] = 3 + scatter * anomaly[rows]
    court = hearing(anomaly, observed=50 - anomaly, blamed=rows)
    court._witnesses = lambda rows: rows
    case, errors = court.hear(0, rows), anomaly[rows]
    gained = stats.norm.logpdf(errors, 3, 1.5).sum()
    noisy = max(stats.norm.logpdf(errors, 0, n).sum() for n in 2.1 * 1.4 ** np.arange(5))
    assert case.suspect.gain == pytest.approx(gain)
    assert case.suspicion == pytest.approx(
        max(gained, noisy) - stats.norm.logpdf(errors, 0, 1.5).sum()
    )
