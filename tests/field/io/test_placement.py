import instrument_files as files
import numpy as np
import pytest
from dc_files import half_space, read_back, row, survey_electrodes, table, unified, write
from numpy.testing import assert_allclose

from gmeasures.field.io import FieldFileError

TRUE = np.column_stack([100 + 3.0 * np.arange(8), 50 + 0.5 * np.sin(np.arange(8))])


@pytest.fixture
def survey():
    survey = files.dipole_dipole(8)
    survey.error = np.full(len(survey.numbers), 0.02)
    return survey


WRITERS = [files.prosys_text, files.ares, files.lippmann, files.ohmpi, unified, table]


@pytest.mark.parametrize("writer", WRITERS)
def test_a_spacing_keeps_the_resistances(tmp_path, survey, writer):
    data = read_back(tmp_path, writer(survey), spacing=4 * files.SPACING)
    assert_allclose(survey_electrodes(data), 4 * survey.electrodes)
    assert_allclose(data.to_rows(data.dobs), survey.resistance, rtol=1e-7)
    if data.unit == "ohm-m":
        assert_allclose(data.row_values, 4 * survey.apparent, rtol=1e-7)


@pytest.mark.parametrize("writer", WRITERS)
def test_an_electrode_file_keeps_the_resistances(tmp_path, survey, writer):
    path = write(tmp_path, "places.txt", "\n".join(map(row, TRUE)))
    data = read_back(tmp_path, writer(survey), electrodes=path)
    expected = TRUE[survey.numbers - 1]
    assert_allclose(survey_electrodes(data), expected)
    assert_allclose(data.to_rows(data.dobs), survey.resistance, rtol=1e-7)
    if data.unit == "ohm-m":
        assert_allclose(data.row_values, survey.resistance / half_space(expected), rtol=1e-6)


@pytest.mark.parametrize(
    "lines",
    [
        ["Line 3", "Electrode Distance Elevation", *map(row, range(1, 9), TRUE)],
        ["no x z", *list(map(row, range(8), TRUE))[::-1]],
        ["label x y z", *(f"E{i} {x} 7 {z}" for i, (x, z) in enumerate(TRUE))],
        list(map(row, range(1, 9), TRUE)),
        list(map(row, range(8), TRUE)),
        [*map(row, TRUE), "124 50", "127 50"],
    ],
)
@pytest.mark.parametrize("writer", [files.ares, files.prosys_text])
def test_ways_to_list_electrodes(tmp_path, survey, writer, lines):
    path = write(tmp_path, "places.txt", "\n".join(lines))
    data = read_back(tmp_path, writer(survey), electrodes=path)
    assert_allclose(survey_electrodes(data), TRUE[survey.numbers - 1])


def test_heights_with_a_spacing(tmp_path, survey):
    path = write(tmp_path, "heights.txt", "\n".join(["height", *map(row, TRUE[:, 1])]))
    data = read_back(tmp_path, files.ohmpi(survey), electrodes=path, spacing=3)
    assert_allclose(survey_electrodes(data), (TRUE - [100, 0])[survey.numbers - 1])


@pytest.mark.parametrize(
    ("rows", "first"),
    [("1 4 2 3 9\n2 5 3 4 9", [0, 6, 2, 4]), ("1 0 2 3 9\n2 0 3 4 9", [0, np.nan, 2, 4])],
)
def test_a_table_of_numbers_keeps_its_apparent_resistivities(tmp_path, rows, first):
    data = read_back(tmp_path, "a b m n rhoa\n" + rows, spacing=2)
    assert_allclose(survey_electrodes(data)[0, :, 0], first)
    assert data.row_values.tolist() == [9, 9]


@pytest.mark.parametrize(
    ("writer", "content", "message"),
    [
        (files.ohmpi, "0 1\n2 1\n4 1", "line 2: electrode N is not among the 3 in places.txt"),
        (table, "0 1\n2 1\n4 1", "places.txt: lists 3 electrodes, but line.dat uses 8"),
        (table, "0 1\n2 1\n0 1", "places.txt, line 3: repeats the electrode of line 1"),
        (table, "1 0\n2 5\n3 10", "could be 'number x' or 'x z'"),
        (table, "1 2 3 4 5", "5 columns need a line of names"),
        (table, "nothing", "has no electrodes"),
        (files.ohmpi, "z\n" + "1\n" * 8, "has heights but no column x"),
        (table, "1 1\n" * 10_001, "limit of 10,000 electrodes"),
    ],
    ids=lambda value: str(value)[:12],
)
def test_refusals(tmp_path, survey, writer, content, message):
    with pytest.raises(FieldFileError, match=message):
        read_back(tmp_path, writer(survey), electrodes=write(tmp_path, "places.txt", content))


@pytest.mark.parametrize("spacing", [0, -1, np.nan, np.inf])
def test_a_spacing_must_be_a_length(tmp_path, survey, spacing):
    with pytest.raises(ValueError, match="spacing must be a positive number"):
        read_back(tmp_path, table(survey), spacing=spacing)
