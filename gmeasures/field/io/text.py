"""The one place where the bytes of a field file become lines, fields and numbers."""

import codecs
import csv
import math
import os
import re
import unicodedata
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

from .spelling import THOUSANDS, decimal_commas, outside_quotes, parse_number, records

MAX_BYTES = 64 * 2**20
MAX_LINES = 500_000
MAX_LINE_LENGTH = 20_000
MAX_MAGNITUDE = 1e40

# UTF-32 comes first: its little-endian mark begins with that of UTF-16.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_CONTROL = re.compile(r"[\x00-\x08\x0e-\x1f]")
_SPREADSHEET_ERROR = r"#(?:N/A|NV\b|[A-Z]+(?:/0)?[!?])"
_LOOKALIKES = str.maketrans(
    {"\u2212": "-", "\xa0": " ", "\u2009": " ", "\u202f": " ", "\ufeff": None}
    | {chr(ord(c) + 0xFEE0): c for c in "0123456789.()[]"}  # their full-width forms
)
#: Composing accents takes time as the square of their number; no name has this many.
_MOST_ACCENTS = 64


class FieldFileError(ValueError):
    """A field file is broken, ambiguous or too large. The message is one line.

    Attributes
    ----------
    path : str
        The file.
    cause : str
        What is wrong with it.
    line : int or None
        The line at fault, counted from 1, if there is one.
    """

    def __init__(self, path: str | os.PathLike, cause: str, line: int | None = None) -> None:
        super().__init__(os.fspath(path), cause, line)
        self.path, self.cause, self.line = os.fspath(path), cause, line

    def __str__(self) -> str:
        place = self.path if self.line is None else f"{self.path}, line {self.line}"
        return printable(f"{place}: {self.cause}")


def printable(text: str) -> str:
    """Return `text` on one line, with nothing in it that a terminal would act on."""
    return "".join(c if c.isprintable() else " " if c.isspace() else "?" for c in text)


def quote(text: str) -> str:
    """Return a piece of a file, short enough for a message."""
    return f"'{text}'" if len(text) <= 40 else f"'{text[:37]}...'"


@dataclass(frozen=True)
class Line:
    """One line that is not blank, or a part of one. `number` counts from 1."""

    path: str
    number: int
    text: str
    decimal_comma: bool = False

    def error(self, cause: str) -> FieldFileError:
        """Return the error, for the caller to raise, that blames this line."""
        return FieldFileError(self.path, cause, self.number)

    def part(self, text: str) -> "Line":
        """Return a piece of this line, such as the value after a key, to be split the same way."""
        return Line(self.path, self.number, text, self.decimal_comma)

    def split(self, delimiter: str) -> list[str]:
        """Return the cells between delimiters, which may be quoted, empty or hold spaces."""
        cells = next(csv.reader([self.text], delimiter=delimiter, skipinitialspace=True), [])
        return [cell.strip() for cell in cells]

    @property
    def delimiter(self) -> str:
        """What seems to separate this line's cells."""
        bare = outside_quotes(self.text).strip()
        return next((d for d in (";\t" if self.decimal_comma else ";\t,") if d in bare), "\t")

    @cached_property
    def cells(self) -> list[str]:
        """The line as a spreadsheet splits it."""
        return self.split(self.delimiter)

    @cached_property
    def fields(self) -> list[str]:
        """The words and numbers between spaces, tabs, semicolons and separating commas."""
        if self.decimal_comma or ";" in self.text:
            return re.findall(r'(?:[^\s;",]+|(?<![^\s;"])(?=,\d))(?:,\d[^\s;",]*)*', self.text)
        quoted_or_bare = re.findall(r'"([-+\d]+,[-+\deEdD]+)"|([^\s,"]+)', self.text)
        return [quoted or bare for quoted, bare in quoted_or_bare]

    @property
    def is_numeric(self) -> bool:
        """Whether the line holds numbers and nothing else."""
        return bool(self.fields) and all(parse_number(f) is not None for f in self.fields)

    @property
    def is_comment(self) -> bool:
        """Whether the line starts with a # that is not a spreadsheet's mark of a failed cell."""
        return bool(re.match(rf"\s*(?!{_SPREADSHEET_ERROR})#", self.text))

    def value(self, field: str, what: str = "a number") -> float:
        """Return one field of this line as a finite number."""
        value = parse_number(field)
        if value is None:
            raise self.error(f"expected {what}, found {quote(field)}")
        if ("." if self.decimal_comma else ",") in field and THOUSANDS.fullmatch(field):
            raise self.error(f"{quote(field)} is ambiguous; write it with no thousands separator")
        if abs(value) > MAX_MAGNITUDE or 0 < abs(value) < 1 / MAX_MAGNITUDE:
            raise self.error(f"{quote(field)} is out of range for {what}")
        return value

    def numbers(self, count: int | None = None, what: str = "this line") -> list[float]:
        """Return all fields as finite numbers; exactly `count` of them, if that is given."""
        if count is not None and len(self.fields) != count:
            raise self.error(
                f"expected {count} number{'s' * (count != 1)} for {what}, "
                f"found {len(self.fields)} in {quote(self.text.strip())}"
            )
        return [self.value(field, f"a number for {what}") for field in self.fields]

    def integer(self, what: str, low: int = 0, high: float = math.inf) -> int:
        """Return the line's only field as a whole number from `low` to `high`."""
        (value,) = self.numbers(1, what)
        if value != int(value) or not low <= value <= high:
            allowed = f"of at least {low}" if high == math.inf else f"from {low} to {high:,}"
            raise self.error(f"{what} must be a whole number {allowed}, not {value:.12g}")
        return int(value)


