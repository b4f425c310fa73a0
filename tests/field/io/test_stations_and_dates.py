"""Where the members of a series lie, and when they were measured."""

from datetime import datetime

import numpy as np
import pytest
from dc_files import write

from gmeasures import FieldFileError
from gmeasures.field.io.dates import chronology
from gmeasures.field.io.stations import along_line, read_stations


@pytest.mark.parametrize(
    ("content", "distances"),
    [
        ("name x\nA 0\nB 30\nC 10\n", [0, 10, 30]),
        ("Station;Easting (km);Northing (km)\nA;0;0\nB;0,03;0,04\nC;0,06;0,08\n", [0, 50, 100]),
        # A minute of latitude at 45° is 1852.2 m, and one of longitude 1314.1 m.
        (
            "name,lat,lon\nA,45,179.991667\nB,45,-179.991667\nC,45.016667,-179.991667\n",
            [0, 1314, 3166],
        ),
        (
            "Name\tLatitude\tLongitude\tDistance(m)\nA\t1\t1\t0\nB\t2\t2\t\t7\nC\t3\t3\t9\n",
            [0, 7, 9],
        ),
    ],
)
def test_distances(content, distances, tmp_path):
    stations = read_stations(write(tmp_path, "stations.txt", content))
    assert stations.names == ("A", "B", "C")
    np.testing.assert_allclose(along_line(stations.coordinates)[1], distances, atol=1)


def test_a_line_that_bends_back_is_put_in_order():
    angles = np.linspace(0, 4.5, 20)
    shuffled = np.random.default_rng(0).permutation(20)
    order = shuffled[along_line(np.c_[np.cos(angles), np.sin(angles)][shuffled])[0]]
    assert set(np.diff(order)) in ({1}, {-1})


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("A 0\nB 1\n", "column names"),
        ("name x\nA 0\na 1\n", "listed twice"),
        ("name,x\nA,0\nB,\n", "line 3"),
        ("name lat lon\nA -91.6 17\n", "swapped"),
        ("name lat\nA 17\n", "longitude"),
    ],
)
def test_bad_stations_are_refused(content, cause, tmp_path):
    with pytest.raises(FieldFileError, match=cause):
        read_stations(write(tmp_path, "stations.txt", content))


@pytest.mark.parametrize(
    ("files", "order", "first", "source"),
    [
        ({"a": "Date: 28/10/2019", "b": "Date: 02/09/2019"}, [1, 0], (2019, 9, 2), "in the files"),
        (
            {"a": "8/6/2011 3:10:51 PM", "b": "8/6/2011 9:12:33 AM"},
            [1, 0],
            (2011, 8, 6, 9, 12, 33),
            "files",
        ),
        (
            {"a": "Time: 15:17:43\nDate: 28/10/2019", "b": "Time: 09:00:00\nDate: 28/10/2019"},
            [1, 0],
            (2019, 10, 28, 9),
            "files",
        ),
        (
            {"a": "1,20091124,09:08:26", "b": "1,20091123,10:00:00"},
            [1, 0],
            (2009, 11, 23, 10),
            "files",
        ),
        (
            {"a_2020-03-01": "# 2019-01-01", "b_2020-02-01": "# 2019-01-01"},
            [1, 0],
            (2020, 2, 1),
            "names",
        ),
        ({"a_202003011200": "1", "b_20200301_0800": "1"}, [1, 0], (2020, 3, 1, 8), "names"),
        ({"a": "Date 01/02/2020", "b": "Date 02/01/2020"}, [0, 1], None, "which number is the day"),
        ({"a": "Date 01/03/2020", "b": "Date 01/02/2020"}, [1, 0], None, "evenly spaced"),
        (
            {"a": "version 2020-03-01\n20200301", "b": "version 2020-02-01\n20200201"},
            [0, 1],
            None,
            "given",
        ),
    ],
)
def test_chronology(files, order, first, source, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    found = chronology([write(tmp_path, *file).name for file in files.items()])
    assert found.order == order
    assert (found.dates and found.dates[0]) == (first and datetime(*first))
    assert source in found.source
