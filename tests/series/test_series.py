"""Repeated surveys and lines, on a blurred profile whose truth is known."""

import datetime
from concurrent.futures import ThreadPoolExecutor

import discretize
import numpy as np
import pytest
from simpeg import Data, maps
from simpeg.simulation import LinearSimulation

import gmeasures as gm

MESH = discretize.TensorMesh([40])
X, START = MESH.cell_centers, np.zeros(40)
G = np.exp(-(((np.linspace(0, 1, 60)[:, None] - X) / 0.06) ** 2))
GROWING = np.array([0.3 * (abs(X - 0.45) < width) for width in (0, 0.08, 0.14, 0.2)])


def blur(rows=slice(None)):
    return LinearSimulation(G=G[rows], model_map=maps.IdentityMap(nP=40))


def surveys(changes=GROWING, fresh=(0.01,) * 4, lasting=0.1, seed=0):
    rng = np.random.default_rng(seed)
    observed = (np.sin(5 * X) + changes) @ G.T + lasting * rng.standard_normal(60)
    observed += np.array(fresh)[:, None] * rng.standard_normal(observed.shape)
    return [Data(blur().survey, row, standard_deviation=0.1) for row in observed]


def invert(data, simulations=None, **keywords):
    return gm.invert_series(simulations or blur(), data, MESH, START, verbose=False, **keywords)


def error(series):
    return abs(series.changes - GROWING).sum() / abs(GROWING).sum()


@pytest.fixture(scope="module")
def appraised():
    return invert(surveys(), appraise=True)


def test_shared_errors_cancel(appraised):
    models = np.array([gm.invert(blur(), d, MESH, START, verbose=False).model for d in surveys()])
    assert appraised.converged
    assert error(appraised) < 0.1
    assert error(appraised) < 0.5 * abs(models - models[0] - GROWING).sum() / abs(GROWING).sum()
    assert appraised.noise_scales == pytest.approx(0.1, rel=0.35)


def test_the_intervals_hold_the_change_and_name_its_cells(appraised):
    low, high = appraised.change_interval()
    assert np.mean((low <= GROWING) & (high >= GROWING), where=np.arange(4)[:, None] > 0) > 0.85
    assert appraised.changed()[GROWING > 0].mean() > 0.9
    assert appraised.changed()[GROWING == 0].mean() < 0.03
    assert not appraised.changed(since=2)[2].any()
    assert appraised[3].ensemble.models.shape == appraised[0].ensemble.models.shape


def test_no_change_is_found_where_there_is_none():
    series = invert(surveys(0 * GROWING), appraise=True)
    assert series.converged
    assert abs(series.changes).max() < 0.01
    assert series.changed().mean() < 0.02


def test_equal_surveys_give_equal_models():
    series = invert(surveys()[:1] * 3, appraise=True)
    assert series.converged
    assert abs(series.changes).max() < 1e-3
    assert not series.changed().any()


def test_each_survey_has_its_own_noise_and_outliers():
    data = surveys(fresh=(0.01, 0.01, 0.05, 0.01))
    data[0].dobs[11] += 0.3
    data[1].dobs[30] -= 0.2
    for member in data:
        member.dobs[50] += 3
    series = invert(data)
    assert series.noise_scales[2] > 3 * series.noise_scales[[0, 1, 3]].max()
    assert {30, 50} <= set(np.flatnonzero(series[1].outliers))
    assert not series[3].outliers[[11, 30]].any()
    assert error(series) < 0.15


def test_surveys_may_lack_readings():
    kept = [np.random.default_rng(k).permutation(60)[: 50 + k] for k in range(4)]
    data = [
        Data(blur(rows).survey, member.dobs[rows], standard_deviation=0.1)
        for member, rows in zip(surveys(), kept, strict=True)
    ]
    assert error(invert(data, list(map(blur, kept)), readings=kept)) < 0.15
    with pytest.raises(ValueError, match="readings="):
        invert(data, list(map(blur, kept)))


