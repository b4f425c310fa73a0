"""Bad groups of data, on arrays and through an inversion."""

from itertools import combinations

import discretize
import numpy as np
import pytest
import simpeg

import gmeasures as gm
from gmeasures.tuning.evidence import Picture, Trust
from gmeasures.tuning.groups import Groups, Suspect, judge_groups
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
