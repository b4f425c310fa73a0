"""--time-lapse and --line, end to end, over layers whose response is known."""

import csv
import json
from dataclasses import replace

import numpy as np
import pytest
from dc_files import Survey, half_space, unified
from matplotlib.figure import Figure

import gmeasures as gm
from gmeasures.cli import main
from gmeasures.examples import samples
from gmeasures.field.outputs import report
from gmeasures.field.problems.dc import dc_problem
from gmeasures.field.problems.swaps import swapped_back
from gmeasures.field.series.repeats import aligned
from gmeasures.field.series.surveys import _mended


def two_layers(electrodes, top, bottom=20.0, depth=3.0):
    """Apparent resistivities by the method of images, with remote electrodes as NaN."""
    reflection, n, total = (bottom - top) / (bottom + top), np.arange(1, 200), 0
    for i, j, sign in ((0, 2, 1), (0, 3, -1), (1, 2, -1), (1, 3, 1)):
        r = abs(electrodes[:, i, :1] - electrodes[:, j, :1])
        images = (reflection**n / np.hypot(r, 2 * n * depth)).sum(axis=1)
        total += sign * np.nan_to_num(1 / r[:, 0] + 2 * images)
    return top * total / (2 * np.pi) / half_space(electrodes)


def survey(top, seed):
    """A lasting error of 3 % and a fresh one of 0.3 %. Each survey lacks other readings."""
    numbers = [
        (a, a + 2 * n + 1, a + n, a + n + 1) for n in range(1, 5) for a in range(1, 12 - 2 * n)
    ]
    numbers += [(a, 0, a + n, a + n + 1) for n in range(1, 4) for a in range(1, 12 - n)]
    x, rng, count = 2.0 * np.arange(12), np.random.default_rng(seed), len(numbers)
    whole = Survey(np.column_stack([x, 0 * x]), np.array(numbers), None, None)
    errors = np.random.default_rng(99).normal(0, 0.03, count) + rng.normal(0, 0.003, count)
    kept = rng.permutation(count)[4:]
    apparent = two_layers(whole.electrodes, top) * np.exp(errors)
    return Survey(whole.positions, whole.numbers[kept], apparent[kept], np.full(kept.size, 0.03))


def write(folder, **surveys):
    for name, content in surveys.items():
        (folder / f"{name}.dat").write_text(unified(content))
    return [folder / f"{name}.dat" for name in surveys]


def command(*arguments):
    return main(["invert", *map(str, arguments)])


def rows(path):
    with open(path) as file:
        return list(csv.DictReader(file))


def column(table, name):
    return np.array([float(row[name]) for row in table])


@pytest.fixture(autouse=True)
def no_figure(monkeypatch):
    """The members' own figures take longer than these inversions."""
    monkeypatch.setattr(report, "draw", lambda *_: Figure((1, 1)))


def test_time_lapse(tmp_path, capsys):
    wet, out = survey(80, 2), tmp_path / "out"
    wet.numbers[::2] = wet.numbers[::2][:, [0, 1, 3, 2]]  # the same readings, listed the other way
    wet.error = wet.error * 1.5
    files = write(tmp_path, a_20240610=wet, b_20240501=survey(100, 0), c_20240520=survey(100, 1))
    assert command(*files, "--time-lapse", "--out", out) == 0
    assert "ordered by the dates in the files' names" in capsys.readouterr().out

    summary, change = json.loads((out / "series.json").read_text()), rows(out / "change.csv")
    assert [member["name"][0] for member in summary["members"]] == list("bca")
    assert summary["converged"] and summary["members"][1]["n_changed"] == 0
    last = [row for row in change if row["name"] == "a_20240610" and 4 < float(row["x"]) < 18]
    top, deep = column(last, "z") > -1.5, column(last, "z") < -5
    assert np.median(column(last, "ratio")[top]) == pytest.approx(0.8, abs=0.03)
    assert column(last, "changed")[deep].mean() < 0.2  # the line hardly sees so deep
    assert column(last, "changed")[top].mean() > 0.9
    assert (out / "change.png").read_bytes().startswith(b"\x89PNG")
    assert (out / "change.gif").read_bytes().startswith(b"GIF")

    data = rows(out / "a_20240610" / "data.csv")
    np.testing.assert_allclose(column(data, "observed"), wet.apparent)
    np.testing.assert_allclose(column(data, "uncertainty"), 0.045 * wet.apparent)
    np.testing.assert_allclose(column(data, "predicted"), wet.apparent, rtol=0.15)
    assert command(*files, "--time-lapse", "--out", out) == 2
    assert "--overwrite" in capsys.readouterr().err


def test_a_swap_is_undone_only_while_it_lasts(tmp_path):
    files = write(tmp_path, a=survey(100, 0), b=survey(90, 1))
    first, later = (dc_problem(gm.read_data(path)[0]) for path in files)
    wrong, still_wrong = (swapped_back(problem, [(4, 5)]) for problem in (first, later))
    assert _mended(later, wrong, first) is later
    places = _mended(still_wrong, wrong, first).data.survey.locations_m
    np.testing.assert_array_equal(places, later.data.survey.locations_m)


