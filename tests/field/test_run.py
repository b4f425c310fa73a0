"""invert_file on the kinds of data that the command's own tests leave out."""

import json

import numpy as np
import pytest
from dc_files import Survey, read_back, unified
from numpy.testing import assert_allclose
from scipy.constants import mu_0

import gmeasures as gm
from gmeasures.field.io.borehole import read_borehole
from gmeasures.field.outcome import invert_data
from gmeasures.field.run import invert_file, plan
from gmeasures.field.settings import Settings


def table(path):
    return np.genfromtxt(path, delimiter=",", names=True)


def test_each_sounding_gets_a_folder(tmp_path):
    # The late-time decay over a half-space (Ward and Hohmann, 1988), for a loop of 100 m2.
    times, lines = np.geomspace(5e-5, 5e-3, 12), ["loop: 10", "offset: 0"]
    lines.append("sounding,time,voltage (V/Am2),error (%)")
    for name, resistivity in (("../a", 30), ("b", 200)):
        decay = 100 * mu_0**2.5 / (20 * (np.pi * resistivity) ** 1.5 * times**2.5)
        lines += [f"{name},{t:.6e},{v:.6e},3" for t, v in zip(times, decay, strict=True)]
    (tmp_path / "tem.csv").write_text("\n".join(lines))

    out, window = tmp_path / "out", (6e-5, 1.0)
    (tmp_path / "log").write_text("depth resistivity\n5 80\n9000 1")
    options = {"misfit": gm.Huber(2.0), "time_window": window, "verbose": False, "appraise": False}
    summaries = invert_file(tmp_path / "tem.csv", out, **options)
    for summary, folder, truth in zip(summaries, sorted(out.iterdir()), (30, 200), strict=True):
        assert summary == json.loads((folder / "summary.json").read_text())
        assert summary["converged"] and (summary["n_data"], summary["n_used"]) == (12, 11)
        assert summary["settings"]["misfit"] == "Huber(c=2.0)"
        model = table(folder / "model.csv")
        assert model.dtype.names == ("top", "bottom", "resistivity") and model["top"][0] == 0
        assert_allclose(model["resistivity"], truth, rtol=0.1)
        assert "outside the time window" in (folder / "data.csv").read_text().splitlines()[1]
    with pytest.raises(FileExistsError):
        invert_file(tmp_path / "tem.csv", out)

    data, log = gm.read_data(tmp_path / "tem.csv")[0], read_borehole(tmp_path / "log")
    outcome = invert_data(data, Settings(appraise=False), log, verbose=False)
    assert outcome.resistivity[np.searchsorted(outcome.ground.depths, 5) - 1] > 80 / 1.501
    assert "below the model" in outcome.data.notes[-1]


@pytest.mark.parametrize("layout", ["grid", "boreholes"])
def test_surveys_without_a_pseudosection(tmp_path, layout):
    first, second = np.divmod(np.arange(8), 4)
    numbers = np.array([(a, a + 4, m, m + 4) for a in range(1, 4) for m in range(a + 1, 5)])
    positions = np.c_[second, first, 0 * first] if layout == "grid" else np.c_[first, -1 - second]
    survey = Survey(2.0 * positions, numbers, np.full(6, 50.0), np.full(6, 0.03))
    (tmp_path / "survey.dat").write_text(unified(survey))
    (summary,) = invert_file(
        tmp_path / "survey.dat", tmp_path, verbose=False, cell_size=2, boundary=500
    )
    model = table(tmp_path / "model.csv")
    assert summary["fits"] and ("y" in model.dtype.names) == (layout == "grid")
    assert_allclose(model["resistivity"], 50, rtol=0.1)
    boundary = table(tmp_path / "boundary.csv")
    top = model[model["z"] == model["z"].max()]
    for axis in model.dtype.names[:-2]:
        assert_allclose(boundary[axis], top[axis])
    assert np.isnan(boundary["depth"]).all()


def test_readings_that_drop_out_do_not_take_over(tmp_path):
    x = 2.0 * np.arange(10)
    numbers = [
        (a, a + 2 * n + 1, a + n, a + n + 1) for n in (1, 2, 3) for a in range(1, 10 - 2 * n)
    ]
    survey = Survey(np.c_[x, 0 * x], np.array(numbers), np.full(15, 50.0), np.full(15, 0.03))
    survey.apparent[[2, 9]] = 0.5, 1e-4
    outcome = invert_data(
        read_back(tmp_path, unified(survey)), Settings(appraise=False), None, False
    )
    assert np.flatnonzero(outcome.rows["outlier"]).tolist() == [2, 9]
    assert [i for i, reason in enumerate(outcome.data.row_reasons) if reason] == [2, 9]
    assert_allclose(outcome.resistivity, 50, rtol=0.1)


@pytest.mark.parametrize(
    ("keywords", "error", "message"),
    [
        ({"error": 5}, ValueError, "not 500%; .* error=0.05"),
        ({"error": "5%"}, TypeError, "error must be a number"),
        ({"time_window": 1e-3}, ValueError, "two increasing times"),
        ({"boundary": 50, "appraise": False}, ValueError, "needs the appraisal"),
        ({"alpha_s": 1}, TypeError, "no keyword 'alpha_s'; it takes misfit, "),
    ],
)
def test_mistaken_keywords_are_named(tmp_path, keywords, error, message):
    (tmp_path / "line.csv").write_text("xa xb xm xn r\n0 3 1 2 4")
    with pytest.raises(error, match=message):
        invert_file(tmp_path / "line.csv", tmp_path / "out", **keywords)


def test_the_default_misfit_can_be_named():
    assert Settings(misfit="hampel:2").keywords() == {"misfit": gm.Hampel(2.0)}


@pytest.mark.parametrize("name", ["CON", "nul.1", "Com3", "lpt¹.x"])
def test_no_folder_is_a_device_of_windows(tmp_path, name):
    data = read_back(tmp_path, "xa xb xm xn r\n0 3 1 2 4")
    data.name = name
    jobs = plan([(tmp_path / "line.dat", [data, data])], tmp_path, Settings(), False, False)
    assert len({job.folder for job in jobs}) == 2
    assert all(job.folder.name.split(".")[0].startswith(name.split(".")[0] + "_") for job in jobs)
