import numpy as np
import pytest
from dc_files import read_back, row, write
from instrument_files import dipole_dipole
from numpy.testing import assert_allclose

from gmeasures.field.io import FieldFileError, read_data

UNIFIED = "4\n0 0\n1 0\n2 0\n3 0\n1\n# a b m n rhoa {}\n1 4 2 3 50 {}"
TABLE = "xa,xb,xm,xn,rhoa,{}\n0,3,1,2,50,{}"
RES2DINV = "T\n1\n1\n1\n0\n{}\n0 1 50 {}\n0\n"
ERRORS = "\nError estimate\nType\n"


@pytest.mark.parametrize(
    ("layout", "names", "cells", "expected"),
    [
        (UNIFIED, "ip iperr", "12 0.5", (12, 0.5, "mrad")),
        (UNIFIED, "phi", "-12", (12, None, "mrad")),
        (UNIFIED, "ip(mV/V) iperr/%", "-12 10", (-12, 1.2, "mV/V")),
        (TABLE, "Chargeability (msec),IP error", "12,0", (12, None, "ms")),
        (TABLE, "M (mV/V)", "12", (12, None, "mV/V")),
        (TABLE, "IP1,IP2", "16,8", (12, None, "")),
        (RES2DINV, "1\nChargeability\nmV/V\n0.1,1", "12", (12, None, "mV/V")),
        (RES2DINV, "11\nChargeability\nmV/V\n2 0.01 0.1 0.3 1 1", "24 8", (12, None, "mV/V")),
        (RES2DINV, f"1\nChargeability\nmsec\n0.1,1{ERRORS}0", "2 12 0.5", (12, 0.5, "ms")),
        (RES2DINV, f"1\nPhase\nmrad\n1{ERRORS}1", "0.04 12 0.1", (12, 1.2, "mrad")),
        (RES2DINV, f"11\nM\nmV/V\n2 0 1 1 2 2{ERRORS}0", "2 16 3 8 1", (12, 2, "mV/V")),
    ],
    ids=lambda value: str(value)[:12],
)
def test_values_errors_and_units(tmp_path, layout, names, cells, expected):
    data = read_back(tmp_path, layout.format(names, cells))
    ip = data.chargeability
    assert (*ip.values, ip.errors and ip.errors[0], ip.unit) == pytest.approx(expected)
    assert data.row_values == [50]
    assert_allclose(data.standard_deviation * data.row_scale, 2 if ERRORS in names else 1.5)


@pytest.mark.parametrize(
    ("content", "note"),
    [
        (UNIFIED.format("ip sp t", "0 5 0"), "columns not used: sp"),
        (RES2DINV.format("1\nMetal factor\nS/m\n1", "12"), "the metal factors are not used"),
    ],
)
def test_what_is_not_used_gets_a_note(tmp_path, content, note):
    data = read_back(tmp_path, content)
    assert data.chargeability is None and note in data.notes


def ubc(x, values, errors, keyword=""):
    rows = [
        f"{row(p[:2], 1)}\n{row(p[2:], v, e)}" for p, v, e in zip(x, values, errors, strict=True)
    ]
    return "\n".join(["COMMON_CURRENT", f"{len(x)}", keyword, *rows])


@pytest.mark.parametrize("keyword", ["", "IPTYPE=1", "IPTYPE=2"])
def test_a_separate_file_is_matched_by_its_electrodes(tmp_path, keyword):
    survey = dipole_dipole()
    x, resistance = survey.electrodes[..., 0], survey.resistance
    # Backwards, with M and N exchanged, and without the first reading.
    scale = -resistance / 1000 if keyword == "IPTYPE=2" else np.ones(len(x))
    columns = x[:, [0, 1, 3, 2]], survey.ip * scale, 0.3 * abs(scale)
    path = write(tmp_path, "ip.obs", ubc(*(column[:0:-1] for column in columns), keyword))
    ip = read_back(tmp_path, ubc(x, resistance, 0.05 * abs(resistance)), ip=path).chargeability
    assert_allclose(ip.values, [np.nan, *survey.ip[1:]])
    assert_allclose(ip.errors[1:], 0.3)


def test_a_separate_table(tmp_path):
    path = write(tmp_path, "ip.csv", "xa,xb,xm,xn,ip (ms)\n1,4,2,3,7\n0,3,1,2,12")
    data = read_back(tmp_path, TABLE.format("ip", 3), ip=path)
    assert (*data.chargeability.values, data.chargeability.unit) == (12, "ms")
    assert "1 rows of ip.csv match no reading, and are not used" in data.notes


def test_refusals_of_a_separate_file(tmp_path):
    survey = dipole_dipole()
    cases = {
        ubc(survey.electrodes[..., 0], survey.resistance, survey.ip): "as potentials do",
        TABLE.format("sp", 1): "has no chargeabilities",
        "xa,xb,xm,xn,ip\n1,4,2,3,7": "no reading with the same electrodes as one in line.dat",
    }
    for content, message in cases.items():
        with pytest.raises(FieldFileError, match=f"ip.txt.*{message}"):
            read_back(tmp_path, TABLE.format("sp", 1), ip=write(tmp_path, "ip.txt", content))


def test_the_century_line(field):
    (data,) = read_data(field / "ubc/46800POT.OBS", ip=field / "ubc/46800IP.OBS")
    assert np.isfinite(data.chargeability.values).sum() == 151
