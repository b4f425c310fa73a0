"""The unified format, and through it the rules that all DC formats share."""

import numpy as np
import pytest
from dc_files import half_space, random_survey, read_back, row, survey_electrodes, unified
from numpy.testing import assert_allclose

from gmeasures.field.io import FieldFileError

LINE = "6\n# x z\n0 0\n1 0\n2 0\n3 0\n4 0\n5 0\n"
WENNER = 2 * np.pi


def read_rows(tmp_path, names, *rows, electrodes=LINE, end=""):
    return read_back(tmp_path, "\n".join([f"{electrodes}{len(rows)}", f"# {names}", *rows, end]))


@pytest.mark.parametrize(
    ("names", "values"),
    [
        ("R err", "2 0.05"),
        ("rho err/%", "2 5"),
        ("u/mV i/mA err/Ohm", "20 10 0.1"),
        ("U(mV) I(A) error", "200 0.1 5"),
        ("rhoa r ip err", f"{2 * WENNER} 0 7 0.05"),
        ("rhoa k err/Ohmm", "14 7 0.7"),
        ("rhoa u i err", "14 2 1 0.05"),
        ("rhoa u i err", f"{2 * WENNER} 2000 1 0.05"),
    ],
)
def test_ways_to_give_a_reading(tmp_path, names, values):
    data = read_rows(tmp_path, f"C1 C2 P1 P2 {names}", f"1 4 2 3 {values}")
    assert_allclose([data.dobs, data.standard_deviation], [[2], [0.1]])
    assert data.unit == ("ohm-m" if "rhoa" in names else "ohm")


def test_no_names_and_a_topography_list(tmp_path):
    data = read_back(tmp_path, "4\n0 1\n1 1\n2 1\n3 1\n1\n1 4 2 3 10\n2\n-5 0\n9 2\n")
    assert_allclose(data.dobs, 10 / WENNER)
    assert_allclose(data.topography, [[-5, 0], [9, 2]])
    assert_allclose(data.standard_deviation, 0.03 * data.dobs)
    assert not data.errors_stated and "3%" in data.notes[0]


def test_every_row_is_kept_with_its_reason(tmp_path):
    rows = {
        "1 4 2 3 -9 .02 1": "negative apparent resistivity",
        "2 5 3 4 0 .02 1": "zero reading",
        "2 5 3 4 nan .02 1": "no reading",
        "2 0 1 3 9 .02 1": "no signal over a uniform earth",
        "3 6 4 5 9 .02 0": "marked invalid in the file",
        "3 6 4 5 9 0 1": "no error stated, 3% used",
        "3 6 4 5 9 .001 1": "error raised to 0.5%",
    }
    data = read_rows(tmp_path, "a b m n rhoa err valid", *rows, *["1 4 2 3 9 .02 1"] * 8)
    assert data.row_reasons == [*rows.values(), *[""] * 8]
    assert data.row_used.tolist() == [False] * 5 + [True] * 10
    assert_allclose(data.to_rows(data.standard_deviation)[5:8] * WENNER / 9, [0.03, 0.005, 0.02])

    wider = data.with_uncertainty(
        np.where(data.row_datum[-1] == np.arange(data.nD), np.inf, 1e-9), "x"
    )
    assert wider.row_reasons[-2:] == ["", "x"] and data.row_used[-1] and not wider.row_used[-1]


def test_stacking_errors_are_not_taken_for_accuracy(tmp_path):
    data = read_rows(tmp_path, "a b m n r err", "1 4 2 3 1 0", "2 5 3 4 1 0.001", "3 6 4 5 1 0.08")
    assert_allclose(data.standard_deviation, [0.03, 0.03, 0.08])
    assert not data.errors_stated


@pytest.mark.parametrize("habit", [np.abs, np.negative])
def test_dropped_or_reversed_signs(tmp_path, habit):
    survey = random_survey(0)
    values = habit(survey.resistance)
    survey_text = unified(survey).split("# a b")[0] + "# a b m n r\n"
    data = read_back(tmp_path, survey_text + "\n".join(map(row, survey.numbers, values)))
    assert_allclose(data.to_rows(data.dobs), survey.resistance, rtol=1e-8)
    assert_allclose(data.row_values, values, rtol=1e-8)
    assert "sign" in data.notes[0]


def test_remote_a_or_m(tmp_path):
    data = read_rows(tmp_path, "a b m n rhoa", "0 1 2 3 9", "1 2 0 4 9", "0 1 0 3 9")
    assert_allclose(data.to_rows(data.dobs), 9 * half_space(survey_electrodes(data)))
    assert_allclose(data.to_rows(data.dobs) * data.row_scale, 9)


def test_buried_electrodes_have_images(tmp_path):
    holes = "3\n# x z\n0 -1\n0 -2\n4 -2\n"
    data = read_rows(tmp_path, "a b m n rhoa", "1 0 2 0 8", "1 0 3 0 -8", electrodes=holes)
    assert_allclose(data.dobs[0], 8 / (4 * np.pi) * (1 + 1 / 3))
    assert data.row_used.all() and "kept" in data.row_reasons[1]


