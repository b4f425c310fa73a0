"""The names and units of a table's columns."""

import re
from collections.abc import Collection, Mapping, Sequence
from functools import lru_cache

from .spelling import parse_number
from .text import Line, Text

Aliases = Mapping[str, Collection[str]]

#: The widest instruments' tables have about 120 columns and 1,500 characters of names.
MAX_HEADER_LENGTH = 4000

_SYMBOLS = str.maketrans({"µ": "u", "μ": "u", "ω": "ohm", "ρ": "rho", "²": "2", "ₐ": "a"})
_HEADING = re.compile(r"[^\s,;\"(\[]+(?:\s*(?:\([^()]*\)|\[[^\[\]]*\]))?")
_WITH_UNIT = [
    re.compile(pattern)
    for pattern in (
        r"([^(\[]+)[(\[](.*)[)\]]",
        r"(?i)(.+?)(?:,? in |, ?|[_ ])([mun]?[vas]|m|ft|(?:ohm|ω)[_ .·-]?m?|mv/v|percent|pct)",
        r"(.+)/(.+)",
        r"([^/]+)/(.+)",
        r"(.+)(%)",
    )
]
_UNIT = re.compile(r"[ck]?m|mm|ft|%|[mun]?[vas]|k?ohmm?|[mun]?[vt]/.+|mrad")
_MOST_WORDS = 3


@lru_cache(4096)
def plain(word: str) -> str:
    """Return a name or unit in lower case, without spaces and punctuation."""
    return re.sub(r"[\s_.*^·⋅-]", "", word.lower().translate(_SYMBOLS))


def name_and_unit(heading: str) -> tuple[str, str]:
    """Split a heading such as 'M1 (mV/V)' at its bracket; the unit is made plain."""
    match = _WITH_UNIT[0].fullmatch(heading.strip())
    return (match[1].strip(), plain(match[2])) if match else (heading.strip(), "")


def identify(headings: Sequence[str], aliases: Aliases) -> list[tuple[str, str] | None]:
    """Return the quantity and unit of each heading: 'u', 'U/mV', 'u (mV)', 'u_mV' or 'err%'."""
    known: dict[str, str] = {}
    for quantity, names in aliases.items():
        for name in (quantity, *names):
            known.setdefault(plain(name), quantity)

    def one(heading: str) -> tuple[str, str] | None:
        matches = filter(None, (pattern.fullmatch(heading) for pattern in _WITH_UNIT))
        for name, unit in [(heading, ""), *(match.groups() for match in matches)]:
            if plain(name) in known:
                return known[plain(name)], plain(unit)
        return None

    return [one(heading.strip()) if len(heading) < 100 else None for heading in headings]


def uncommented(line: Line) -> Line:
    """Return a line without the mark that makes it a comment."""
    return line.part(re.sub(r'^( *"?)(?:[#%!]+ *|\* +)', r"\1", line.text))


def split_header(line: Line, aliases: Aliases) -> tuple[list[str], str | None]:
    """Return a header's names and what separates them: None if it is spaces."""
    line = uncommented(line)
    cells = line.cells
    while cells and not cells[-1]:
        cells = cells[:-1]
    words = _join_names(_HEADING.findall(line.text), aliases)
    if len(cells) > 1 and len(_known(cells, aliases)) >= len(_known(words, aliases)) / 2:
        return cells, line.delimiter
    return words, None


def _join_names(words: list[str], aliases: Aliases) -> list[str]:
    """Put together the words of names that have several, such as 'App. Res. (ohm m)'."""
    spaced = {tuple(map(plain, n.split())) for names in aliases.values() for n in names if " " in n}
    bare = [plain(name_and_unit(word)[0]) for word in words]
    names, start = [], 0
    while start < len(words):
        sizes = (n for n in range(_MOST_WORDS, 1, -1) if tuple(bare[start : start + n]) in spaced)
        size = next(sizes, 1)
        if size > 1 and all(identify(words[start : start + size], aliases)):
            size = 1  # 'ip err' is two columns.
        names.append(" ".join(words[start : start + size]))
        start += size
    return names


def _known(names: Sequence[str], aliases: Aliases) -> set[str]:
    return {known[0] for known in identify(names, aliases) if known}


def quantities(line: Line, aliases: Aliases) -> set[str]:
    """Return the keys of `aliases` that a line names, were it a header."""
    if len(line.text) > MAX_HEADER_LENGTH or line.is_numeric:
        return set()
    return _known(split_header(line, aliases)[0], aliases)


def find_header(text: Text, aliases: Aliases, required: Collection[str]) -> int | None:
    """Return the index of the first of the top 100 lines that names all `required` quantities."""
    for index, line in enumerate(text.lines[:100]):
        if quantities(line, aliases) >= set(required):
            return index
    return None


def is_units(line: Line, share: float = 0.5) -> bool:
    """Whether a line, which may be commented out, holds no numbers and that `share` of units."""
    fields = [plain(field).strip("()[]") for field in uncommented(line).fields]
    units = sum(_UNIT.fullmatch(field) is not None for field in fields)
    numbers = any(field != "1" and parse_number(field) is not None for field in fields)
    return bool(fields) and not numbers and units >= share * sum(map(bool, fields))
