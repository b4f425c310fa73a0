import numpy as np
import pytest
from dc_files import read_back, write
from numpy.testing import assert_allclose

from gmeasures.field.io import FieldFileError, read_data

AB2, MN2, RHO = np.array([2, 5, 5, 10]), np.array([0.5, 0.5, 2, 2]), np.array([100, 80, 84, 50])
K = np.pi * (AB2**2 - MN2**2) / (2 * MN2)


def table(header, *columns, separator=","):
    rows = (separator.join(f"{value}" for value in row) for row in zip(*columns, strict=True))
    return "\n".join([header, *rows]) + "\n"


@pytest.mark.parametrize(
    "content",
    [
        table("AB/2,MN/2,rhoa", AB2, MN2, RHO),
        table("Site 4, 12 May 2020\nAB / 2 (m),MN (m),ρa (Ω·m)", AB2, 2 * MN2, RHO),
        table("AB/2 MN/2 App. Res. (Ohm m)", AB2, MN2, RHO, separator="  "),
        table("# ab2 mn2 rho", AB2, MN2, RHO, separator=" ") + "Operator: crew 2\n",
        table("No.,AB,MN,R (ohm)", [1, 2, 3, 4], 2 * AB2, 2 * MN2, RHO / K),
        table("MN/2,AB/2,V,I\nm,m,mV,mA", MN2, AB2, 20 * RHO / K, [20] * 4),
        table("AB/2,MN/2,Rho,Remarks", AB2, [0.5, "", 2, ""], RHO, ["wet", "", "", ""]),
        table("Current spacing AB/2 (ft),MN/2 m,Resistivité", AB2 / 0.3048, MN2, RHO),
        table("AB/2;MN/2;Widerstand", AB2, MN2, RHO, separator=";").replace(".", ","),
    ],
    ids=lambda content: content[:25],
)
def test_ways_to_type_a_schlumberger_sounding(tmp_path, content):
    data = read_back(tmp_path, content)
    assert (data.kind, data.name, data.unit) == ("ves", "line", "ohm-m")
    assert_allclose([data.row_locations["ab2"], data.row_locations["mn2"]], [AB2, MN2])
    assert_allclose(data.to_rows(data.dobs), RHO / K)
    assert_allclose(data.survey.locations_n[data.row_datum], np.c_[MN2, 0 * MN2])


@pytest.mark.parametrize(
    "content",
    [
        table("a (m),Apparent resistivity", AB2, RHO),
        table("Electrode spacing,Resistance", AB2, RHO / (2 * np.pi * AB2)),
        table("Wenner array\nAB/2,rhoa", 1.5 * AB2, RHO),
        table("a,MN,rhoa", AB2, AB2, RHO),
    ],
)
def test_wenner(tmp_path, content):
    data = read_back(tmp_path, content)
    assert_allclose(data.row_locations["ab2"], 1.5 * AB2)
    assert_allclose(data.to_rows(data.dobs), RHO / (2 * np.pi * AB2))


def test_without_mn_the_dipole_is_short(tmp_path):
    data = read_back(tmp_path, table("AB/2,rhoa", AB2, RHO))
    assert_allclose(data.row_locations["mn2"], 0.2)
    assert "no MN" in data.notes[0] and data.row_values.tolist() == RHO.tolist()


SHORT = [*2 * RHO[:3], ""]
BLOCKS = AB2, MN2, RHO, [""] * 4, [*AB2[:3], ""], [*MN2[:3], ""], SHORT


@pytest.mark.parametrize(
    ("content", "names"),
    [
        (table("AB/2,MN/2,North,South", AB2, MN2, RHO, SHORT), ["North", "South"]),
        (table("AB/2,MN/2,A,B", AB2, MN2, RHO, SHORT), ["A", "B"]),
        (table("AB/2,MN/2,VES 1,VES 2", AB2, MN2, RHO, SHORT), ["VES 1", "VES 2"]),
        (table("AB/2\tMN/2\trho1\trho2", AB2, MN2, RHO, SHORT, separator="\t"), ["rho1", "rho2"]),
        (table(",,P,Q\nAB/2,MN/2,rhoa,rhoa", AB2, MN2, RHO, SHORT), ["P", "Q"]),
        (table("P,,,,Q\nAB/2,MN/2,rhoa,,AB/2,MN/2,rhoa", *BLOCKS), ["P", "Q"]),
        (table("AB/2,MN/2,rhoa,,AB/2,MN/2,rhoa", *BLOCKS), ["1", "2"]),
        (
            table("VES 1\nAB/2,MN/2,rhoa", AB2, MN2, RHO)
            + table("\nVES 2\nAB/2,MN/2,rhoa", AB2[:3], MN2[:3], SHORT[:3]),
            ["VES 1", "VES 2"],
        ),
        (
            table("station,x,AB/2,MN/2,rhoa", "PPPP", [0] * 4, AB2, MN2, RHO)
            + table("", ["Q", "", ""], [9] * 3, AB2[:3], MN2[:3], SHORT[:3]),
            ["P", "Q"],
        ),
    ],
)
def test_several_soundings(tmp_path, content, names):
    first, second = read_data(write(tmp_path, "site.csv", content))
    assert [first.name, second.name] == [f"site_{name}" for name in names]
    assert_allclose(first.to_rows(first.dobs), RHO / K)
    assert_allclose(second.to_rows(second.dobs), (2 * RHO / K)[:3])


def test_soundings_run_together_are_noted(tmp_path):
    data = read_back(tmp_path, table("AB/2,MN/2,rhoa", *np.tile([AB2, MN2, RHO], 2)))
    assert "start again at line 6" in data.notes[0]


def test_a_slip_in_the_arithmetic_is_noted(tmp_path):
    data = read_back(tmp_path, table("AB/2,MN/2,R,rhoa", AB2, MN2, RHO / K, RHO * [1, 10, 1, 1]))
    assert "in 1 rows, from line 3" in data.notes[0] and data.row_values[1] == 800


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("AB/2,MN/2,rhoa\n3,1,50\n1,3,50", "line 3: AB/2 = 1 m and MN/2 = 3 m"),
        ("AB/2,MN/2,rhoa\n3,1,50\nfive,1,50\n9,1,50", "line 3: expected a number for 'ab/2'"),
        ("AB/2,R\n3,5\n6,1", "add a column MN/2"),
        ("AB/2,MN/2,K\n3,1,12.6", "no readings"),
        ("x,a,rhoa\n0,1,50\n1,1,50", "as along a profile"),
        ("a,n,rhoa\n1,1,50\n1,2,50\n2,1,50", "as along a profile"),
        ("a,MN,rhoa\n3,1,50\n6,1,50", "not Wenner's"),
        ("AB/2,MN/2,rhoa\n" + "3,1,50\n" * 1001, "limit of 1,000 rows"),
    ],
    ids=lambda value: value[:20],
)
def test_refusals(tmp_path, content, message):
    with pytest.raises(FieldFileError, match=message):
        read_back(tmp_path, content)


def test_a_sounding_takes_no_spacing(tmp_path):
    with pytest.raises(FieldFileError, match="holds soundings, and --spacing is for DC surveys"):
        read_back(tmp_path, table("AB/2,MN/2,rhoa", AB2, MN2, RHO), spacing=2)