@pytest.mark.parametrize(
    ("layout", "expected"),
    [
        (lambda s, h: (s, 0 * s + 7, h), lambda s, h: (s, h)),
        (lambda s, h: (0 * s, s, h), lambda s, h: (s, h)),
        (lambda s, h: (s, h, 0 * s), lambda s, h: (s, h)),
        (lambda s, h: (4e5 + 0.6 * s, 5e6 - 0.8 * s, h), lambda s, h: (s[-1] - s, h)),
        (lambda s, h: (s // 8, s % 8, h), lambda s, h: (s // 8, s % 8, h)),
    ],
    ids=["along x", "along y", "elevation in y", "map coordinates", "grid"],
)
def test_lines_are_two_dimensional_and_grids_are_not(tmp_path, layout, expected):
    survey = random_survey(5, poles=False)
    s = 2.0 * np.arange(len(survey.positions))
    survey.positions = np.column_stack(layout(s, 100 + 0.3 * np.sin(s)))
    data = read_back(tmp_path, unified(survey))
    survey.positions = np.column_stack(expected(s, 100 + 0.3 * np.sin(s)))
    assert_allclose(survey_electrodes(data), survey.electrodes, atol=1e-5)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (LINE + "1\n1 7 2 3 9", "line 10: electrode B = 7 is out of range"),
        (LINE + "1\n1 4 2 2.5 9", "N = 2.5 is out of range"),
        (LINE + "1\n1 4 2 4 9", "line 10: electrodes B and N coincide"),
        (LINE + "1\n0 0 2 3 9", "both current electrodes are remote"),
        (LINE + "2\n1 4 2 3 9", "ends before reading 2 of 2"),
        (LINE + "2\n1 4 2 3 9\n0", "line 11: line 9 announces 2 readings, found 1"),
        (LINE + "1\n1 4 2 3 9\n1 4 2 3 9", "line 11: more readings follow"),
        (LINE + "2\n1 4 2 3 9\n1 4 2 3", "line 11: expected 5 values"),
        (LINE + "1\n1 4 2 3 9 -0.1", "the error is negative"),
        (LINE + "1\n# a b m n\n1 4 2 3", "no readings"),
        (LINE + "1\n1 4 2 3 0", "no readings"),
        (LINE + "1\n1 4 2 3 9 1 1", "need a line of names"),
        (LINE + "999999999999\n1 4 2 3 9", "from 1 to 200,000"),
        (LINE.replace("5 0", "1e9 0") + "1\n1 6 2 3 9", "beyond the limit"),
        ("4\n0 0 0\n0 -1 0\n2 0 0\n2 -1 0\n1\n1 2 3 4 9", "boreholes or a grid"),
    ],
)
def test_refusals(tmp_path, content, message):
    with pytest.raises(FieldFileError, match=message):
        read_back(tmp_path, content)


@pytest.mark.parametrize(
    ("electrode", "point"),
    [("{} 0", "{} {}"), ("{} 0 0", "{} {}"), ("{} 0 0", "{} 0 {}"), ("{} 0 0", "{} {} 0")],
)
def test_electrodes_at_zero_stand_on_the_listed_ground(tmp_path, electrode, point):
    electrodes = "\n".join(map(electrode.format, (0, 4, 8, 12)))
    ground = "\n".join([point.format(0, 350), point.format(16, 362)])
    data = read_back(tmp_path, f"4\n{electrodes}\n1\n1 4 2 3 10\n2\n{ground}")
    assert_allclose(data.survey.locations_b, [[12, 359]])
    assert_allclose(data.dobs, 10 / (5 * WENNER))


def test_a_grid_and_boreholes_follow_the_listed_ground(tmp_path):
    ground = "3\n-9 -9 91\n30 -9 130\n-9 30 91"
    data = read_back(tmp_path, f"4\n0 0 0\n1 3 0\n2 1 0\n3 5 0\n1\n1 4 2 3 10\n{ground}")
    assert_allclose(data.survey.locations_b, [[3, 5, 103]])
    holes = "4\n0 -1\n0 -2\n3 -1\n3 -2\n1\n1 2 3 4 10\n"
    data = read_back(tmp_path, holes + "2\n0 350\n3 350")
    assert_allclose(data.survey.locations_b, [[0, 348]])
    assert_allclose(data.dobs, read_back(tmp_path, holes).dobs)


def test_electrodes_below_the_listed_ground(tmp_path):
    line = "4\n0 10\n1 10\n2 10\n3 10\n1\n1 4 2 3 10\n2\n0 {0}\n3 {0}"
    assert "buried, about 1 m below" in read_back(tmp_path, line.format(11)).notes[0]
    with pytest.raises(FieldFileError, match="340 m or more above every electrode"):
        read_back(tmp_path, line.format(350))
