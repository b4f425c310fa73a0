import pickle

import numpy as np
import pytest

from gmeasures.field.io import FieldFileError, read_data, text
from gmeasures.field.io.columns import Table


def load(tmp_path, content):
    path = tmp_path / "file.txt"
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return text.read_text(path)


@pytest.mark.parametrize(
    ("content", "expected"),
    [
        ("1,2,3", [1, 2, 3]),
        ("1, 2.5 ,3", [1, 2.5, 3]),
        ("1,5 2 3,25", [1.5, 2, 3.25]),
        ("1,234;2", [1.234, 2]),
        ('"1,5","2",3', [1.5, 2, 3]),
        ("1.5D+02 -.5d-1 0.25-010 +3.", [150, -0.05, 0.25e-10, 3]),
    ],
)
def test_numbers(tmp_path, content, expected):
    assert load(tmp_path, content).lines[0].numbers() == expected


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("1.5;2\n1,234;2.5", "line 2: '1,234' is ambiguous"),
        ("1,5;2\n1,5;2\n1.234;2", "line 3: '1.234' is ambiguous"),
        ("\n\n1 1_000", "line 3: expected a number"),
        ("1 1e999", "out of range"),
        ("1 nan", "expected a number"),
        (b"", "is empty"),
        (bytes(range(256)), "binary"),
        ("1 2".encode("utf-16")[:-1], "damaged UTF-16"),
        ("1" * 20_001, "line 1: is longer than"),
        ("1\n" * 500_001, "500,000 lines"),
    ],
    ids=lambda value: repr(value[:20]),
)
def test_refusals(tmp_path, content, message):
    with pytest.raises(FieldFileError, match=message):
        load(tmp_path, content).lines[-1].numbers()


def test_unreadable_and_oversized_files(tmp_path):
    with open(tmp_path / "big", "wb") as file:
        file.truncate(text.MAX_BYTES + 1)
    (tmp_path / "prose").write_text("Dear reader,\nnothing here.\n")
    cases = {
        "big": "64 MiB",
        "absent": "No such file",
        ".": "directory",
        "prose": "no known format",
    }
    for name, message in cases.items():
        with pytest.raises(FieldFileError, match=message):
            read_data(tmp_path / name)


def test_the_error_is_one_printable_line_and_pickles():
    error = pickle.loads(pickle.dumps(FieldFileError("a\nb", "found \x1b[2J", 7)))
    assert (str(error), error.line) == ("a b, line 7: found ?[2J", 7)


@pytest.mark.parametrize(
    "content",
    [
        "Time (ms) U [µV] note\n1 2 a",
        "# time/ms u/uV note\n1 2 a",
        "TIME_ms;Voltage (uV);the note;;\n1;2;a b;;",
        '"t (ms)","u(uV)","note"\n1,2,"a, b"',
        "t/ms\tu/uV\tnote\n1\t2\t",
    ],
)
def test_column_names_and_units(tmp_path, content):
    header, *rows = load(tmp_path, content).lines
    table = Table(header, rows, {"time": ("t",), "u": ("voltage",)})
    assert table.column("time", {"ms": 1e-3}) == [1e-3]
    assert table.column("u", {"uv": 1e-6}) == [2e-6]
    with pytest.raises(FieldFileError, match="unknown unit 'uv'; use one of: v"):
        table.column("u", {"v": 1.0})


def test_missing_and_repeated_columns(tmp_path):
    header, *rows = load(tmp_path, "a,b,c,c\n1,,3,4\n1,NaN,3,4").lines
    table = Table(header, rows, dict.fromkeys("abc", ()))
    assert np.isnan(table.column("b", missing=True)).all()
    with pytest.raises(FieldFileError, match="line 2: expected a number for 'b'"):
        table.column("b")
    with pytest.raises(FieldFileError, match="one column for 'c', found 2"):
        table.column("c")


def test_a_decimal_comma_with_no_digit_before_it(tmp_path):
    (tmp_path / "a").write_text("1,5;-,25;,75\n,5 2,5\n")
    assert [x.numbers() for x in text.read_text(tmp_path / "a").lines] == [
        [1.5, -0.25, 0.75],
        [0.5, 2.5],
    ]


def test_accents_are_composed_only_where_that_is_quick(tmp_path):
    pile = "\u0301" * 200_000 + "\u0316" * 200_000
    with pytest.raises(FieldFileError, match="line 1: is longer than"):
        load(tmp_path, pile)
    lines = load(tmp_path, "e\u0301\n" + pile[191_000:209_000]).lines
    assert [line.text[0] for line in lines] == ["\xe9", "\u0301"]
