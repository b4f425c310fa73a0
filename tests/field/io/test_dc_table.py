import numpy as np
import pytest
from dc_files import read_back, survey_electrodes
from numpy.testing import assert_allclose

from gmeasures.field.io import FieldFileError


@pytest.mark.parametrize(
    "content",
    [
        "xa xb xm xn r\n0 3 1 2 4",
        "Line 7\nA (m)\tB (m)\tM (m)\tN (m)\tU (mV)\tI (mA)\tnote\n0\t3\t1\t2\t8\t2\twet soil",
        "A_x,A_z,B_x,B_z,M_x,M_z,N_x,N_z,Resistance\n0,0,3,0,1,0,2,0,4",
        "# c1x/cm c2x/cm p1x/cm p2x/cm V/I\n0 300 100 200 4\n# the end",
    ],
)
def test_column_names(tmp_path, content):
    data = read_back(tmp_path, content)
    assert_allclose(survey_electrodes(data), [[[0, 0], [3, 0], [1, 0], [2, 0]]])
    assert data.dobs == [4]


def test_absent_columns_are_remote_electrodes(tmp_path):
    data = read_back(tmp_path, "xa ya xm ym rhoa\n0 0 3 4 10\n0 0 5 0 10\n0 5 0 0 10")
    assert_allclose(data.dobs, 1 / np.pi)
    assert data.survey.locations_a.shape == (3, 3)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("a b m n r\n1 4 2 3 9", "could be electrode numbers or metres"),
        ("xa xb xm xn colour\n0 3 1 2 red", "no readings"),
        ("xa za xm r\n0 0 1 9", "one column for 'zm', found 0"),
        ("xa,za,xm,zm,r\n0,0,1,,9", "line 2: an electrode lacks one of its coordinates"),
        ("xa xb xm xn r", "no data follow"),
    ],
)
def test_refusals(tmp_path, content, message):
    with pytest.raises(FieldFileError, match=message):
        read_back(tmp_path, content)


def test_a_failed_spreadsheet_cell_is_no_comment(tmp_path):
    with pytest.raises(FieldFileError, match="line 3"):
        read_back(tmp_path, "xa,xb,xm,xn,rhoa\n# note\n#REF!,3,1,2,50\n0,3,1,2,50\n")


@pytest.mark.parametrize(
    ("separator", "cells"),
    [
        (",", ['"1,003.5"', '"12,500"', "950.25"]),
        (";", ["1.003,5", "12.500", "950,25"]),
        ("\t", ["1 003,5", "12\u202f500", "950,25"]),
        (";", ["1'003.5", "12'500", "950.25"]),
    ],
)
def test_thousands_separators(tmp_path, separator, cells):
    rows = [["xa", "xb", "xm", "xn", "rhoa"], *(["0", "3", "1", "2", cell] for cell in cells)]
    data = read_back(tmp_path, "\n".join(map(separator.join, rows)))
    assert data.row_values.tolist() == [1003.5, 12500, 950.25]


@pytest.mark.parametrize("rows", ['0,3,1,2,"1,003"\n0,3,1,2,9.5', "0;3;1;2;1,003\n0;3;1;2;950"])
def test_a_lone_thousands_separator_is_ambiguous(tmp_path, rows):
    with pytest.raises(FieldFileError, match="line 2: '1,003' is ambiguous"):
        read_back(tmp_path, "xa xb xm xn rhoa\n" + rows)


@pytest.mark.parametrize(
    "top",
    [
        "xa,xb,xm,xn,u,i,note\ncm,cm,cm,cm,mV,A,",
        "xa,xb,xm,xn,u,i (A),note\n[cm],[cm],[cm],[cm],(mV)",
        "xa xb xm xn u i note\n# cm cm cm cm mV A -",
    ],
)
def test_a_row_of_units(tmp_path, top):
    data = read_back(tmp_path, top + "\n0,300,100,200,8,2,wet\nTotal,300,100,200,8,2,")
    assert_allclose([*data.dobs, *data.row_locations["xb"]], [0.004, 3])


@pytest.mark.parametrize(
    "note", ["a\tb", '"a; ""b"",\tc"', '"two\nlines, 5 m\n\n# apart"', '5" nail', '"open']
)
@pytest.mark.parametrize("first", [False, True])
def test_a_note_may_hold_anything(tmp_path, note, first):
    if first and note == '"open':
        note = '"closed\nlater"'
    rows = [("xa,xb,xm,xn,r", "note"), ("0,3,1,2,4.5", note), ("1,4,2,3,5.5", 'the 6"')]
    lines = [",".join(cells[::-1] if first else cells) for cells in rows]
    assert read_back(tmp_path, "\n".join(lines)).row_values.tolist() == [4.5, 5.5]


def test_simpegs_headings(tmp_path):
    rows = ["0,0,1,0,1,2,1,3,1,0.8,0.5", "1,0,1,0,1,3,1,4,1,0.6,0.4"]
    data = read_back(tmp_path, "\n".join([",Ax,Az,Bx,Bz,Mx,Mz,Nx,Nz,Voltage,Uncertainty", *rows]))
    assert_allclose([data.dobs, data.standard_deviation], [[0.8, 0.6], [0.5, 0.4]])
    assert np.isnan(data.row_locations["xb"]).all()
