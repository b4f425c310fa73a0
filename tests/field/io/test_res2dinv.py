import numpy as np
import pytest
from dc_files import read_back, row, survey_electrodes
from numpy.testing import assert_allclose

from gmeasures.field.io import FieldFileError

PI, REMOTE = np.pi, np.nan


def indexed(code, *rows, x_type=0, blocks="0", end="0\n0\n", title="Title", remote=""):
    return "\n".join(
        [title, "2", f"{code}{remote}", f"{len(rows)}", f"{x_type}", blocks, *rows, end]
    )


@pytest.mark.parametrize("x_type", [0, 1])
@pytest.mark.parametrize(
    ("code", "n", "abmn", "factor"),
    [
        (1, [], [0, 6, 2, 4], 2 * PI * 2),
        (2, [], [0, REMOTE, 2, REMOTE], 2 * PI * 2),
        (3, [3], [2, 0, 8, 10], PI * 3 * 4 * 5 * 2),
        (4, [], [2, 0, 4, 6], 6 * PI * 2),
        (5, [], [0, 4, 2, 6], 3 * PI * 2),
        (6, [3], [0, REMOTE, 6, 8], 2 * PI * 3 * 4 * 2),
        (6, [-3], [8, REMOTE, 2, 0], 2 * PI * 3 * 4 * 2),
        (7, [3], [0, 14, 6, 8], PI * 3 * 4 * 2),
    ],
)
def test_array_codes(tmp_path, code, n, abmn, factor, x_type):
    x = 10 + x_type * np.nanmax(abmn) / 2
    data = read_back(tmp_path, indexed(code, row(x, 2, n, 50), x_type=x_type))
    assert_allclose(survey_electrodes(data)[0, :, 0], np.add(10, abmn))
    assert_allclose(data.dobs, 50 / factor)


@pytest.mark.parametrize("centre", [lambda a, n: a * (n + 1) / 2, lambda a, n: a * n / 2])
def test_pole_dipole_midpoints_land_on_the_electrodes(tmp_path, centre):
    layout = [(x, a, n) for x in range(0, 12, 2) for a in (2, 4) for n in (1, 2, 3)]
    rows = [row(x + centre(a, n), a, n, 50) for x, a, n in layout]
    data = read_back(tmp_path, indexed(6, *rows, x_type=1))
    assert_allclose(data.row_locations["xa"], [x for x, _, _ in layout])


def test_rounded_n_is_snapped(tmp_path):
    data = read_back(tmp_path, indexed(3, "1 6 1.33 50", "1 6 1.67 50", "1 2 1 50"))
    assert data.row_locations["xm"].tolist() == [15, 17, 5]


@pytest.mark.parametrize("title", ["", "2019", "5 7", "Two\nlines", "Title\n; a comment"])
def test_titles(tmp_path, title):
    assert read_back(tmp_path, indexed(1, "0 2 50", title=title)).row_values == [50]


@pytest.mark.parametrize(
    ("blocks", "values"),
    [
        ("1\nChargeability\nmV/V\n0.1,1.0\nError estimate\nType\n0", "50 7 2"),
        ("11\nChargeability\n\n2 0.01 0.1 0.1 1 1\nError estimate\nType\n1", "50 7 6 0.04"),
    ],
)
def test_ip_and_error_blocks(tmp_path, blocks, values):
    data = read_back(tmp_path, indexed(1, f"0 2 {values}", blocks=blocks))
    assert_allclose(data.standard_deviation * data.row_scale, 2)
    assert data.row_values == [50]


def test_remote_electrode_block(tmp_path):
    remote = "\nRemote electrodes included\nC2 X, Y and Z\n-900,0,0\nExact geometric factor used"
    data = read_back(tmp_path, indexed(6, "0 2 1 50", "2 2 1 60", remote=remote))
    assert data.row_values.tolist() == [50, 60] and "infinity" in data.notes[0]


@pytest.mark.parametrize(
    ("end", "step"),
    [
        ("1\n2\n0 100\n10 106\n1", 2),
        ("2\n2\n0 100\n10 106\n1", 1.6),
        ("Topography in separate list\n2\n3\n40 99\n50 100\n60 106\n2\n0\n0", 1.6),
    ],
)
def test_topography_moves_electrodes_but_not_the_geometric_factor(tmp_path, end, step):
    data = read_back(tmp_path, indexed(1, "0 2 50", end=end))
    place = np.array([0, 3, 1, 2])
    assert_allclose(survey_electrodes(data)[0].T, [step * place, 100 + 1.2 * place], atol=1e-12)
    assert_allclose(data.dobs, 50 / (4 * PI))
    assert_allclose(data.topography[-1], [5 * step, 106])


@pytest.mark.parametrize(("x_type", "step", "spacing"), [(2, 4, 5), (1, 5, np.hypot(5, 3))])
def test_elevations_in_the_rows(tmp_path, x_type, step, spacing):
    content = f"T\n5\n11\n1\nType\n0\n1\n{x_type}\n0\n4 0 0 15 9 5 3 10 6 50\n"
    data = read_back(tmp_path, content)
    assert_allclose(survey_electrodes(data)[0].T, [step * np.array([0, 3, 1, 2]), [0, 9, 3, 6]])
    assert_allclose(data.dobs, 50 / (2 * PI * spacing))


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (indexed(8, "0 2 50"), "line 3: array code 8 is not supported"),
        (indexed(3, "0 2 50"), "line 7: expected 4 numbers for reading 1 of 1"),
        (indexed(3, "0 0 1 50"), "must be positive"),
        (indexed(1, "0 2 50", end="2 2 50"), "more readings follow"),
        (indexed(1, "0 2 50", end="2\n2\n0 0\n6 7\n1"), "rises by more than"),
        (indexed(1, "0 2 50", end="1\n2\n6 0\n0 1\n1"), "x must increase"),
    ],
)
def test_refusals(tmp_path, content, message):
    with pytest.raises(FieldFileError, match=message):
        read_back(tmp_path, content)


@pytest.mark.parametrize(("x_type", "step"), [(1, 4), (2, 5)])
@pytest.mark.parametrize(("flag", "end"), [(1, "12 109"), (2, "15 109")])
def test_rows_and_list_each_have_their_own_x(tmp_path, x_type, step, flag, end):
    reading = row(4, 0, 0, 3 * step, 0, step, 0, 2 * step, 0, 50)
    content = f"T\n5\n11\n1\nType\n0\n1\n{x_type}\n0\n{reading}\n{flag}\n2\n0 100\n{end}\n1\n"
    data = read_back(tmp_path, content)
    assert_allclose(survey_electrodes(data)[0].T, [[0, 12, 4, 8], [100, 109, 103, 106]])
    assert_allclose(data.dobs, 50 / (2 * PI * 5))
