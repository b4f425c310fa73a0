"""How programs and people spell numbers and cells: decimal marks, thousands and quotes."""

import re
from collections.abc import Iterator, Sequence

#: A number whose one mark could be a decimal mark or a thousands separator.
THOUSANDS = re.compile(r"[-+]?[1-9]\d{0,2}([.,])\d{3}")

# Fortran writes D for E, and drops the letter from an exponent of three digits.
_NUMBER = re.compile(r"([+-]?(?:\d+(?:\.\d*)?|\.\d+))(?:[ed]([+-]?\d+)|([+-]\d{3}))?", re.I | re.A)
_GROUPED = re.compile(r"([-+]?[1-9]\d{0,2}([., '\u2019])\d{3}(?:\2\d{3})*)(?:(?!\2)([.,])(\d+))?")
_DECIMAL = r"(?<![^\s;])[-+]?\d*%s\d+(?:[ed][-+]?\d+)?(?![^\s;])"
_COMMA_DECIMAL = re.compile(_DECIMAL % ",", re.I)
_POINT_DECIMAL = re.compile(_DECIMAL % "[.]", re.I)
_COMMA_LIST = re.compile(r"\d,\s|\d,[-+.\d]+,|\.\d+,")
_THOUSANDS_POINTS = re.compile(r"(?<![^\s;])([-+]?\d{1,3})(?:\.\d{3})+(?=,\d+(?![^\s;]))")
_PLAINLY_DECIMAL = re.compile(r"(?<![\d.])\d+\.(?:\d\d?|\d{4,})(?![\d.])")

_QUOTED_CELL = re.compile(r'(?:^|(?<=[,;\t])) *"(?:[^"]|"")*+"')
_OPEN_QUOTE = re.compile(r'[,;\t] *"(?:[^"]|"")*+$|^"(?:[^"]|"")*+$')
_INSIDE_QUOTES = re.compile(r'((?:[^"]|"")*+)(" *(?:[,;\t]|$))?')
#: A quote that stays open for longer than this is a slip of the pen, not a note.
_LONGEST_NOTE = 20
_LONGEST_RECORD = 10_000


def parse_number(field: str) -> float | None:
    """Return the number that one field spells, or None. A comma in it is a decimal comma."""
    match = _NUMBER.fullmatch(field.strip().replace(",", "."))
    return float(f"{match[1]}e{match[2] or match[3] or 0}") if match else None


def without_thousands(cells: Sequence[str]) -> list[str]:
    """Respell the cells of one column so that none has a thousands separator.

    '1,003.5', '1.003,5' and '1 003' speak for themselves. '1,003' is settled by the rest of its
    column if that shows what a comma is, and is otherwise left as it stands.
    """
    matches = [_GROUPED.fullmatch(cell) for cell in cells]
    separators, decimal_marks = set(), set()
    for cell, match in zip(cells, matches, strict=True):
        if match and not THOUSANDS.fullmatch(cell):
            separators.add(match[2])
            decimal_marks.add(match[3])
        elif not match and parse_number(cell) is not None:
            decimal_marks.update(mark for mark in ".," if mark in cell)

    def respell(cell: str, match: re.Match | None) -> str:
        if match is None:
            return cell
        mark = match[2]
        if not THOUSANDS.fullmatch(cell) or mark in separators - decimal_marks:
            return f"{match[1].replace(mark, '')}.{match[4] or 0}"
        # With a fourth decimal the mark can no longer be taken for a separator.
        return cell + "0" if decimal_marks - {None} == {mark} else cell

    return list(map(respell, cells, matches))


def decimal_commas(rows: Sequence[str]) -> list[bool]:
    """Return whether the comma is the decimal mark in each row of a file.

    It is if more rows use it so than use the point, or use it as a separator.
    """
    votes = 0
    for row in map(str.strip, rows):
        if "," in row and "." in row and (";" in row or "\t" in row):
            row = _THOUSANDS_POINTS.sub(r"\1", row)
        if _POINT_DECIMAL.search(row) or _COMMA_LIST.search(row):
            votes -= 1
        elif _COMMA_DECIMAL.search(row) and not _COMMA_DECIMAL.fullmatch(row):
            votes += 1
    # A spreadsheet changes the decimal mark of the numbers, but not inside an instrument's words.
    if votes > 0 and any(_is_worded(row) and _PLAINLY_DECIMAL.search(row) for row in rows[:100]):
        return [not _is_worded(row) for row in rows]
    return [votes > 0] * len(rows)


def _is_worded(row: str) -> bool:
    """Whether a row is a USF key, or starts with a word and has no decimal comma."""
    first = row.lstrip()[:1]
    return first == "/" or (first.isalpha() and not _COMMA_DECIMAL.search(row))


def outside_quotes(row: str) -> str:
    """Return a row with its quoted cells emptied."""
    return _QUOTED_CELL.sub('""', row) if '"' in row else row


def records(rows: Sequence[str]) -> Iterator[tuple[int, str]]:
    """Yield each row's number and text; rows that a quoted cell runs across are joined."""
    index = 0
    while index < len(rows):
        start, row = index, rows[index]
        index += 1
        while index - start < _LONGEST_NOTE and _is_open(row) and (end := _closing(rows, index)):
            if sum(map(len, rows[start:end])) > _LONGEST_RECORD:
                break
            row, index = " ".join([row, *rows[index:end]]), end
        yield start + 1, row


def _is_open(row: str) -> bool:
    return '"' in row and _OPEN_QUOTE.search(outside_quotes(row)) is not None


def _closing(rows: Sequence[str], start: int) -> int | None:
    """Return the index after the row that closes a quote, unless readings would be swallowed."""
    for index in range(start, min(start + _LONGEST_NOTE, len(rows))):
        match = _INSIDE_QUOTES.match(rows[index])
        assert match is not None
        pieces = re.split(r"[,;\t]", match[1], maxsplit=10)
        if sum(parse_number(piece) is not None for piece in pieces) > 1:
            return None
        if match[2]:
            return index + 1
        if match.end() < len(rows[index]):
            return None
    return None
