import re

import instrument_files as files
import numpy as np
import pytest
from dc_files import read_back, survey_electrodes
from numpy.testing import assert_allclose

from gmeasures.field.io import FieldFileError, dc_readings, read_data
from gmeasures.field.io.electrodes import geometric_factor, of_rows

# Each writer, its separator, and the unit of its chargeabilities.
EXPORTS = {
    "prosys text": (files.prosys_text, "\t", "mV/V"),
    "prosys with spaces": (lambda survey: files.prosys_text(survey, " "), None, "mV/V"),
    "prosys csv": (files.prosys_csv, ",", "mV/V"),
    "terrameter": (files.terrameter, "\t", "mV/V"),
    "supersting": (files.supersting, ",", "ms"),
    "supersting in feet": (lambda survey: files.supersting(survey, "feet"), ",", "ms"),
    "lippmann": (files.lippmann, "  ", "mrad"),
    "ares": (files.ares, "\t", "%"),
    "ohmpi": (files.ohmpi, ",", None),
}


def decimal_commas(text):
    return re.sub(r"(?<=\d)\.(?=\d)", ",", text)


def resaved(text, separator):
    yield text
    yield text.replace("\n", "\r\n").encode("utf-16")
    if separator:
        yield text.replace(separator, ",")
        yield decimal_commas(text.replace(separator, ";"))
        yield decimal_commas(text.replace(separator, "\t"))
    if separator != ",":
        yield decimal_commas(text)


@pytest.mark.parametrize(("write", "separator", "unit"), EXPORTS.values(), ids=EXPORTS)
def test_exports_read_back_however_they_are_saved(tmp_path, write, separator, unit):
    survey = files.dipole_dipole(8)
    options = {"spacing": files.SPACING} if write is files.ohmpi else {}
    for content in resaved(write(survey), separator):
        data = read_back(tmp_path, content, **options)
        assert_allclose(survey_electrodes(data), survey.electrodes, atol=1e-6)
        assert_allclose(data.to_rows(data.dobs), survey.resistance, rtol=1e-7)
        # The stacks scatter by 4.5 %, which is not the error of a reading.
        assert_allclose(data.standard_deviation, 0.03 * abs(data.dobs))
        assert not data.errors_stated and data.kind == "dc"
        assert any("columns not used" in note for note in data.notes)
        if unit is None:
            assert data.chargeability is None
        else:
            assert_allclose(data.chargeability.values, survey.ip, rtol=1e-6)
            assert data.chargeability.unit == unit and data.chargeability.errors is None


@pytest.mark.parametrize("write", [files.prosys_text, files.ares, files.lippmann, files.supersting])
def test_remote_electrodes(tmp_path, write):
    survey = files.dipole_dipole(10)
    survey.numbers[:, 1] = 0
    expected = survey.electrodes
    if write is files.supersting:  # It records where the remote electrode really was.
        survey.positions = np.vstack([survey.positions, [-400, 0]])
        survey.numbers[:, 1] = 11
    data = read_back(tmp_path, write(survey).replace("nan", "9999999"))
    assert_allclose(survey_electrodes(data), expected)
    assert_allclose(data.to_rows(data.dobs) * geometric_factor(expected), survey.apparent)


@pytest.mark.parametrize(
    ("write", "old", "new", "message"),
    [
        (files.ohmpi, "", "", "line 1: the electrodes have numbers but no positions; give --spa"),
        (files.ohmpi, "53,1,", "53,1.5,", "line 2: an electrode's number must be a whole one"),
        (files.ares, "Electrode distance", "Note", "line 5: .* give --spacing or --electrodes"),
        (files.lippmann, "[  8]", "[  9]", "electrode 8 is not in the list above"),
        (files.prosys_text, "Spa.4", "Other", "line 1: an electrode's position is missing"),
        (files.supersting, ",0,0,", ",", "line 4: expected a number|line 4: expected 21"),
        (files.terrameter, "\tNote\t", "\tRemark\t", "other columns than the first"),
    ],
)
def test_refusals(tmp_path, write, old, new, message):
    text = write(files.dipole_dipole(8))
    with pytest.raises(FieldFileError, match=message):
        read_back(tmp_path, text.replace(old, new, 3 if write is files.supersting else 1))


@pytest.mark.parametrize(("write", "separator", "unit"), EXPORTS.values(), ids=EXPORTS)
def test_the_limit_on_readings(tmp_path, monkeypatch, write, separator, unit):
    monkeypatch.setattr(dc_readings, "MAX_DATA", 10)
    with pytest.raises(FieldFileError, match="limit of 10 readings"):
        read_back(tmp_path, write(files.dipole_dipole(8)))


@pytest.mark.parametrize(
    ("name", "rows"),
    [
        ("syscal_normal.txt", 990),
        ("syscal_pairs.csv", 344),
        ("supersting.stg", 712),
        ("lippmann.tx0", 808),
        ("ares.2dm", 247),
        ("terrameter_luneplate.txt", 815),
        ("sounding_mawlamyine.csv", 26),
    ],
)
def test_field_files_agree_with_their_apparent_resistivities(field, name, rows):
    (data,) = read_data(field / "instruments" / name)
    ours = data.to_rows(data.dobs) * geometric_factor(of_rows(data.row_locations))
    assert len(data.row_values) == rows
    assert_allclose(ours[data.row_used], data.row_values[data.row_used], rtol=0.005)