def test_electrodes_that_were_measured_again_keep_their_first_places(tmp_path):
    moved = survey(100, 1)
    moved.positions[:, 0] += 0.05
    files = write(tmp_path, a=survey(100, 0), b=moved)
    first, later = aligned([gm.read_data(path)[0] for path in files])
    places = (data.survey.unique_electrode_locations for data in (first, later))
    np.testing.assert_array_equal(*places)
    assert "moved by up to 0.05 m" in later.notes[-1]


def on_map(line, y):
    return replace(line, positions=np.insert(line.positions, 1, y, axis=1))


@pytest.mark.parametrize(
    ("other", "cause"),
    [
        (lambda s: on_map(replace(s, positions=s.positions * 2), 0), "only 6 of its 12 electrodes"),
        (lambda s: on_map(s, 50), "on the map"),
        (lambda s: on_map(replace(s, numbers=s.numbers[:, [0, 2, 1, 3]]), 0), "repeat those of"),
    ],
)
def test_surveys_of_other_lines_are_refused(other, cause, tmp_path, capsys):
    files = write(tmp_path, a=on_map(survey(100, 0), 0), b=other(survey(100, 1)))
    assert command(*files, "--time-lapse", "--out", tmp_path / "out") == 2
    assert cause in capsys.readouterr().err
    assert not (tmp_path / "out").exists()


DEPTHS = np.linspace(6, 11, 6)


@pytest.fixture
def soundings(tmp_path):
    ab2, rng = np.geomspace(1.5, 120, 14), np.random.default_rng(0)
    electrodes = np.zeros((14, 4, 2))
    electrodes[..., 0] = np.c_[-ab2, ab2, 0 * ab2 - 0.4, 0 * ab2 + 0.4]
    for k, depth in enumerate(DEPTHS):
        apparent = two_layers(electrodes, 200, 20, depth) * rng.normal(1, 0.02, 14)
        table = np.c_[ab2, 0 * ab2 + 0.4, apparent, 0 * ab2 + 2]
        header = "AB/2, MN/2, rhoa, err (%)"
        np.savetxt(tmp_path / f"S{k}.txt", table, "%.6g", ", ", header=header, comments="")
    stations = "".join(f"s{k},{30 * k},{40 * k},{100 - k}\n" for k in (0, 3, 1, 2, 6, 4, 5))
    (tmp_path / "stations.csv").write_text("name,x,y,height\n" + stations)
    return [*sorted(tmp_path.glob("S?.txt"), reverse=True), "--line", tmp_path / "stations.csv"]


def test_line(soundings, tmp_path, capsys):
    out, broken = tmp_path / "out", tmp_path / "broken.txt"
    broken.write_text("nothing")
    assert command(broken, *soundings, "--boundary", 63, "--out", out) == 2
    assert "broken.txt" in capsys.readouterr().err
    boundary, section = rows(out / "section_boundary.csv"), rows(out / "section.csv")
    np.testing.assert_allclose(column(boundary, "x"), 50 * np.arange(6))
    np.testing.assert_allclose(column(boundary, "depth"), DEPTHS, rtol=0.1)
    own = [row for row in section if row["name"] == "S2"]
    assert own[0]["height"] == "98"
    model = column(rows(out / "S2" / "model.csv"), "resistivity")
    np.testing.assert_array_equal(column(own, "resistivity"), model)
    summary = json.loads((out / "series.json").read_text())
    assert (summary["unused_stations"], summary["left_out"]) == (["s6"], [str(broken)])
    assert (out / "section.png").read_bytes().startswith(b"\x89PNG")


def test_a_line_from_python_names_its_spoiled_sounding(tmp_path):
    files, stations = samples.write_soundings(tmp_path)
    summary = gm.invert_files(files[1:8], tmp_path / "out", line=stations, appraise=False)
    assert [member["name"] for member in summary["members"] if member["odd"]] == ["S05"]
    assert "neighbours" in json.loads((tmp_path / "out/S05/summary.json").read_text())["status"]
    with pytest.raises(ValueError, match="time_lapse=True or line="):
        gm.invert_files(files, tmp_path / "other")


def test_what_is_no_line_is_refused(soundings, tmp_path, capsys):
    def refusal(*arguments):
        assert command(*arguments, "--out", tmp_path / "out") == 2
        assert not (tmp_path / "out").exists()
        return capsys.readouterr().err

    assert "--beta is for single soundings" in refusal(*soundings, "--beta", 1)
    assert "is a sounding" in refusal(*soundings[:2], "--time-lapse")
    assert "two files" in refusal(soundings[0], "--time-lapse")
    assert "is a DC survey" in refusal(*write(tmp_path, a=survey(100, 0)), *soundings)
    assert "two usable" in refusal(*soundings[-3:])
    soundings[-1].write_text("name x\nS0 0\nS1 5\n")
    assert "has no station for 'S5', 'S4'" in refusal(*soundings)