@dataclass(frozen=True)
class Text:
    """The lines of a file, without the blank ones."""

    path: str
    lines: Sequence[Line]

    @property
    def name(self) -> str:
        """The file's name without its folder and extension."""
        return printable(Path(self.path).stem)

    def error(self, cause: str) -> FieldFileError:
        """Return the error, for the caller to raise, that blames the file as a whole."""
        return FieldFileError(self.path, cause)

    def without_comments(self, marks: str) -> "Text":
        """Return the text with everything from any character in `marks` to the line's end cut."""
        comment = re.compile(f"(?!{_SPREADSHEET_ERROR})[{re.escape(marks)}].*")
        lines = (line.part(comment.sub("", line.text)) for line in self.lines)
        return Text(self.path, [line for line in lines if not _is_blank(line.text)])


class Cursor:
    """Hands out lines in order, and reports a file that ends too early."""

    def __init__(self, text: Text, start: int = 0) -> None:
        self.text, self.position = text, start

    def peek(self) -> Line | None:
        """Return the next line without taking it, or None at the end."""
        return self.text.lines[self.position] if self.position < len(self.text.lines) else None

    def take(self, what: str) -> Line:
        """Return the next line, which should hold `what`."""
        line = self.peek()
        if line is None:
            raise self.text.lines[-1].error(f"the file ends before {what}; is it truncated?")
        self.position += 1
        return line

    def integer(self, what: str, low: int = 0, high: float = math.inf) -> int:
        """Take the next line, which should hold the whole number `what`."""
        return self.take(what).integer(what, low, high)

    def caption(self, word: str) -> bool:
        """Take the next line if it is text with `word` in it."""
        line = self.peek()
        found = line is not None and not line.is_numeric and word in line.text.lower()
        self.position += found
        return found

    def rows(self, count: int, what: str) -> Iterator[Line]:
        """Take the next `count` lines, each holding one `what`."""
        return (self.take(f"{what} {i + 1} of {count}") for i in range(count))

    def rest(self) -> Sequence[Line]:
        """Return the lines not yet taken."""
        return self.text.lines[self.position :]


def read_text(path: str | os.PathLike) -> Text:
    """Read a text file, whatever its encoding, line ends and decimal mark."""
    path = os.fspath(path)
    try:
        with open(path, "rb") as file:
            raw = file.read(MAX_BYTES + 1) if os.fstat(file.fileno()).st_size <= MAX_BYTES else None
    except OSError as error:
        raise FieldFileError(path, f"cannot be read ({error.strerror})") from None
    if raw is None or len(raw) > MAX_BYTES:
        raise FieldFileError(path, f"is larger than the limit of {MAX_BYTES >> 20} MiB")

    # DOS programs end a file with Ctrl-Z, and some instruments pad it with zeros.
    content = _decode(raw, path).rstrip("\x1a\x00\r\n").translate(_LOOKALIKES)
    if _CONTROL.search(content):
        raise FieldFileError(path, "is a binary file; export it as text")
    content = content.replace("\r\n", "\n").replace("\r", "\n")
    if content.count("\n") >= MAX_LINES:
        raise FieldFileError(path, f"has more than the limit of {MAX_LINES:,} lines")

    rows = content.split("\n")
    for number, row in enumerate(rows, 1):
        if len(row) > MAX_LINE_LENGTH:
            raise FieldFileError(path, f"is longer than {MAX_LINE_LENGTH:,} characters", number)
    numbered = [(n, _composed(row)) for n, row in records(rows) if not _is_blank(row)]
    commas = decimal_commas([row for _, row in numbered])
    lines = [Line(path, n, row, comma) for (n, row), comma in zip(numbered, commas, strict=True)]
    if not lines:
        raise FieldFileError(path, "is empty")
    return Text(path, lines)


def _composed(row: str) -> str:
    """Return a row with each letter and its accents as one character."""
    if row.isascii() or len(row) - len(row.encode("ascii", "ignore")) > _MOST_ACCENTS:
        return row
    return unicodedata.normalize("NFC", row)


def _is_blank(row: str) -> bool:
    """Spreadsheets save an empty row as its separators."""
    return not row.strip(' \t\f\v,;"')


def _decode(raw: bytes, path: str) -> str:
    encoding = next((name for mark, name in _MARKS if raw.startswith(mark)), None)
    head = raw[:400]
    for name, high_bytes in (("utf-16-le", head[1::2]), ("utf-16-be", head[::2])):
        if encoding is None and high_bytes.count(0) > 0.8 * len(high_bytes):
            encoding = name
    try:
        return raw.decode(encoding or "utf-8")
    except UnicodeDecodeError:
        if encoding is not None:
            raise FieldFileError(path, f"is binary, or damaged {encoding.upper()}") from None
    # Numbers read the same in every 8-bit code page, so a wrong guess can only garble a title.
    return raw.decode("cp1252", errors="replace")