def test_an_executor_gives_the_same_result_and_nothing_is_changed(appraised):
    simulation = blur()
    with ThreadPoolExecutor(2) as executor:
        series = invert(surveys(), simulation, executor=executor)
    np.testing.assert_allclose(series.models, appraised.models, atol=1e-9)
    assert simulation.model is None


def test_bounds_hold_for_every_member():
    with pytest.warns(UserWarning, match="the bounds hold"):
        series = invert(surveys(3 * GROWING), upper=1.1)
    assert series.models.max() <= 1.1
    assert series.reason is gm.Reason.BOUNDS


def test_a_run_that_is_cut_short_says_so(appraised):
    with pytest.warns(UserWarning, match="not settled after 1 iterations"):
        series = invert(surveys(), baseline=appraised[0], max_iterations=1)
    assert not series.converged
    assert not series[1].converged


def test_dates_are_times(appraised):
    dates = [datetime.date(2024, 2, 27) + datetime.timedelta(2 * k) for k in range(4)]
    series = invert(surveys(), times=dates, baseline=appraised[0])
    assert series.places.tolist() == [0, 2, 4, 6]
    np.testing.assert_allclose(series.models, appraised.models, atol=1e-9)


def test_a_stored_series_comes_back_whole(appraised, tmp_path):
    appraised.save(tmp_path / "series")
    loaded = gm.SeriesResult.load(tmp_path / "series")
    np.testing.assert_array_equal(loaded.models, appraised.models)
    np.testing.assert_array_equal(loaded.change_interval(), appraised.change_interval())
    assert repr(loaded) == repr(appraised)
    with pytest.raises(FileExistsError):
        appraised.save(tmp_path / "series")


def line(spoiled=None):
    truth = 1.0 * (np.linspace(0.35, 0.6, 15)[:, None] < X)
    observed = truth @ G.T + np.random.default_rng(1).normal(0, 0.5, (15, 60))
    if spoiled is not None:
        observed[spoiled] = observed[spoiled, ::-1] * 3
    return truth, [Data(blur().survey, row, standard_deviation=0.5) for row in observed]


def test_a_line_is_better_than_its_members_alone():
    truth, data = line()
    series = invert(data, positions=np.arange(15), appraise=True)
    alone = np.array([gm.invert(blur(), d, MESH, START, verbose=False).model for d in data])
    assert series.converged
    assert abs(series.models - truth).mean() < 0.7 * abs(alone - truth).mean()
    low, high = np.moveaxis([member.ensemble.interval() for member in series], 1, 0)
    assert np.mean((low <= truth) & (truth <= high)) > 0.85


def test_a_bad_member_does_not_spoil_its_neighbours():
    truth, data = line(spoiled=7)
    series = invert(data, positions=np.arange(15), appraise=True)
    assert np.flatnonzero(series.odd).tolist() == [7]
    assert abs(series.models - truth)[[6, 8]].mean() < 0.06
    np.testing.assert_array_equal([m.observed for m in series], [d.dobs for d in data])
    np.testing.assert_allclose(series.change_ensemble.median, series.changes.ravel(), atol=1e-9)


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"data": surveys()[:1]}, "two data sets"),
        ({"simulations": [blur()] * 3}, "3 simulations for 4"),
        ({"times": [0, 2, 1, 3]}, "in order"),
        ({"times": [0, 1]}, "an entry for each"),
        ({"times": range(4), "positions": range(4)}, "not both"),
        ({"positions": range(4), "shared_errors": "factors"}, "not a line"),
        ({"tie_strength": 0}, "tie_strength"),
        ({"readings": [[1]] * 4}, "a label for each"),
    ],
)
def test_bad_input_is_refused(keywords, message):
    with pytest.raises(ValueError, match=message):
        invert(**{"data": surveys()} | keywords)
