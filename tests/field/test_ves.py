"""DC soundings: layers, the jumps where MN changes, and the intervals that the command writes."""

import json
import signal

import numpy as np
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose
from simpeg.electromagnetics.static import resistivity as dc

import gmeasures as gm
from gmeasures.cli import main
from gmeasures.field.outputs import report
from gmeasures.field.problems.jumps import level_segments
from gmeasures.field.problems.ves import ves_problem

AB2 = np.array([1.5, 2, 3, 4.5, 7, 10, 10, 14, 20, 28, 40, 55, 55, 75, 100, 140, 200, 300])
MN2 = np.repeat([0.5, 3, 15], 6)
FACTORS = np.array([1.4, 1.0, 0.8])


def write(path, ab2=AB2, mn2=MN2, factors=1.0, **more):
    """SimPEG's sounding over 8 m of 200 ohm-m on 20 ohm-m, with 1 % of noise."""
    sources = []
    for a, m in zip(ab2, mn2, strict=True):
        receiver = dc.receivers.Dipole([[-m, 0, 0]], [[m, 0, 0]], data_type="apparent_resistivity")
        sources.append(dc.sources.Dipole([receiver], [-a, 0, 0], [a, 0, 0]))
    layers = dc.Simulation1DLayers(dc.Survey(sources), rho=np.r_[200.0, 20], thicknesses=np.r_[8.0])
    apparent = layers.dpred() * factors * np.random.default_rng(0).normal(1, 0.01, len(ab2))
    rows, header = np.c_[ab2, mn2, apparent, *more.values()], ",".join(["AB/2,MN/2,rhoa", *more])
    np.savetxt(path, rows, "%.6g", ",", header=header, comments="")
    return path


def table(path):
    return np.genfromtxt(path, delimiter=",", names=True)


def factors_of(path):
    return [segment.factor for segment in level_segments(ves_problem(*gm.read_data(path)))[1]]


@pytest.fixture
def blank(monkeypatch):
    monkeypatch.setattr(report, "draw", lambda *_: Figure((1, 1)))


@pytest.fixture(scope="module")
def results(tmp_path_factory):
    folder = tmp_path_factory.mktemp("ves")
    path = write(folder / "ves.csv", factors=FACTORS.repeat(6))
    assert main(["invert", str(path), "--out", str(folder), "--boundary", "63", "--quiet"]) == 0
    return folder


def test_the_layers_are_found_and_the_jumps_reported(results):
    summary, model = (
        json.loads((results / "summary.json").read_text()),
        table(results / "model.csv"),
    )
    assert summary["kind"] == "ves" and summary["fits"] and summary["n_outliers"] == 0
    assert_allclose([segment["factor"] for segment in summary["segments"]], FACTORS, rtol=0.04)
    assert any("jumps where MN changes" in note for note in summary["notes"])
    assert_allclose(model["resistivity"][model["bottom"] < 5], 200, rtol=0.1)
    assert_allclose(model["resistivity"][model["top"] > 20], 20, rtol=0.15)
    rows = table(results / "data.csv")
    assert_allclose(rows["observed"], table(results / "ves.csv")["rhoa"])
    assert_allclose(rows["predicted"], rows["observed"], rtol=0.08)


def test_the_intervals_are_those_of_the_stored_members(results):
    model, intervals = table(results / "model.csv"), table(results / "uncertainty.csv")
    assert intervals.dtype.names == (*model.dtype.names, "low", "median", "high")
    assert_allclose(intervals["resistivity"], model["resistivity"])
    with np.load(results / "ensemble.npz") as ensemble:
        assert ensemble["format_version"] == 2
        quantiles = np.quantile(ensemble["resistivity"], [0.05, 0.5, 0.95], axis=0)
    assert_allclose([intervals[key] for key in ("low", "median", "high")], quantiles, rtol=0.01)
    truth = np.where(model["top"] < 8, 200, 20)
    assert ((intervals["low"] < truth) & (truth < intervals["high"])).mean() > 0.85
    # Any segment may be the undisturbed one.
    assert intervals["high"][-30] / intervals["low"][-30] > FACTORS.max() / FACTORS.min()
    assert json.loads((results / "summary.json").read_text())["appraisal_seconds"] > 0


def test_the_boundary_has_an_interval_that_holds_it(results):
    found = table(results / "boundary.csv")
    assert found["low"] < 8 < found["high"] < 16 and found["probability_absent"] < 0.05
    assert found["depth"] == pytest.approx(8, rel=0.2)


def test_a_new_run_leaves_no_old_intervals_and_no_other_file_is_touched(results, tmp_path, blank):
    for path in results.iterdir():
        (tmp_path / path.name).write_bytes(path.read_bytes())
    (tmp_path / "chargeability.csv").write_text("mine")
    gm.invert_file(tmp_path / "ves.csv", tmp_path, overwrite=True, verbose=False, appraise=False)
    left = {path.name for path in tmp_path.iterdir()}
    assert not left & {"uncertainty.csv", "ensemble.npz", "boundary.csv"}
    assert {"chargeability.csv", "ves.csv", "model.csv"} < left


@pytest.mark.filterwarnings("ignore:The appraisal was interrupted")
def test_ctrl_c_in_an_appraisal_keeps_the_model_and_stops_the_batch(tmp_path, monkeypatch, blank):
    monkeypatch.setattr(gm.Ensemble, "__post_init__", lambda _: signal.raise_signal(signal.SIGINT))
    path, out = str(write(tmp_path / "ves.csv")), tmp_path / "out"
    usual = signal.signal(signal.SIGINT, signal.default_int_handler)  # a background job has none
    try:
        assert main(["invert", path, path, "--out", str(out)]) == 130
    finally:
        signal.signal(signal.SIGINT, usual)
    (folder,) = out.iterdir()
    assert (folder / "model.csv").exists() and not (folder / "uncertainty.csv").exists()


def test_the_jumps_that_the_layers_themselves_make_are_left_alone(tmp_path):
    assert_allclose(factors_of(write(tmp_path / "ves.csv")), 1, atol=0.02)


def test_jumps_are_found_without_an_overlap_or_beside_a_wild_reading(tmp_path):
    kept, factors = np.diff(AB2, prepend=0) > 0, FACTORS.repeat(6)
    found = factors_of(write(tmp_path / "apart.csv", AB2[kept], MN2[kept], factors[kept]))
    assert_allclose(found, FACTORS, rtol=0.12)
    factors[12] *= 3  # which spoils an overlap
    assert_allclose(factors_of(write(tmp_path / "wild.csv", factors=factors)), FACTORS, rtol=0.12)


def test_a_wenner_sounding_has_no_segments(tmp_path):
    assert factors_of(write(tmp_path / "wenner.csv", np.unique(AB2), np.unique(AB2) / 3)) == []


def test_a_sounding_with_chargeabilities(tmp_path, monkeypatch):
    path, pages, draw = write(tmp_path / "ves.csv", ip=np.full(len(AB2), 12.0)), [], report.draw
    monkeypatch.setattr(report, "draw", lambda *given: pages.append(draw(*given)) or pages[0])
    gm.invert_file(path, tmp_path, verbose=False, appraise=False)
    model = table(tmp_path / "chargeability.csv")
    assert model.dtype.names == ("top", "bottom", "chargeability")
    assert_allclose(model["chargeability"], 12, rtol=0.01)
    # The panels have fixed places, so nothing else would keep their labels on the page.
    page, drawn = pages[0].bbox_inches, pages[0].get_tightbbox()
    assert page.contains(*drawn.min) and page.contains(*drawn.max)
