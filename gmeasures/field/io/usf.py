"""The Universal Sounding Format, as terraTEM, WalkTEM and sTEM instruments write it."""

import re
from collections import ChainMap
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from .columns import Table
from .data import FieldData
from .tem_sounding import LENGTHS, Channel, Sweep, assumed_ramp, sounding_names, to_data, within
from .text import Cursor, Line, Text, parse_number, quote

MAX_WAVEFORM_POINTS = 200

_KEY = re.compile(r'[\s"]*(//?) *([a-z]\w*+(?: \w++)*+)[\s",;]*+(?::(.*))?', re.I)
_COLUMNS = {
    "time": (),
    "voltage": (),
    "error": ("error bar", "st dev", "std dev"),
    "width": (),
    "quality": (),
    "mask": (),
}
_LAYOUT = {"ARRAY", "LOOP_SIZE", "VOLTAGE_UNITS", "SOUNDING_NAME"}
_SAME_LOOP = ("SINGLE", "COINCIDENT")
# Whether a unit has still to be divided by the current, and by the receiver's area.
_UNITS = {
    "V/AM2": (False, False),
    "V/AMP": (False, True),
    "V/A": (False, True),
    "V/M2": (True, False),
    "T/SEC": (True, False),
    "V": (True, True),
}
_PULSES = 3  # of alternating sign; earlier ones add less than 1 % to the last gate

Keys = dict[str, Line]


@dataclass
class _Sounding:
    keys: Keys = field(default_factory=dict)
    #: Each sweep's own keys, column names and rows.
    tables: list[tuple[Keys, Line, list[Line]]] = field(default_factory=list)


def _key(line: Line) -> tuple[str, Line] | None:
    """Return 'NAME' or '/NAME', for one or two slashes, and what follows the colon."""
    match = _KEY.fullmatch(line.text) if "/" in line.text[:20] else None
    if match is None:
        return None
    name = match[1][1:] + match[2].upper().replace(" ", "_")
    return name, line.part((match[3] or "").strip(' \t",;'))


def recognises(text: Text) -> bool:
    """Whether the format's keywords stand near the top."""
    names = {key[0] for line in text.lines[:100] if (key := _key(line))}
    return bool(names & {"/USF", "/SOUNDINGS", "ARRAY", "LOOP_SIZE", "SWEEP_NUMBER"})


def read(text: Text) -> list[FieldData]:
    """Read every sounding. A sweep inherits the keys of its sounding and of the file."""
    main, soundings = _parse(text)
    _check_count(main.get("SOUNDINGS"), len(soundings), "soundings")
    labels = [s.keys["SOUNDING_NAME"].text if "SOUNDING_NAME" in s.keys else "" for s in soundings]
    result = []
    for name, sounding in zip(sounding_names(text, labels), soundings, strict=True):
        _check_count(sounding.keys.get("SWEEPS"), len(sounding.tables), "sweeps")
        counts = [len(rows) for _, _, rows in sounding.tables]
        notes: list[str] = []
        sweeps, units = [], set()
        for own, header, rows in sounding.tables:
            settings = _Settings(ChainMap(own, sounding.keys, main), header)
            # Among a sounding's keys, POINTS may be the total of its sweeps.
            if "POINTS" in own or settings.number("POINTS", 0, np.inf, 0) != sum(counts):
                _check_count(settings.keys.get("POINTS"), len(rows), "gates")
            sweeps.append(_sweep(settings, header, rows, notes))
            units.add(settings.word("VOLTAGE_UNITS"))
        if len(units) > 1:
            raise header.error("the sweeps of one sounding have different VOLTAGE_UNITS")
        unit = units.pop().replace("AMP", "A").replace("M2", "m²").replace("SEC", "s")
        result.append(to_data(name, sweeps, unit, notes))
    return result


def _parse(text: Text) -> tuple[Keys, list[_Sounding]]:
    """Sort the lines into the file's keys, and each sounding's keys and tables."""
    text = Text(text.path, [ln for ln in text.lines if ln.text.lstrip()[:1] not in ("!", "#")])
    cursor = Cursor(text, next((i for i, line in enumerate(text.lines) if _key(line)), 0))
    main: Keys = {}
    soundings: list[_Sounding] = []
    before: Keys = {}  # the keys since the last table, up to SWEEP_NUMBER
    own: Keys = {}
    ended = False  # a file that closes its keys with /END also closes its tables
    while (line := cursor.peek()) is not None:
        cursor.take("a line")
        if line.text.lstrip(' \t"').startswith("//"):
            if key := _key(line):
                main[key[0][1:]] = key[1]
        elif key := _key(line):
            name, value = key
            ended = name == "END"
            if not ended:
                (own if own or name == "SWEEP_NUMBER" else before)[name] = value
        else:
            rows = []
            while (row := cursor.peek()) is not None and not _key(row):
                rows.append(cursor.take("a row"))
            if row is None and (ended or not any("POINTS" in keys for keys in (own, before))):
                cursor.take("the table's /END")
            if before or not soundings:
                soundings.append(_Sounding(before))
            # Older files describe the layout among the keys of the first sweep.
            for name in own.keys() & _LAYOUT:
                soundings[-1].keys.setdefault(name, own[name])
            soundings[-1].tables.append((own, line, rows))
            before, own = {}, {}
    if before or own or not soundings:
        raise text.lines[-1].error("the file ends before a table of gates; is it truncated?")
    return main, soundings


def _check_count(line: Line | None, found: int, what: str) -> None:
    if line is not None and (count := line.integer(f"the number of {what}")) != found:
        raise line.error(f"{count:,} {what} are announced, but {found:,} follow")


class _Settings:
    """The keys that hold for one sweep. One whose value is the DUMMY marker is absent."""

    def __init__(self, keys: Mapping[str, Line], header: Line) -> None:
        self.dummy = keys["DUMMY"].text.lower() if "DUMMY" in keys else ""
        self.keys = {k: v for k, v in keys.items() if v.text and not self.is_dummy(v.text)}
        self.header = header

    def is_dummy(self, word: str) -> bool:
        """Whether a word is the marker: as a number, however that is spelled or rounded."""
        marker, value = parse_number(self.dummy), parse_number(word)
        if marker is None or value is None:
            return word.lower() == self.dummy
        # Written with four digits, 99999 becomes 1.000e+05.
        digits = len(re.sub(r"\D", "", re.split("[ed]", word.lower())[0]).lstrip("0"))
        return value in (marker, float(f"{marker:.{max(digits, 3) - 1}e}"))

    def line(self, name: str) -> Line:
        if name not in self.keys:
            raise self.header.error(f"the sweep needs a /{name} line above its table")
        return self.keys[name]

    def word(self, name: str) -> str:
        return self.keys[name].text.upper() if name in self.keys else ""

    def number(self, name: str, low: float, high: float, default: float | None = None) -> float:
        if name not in self.keys and default is not None:
            return default
        line = self.line(name)
        return within(line, name, line.numbers(1, name)[0], low, high)

    def numbers(self, name: str) -> list[float]:
        return self.keys[name].numbers(what=name) if name in self.keys else []


def _sweep(settings: _Settings, header: Line, rows: Sequence[Line], notes: list[str]) -> Sweep:
    array = settings.word("ARRAY")
    if array and not re.search("LOOP|TEM", array):
        raise settings.line("ARRAY").error(f"only TEM loops are read, not {quote(array)}")
    if settings.dummy:
        cell = re.compile(r'[^\s;"]+' if rows and rows[0].decimal_comma else r'[^\s,;"]+')
        rows = [
            row.part(cell.sub(lambda m: "nan" if settings.is_dummy(m[0]) else m[0], row.text))
            for row in rows
        ]
    table = Table(header.part(" ".join(header.fields)), rows, _COLUMNS)
    times, values = table.column("time", {"": 1, "s": 1}), table.column("voltage", missing=True)
    is_noise = settings.number("SWEEP_IS_NOISE", 0, 1, 0) != 0
    turns = settings.number("LOOP_TURNS", 1, 1e4, 1)
    sides, offset = _geometry(settings)
    if is_noise:
        return Sweep(Channel(sides, offset), rows, times, values, 1.0, is_noise=True)

    waveform, assumed = _waveform(settings, sides, turns, times.max(), notes)
    current = settings.number("CURRENT", 0, 1e5, 0)
    channel = Channel(
        sides,
        offset,
        waveform,
        assumed,
        low_pass=_low_pass(settings),
        delay=settings.number("TIME_DELAY", -1, 1, 0),
        opens=settings.number("RX_FRONTGATE", -1, 1, 0),
        label=settings.word("CHANNEL") or f"{np.log2(current + 0.1):.0f}",
    )
    shift = settings.number("FIELD_SHIFT_FACTOR", 1e-3, 1e3, 1)
    if channel.delay or shift != 1:
        notes.append("TIME_DELAY is added to the times; FIELD_SHIFT_FACTOR multiplies the voltages")
    sweep = Sweep(channel, rows, times, values, _scale(settings, channel, turns) / shift)
    if "width" in table:
        sweep.widths = np.nan_to_num(table.column("width", missing=True))
    for flag in ("quality", "mask"):
        if flag in table:
            sweep.flagged = sweep.flagged | (table.column(flag, missing=True) == 0)
    if "error" in table:
        sweep.errors = errors = table.column("error", missing=True)
        # As voltages, errors above nearly every reading would say that nothing was measured.
        given, size = errors[errors > 0], abs(np.nan_to_num(values))
        if table.unit("error") == "%" or (given.size and given.min() > np.quantile(size, 0.9)):
            notes.append("the errors are read as per cent")
            sweep.errors = errors * size / 100
    return sweep


def _geometry(settings: _Settings) -> tuple[tuple[float, float], tuple[float, float] | None]:
    """The loop's sides, and the receiver's position unless it is the loop."""
    unit = {"": 1.0, "M": 1.0, "FT": 0.3048}.get(settings.word("LENGTH_UNITS"))
    if unit is None:
        raise settings.line("LENGTH_UNITS").error("LENGTH_UNITS must be M or FT")
    line, size = settings.line("LOOP_SIZE"), settings.numbers("LOOP_SIZE")
    if len(size) == 1 and "," in line.fields[0]:
        raise line.error("LOOP_SIZE could be one side or two; give both, with a ; between them")
    if len(size) not in (1, 2):
        raise line.error("LOOP_SIZE must be the lengths of the loop's two sides")
    x, y = (within(line, "LOOP_SIZE", unit * side, *LENGTHS) for side in (size[0], size[-1]))
    array = settings.word("ARRAY")
    if array.startswith(_SAME_LOOP):
        return (x, y), None
    position = settings.numbers("COIL_LOCATION") or settings.numbers("RX_OFFSET")
    if not position and not array.startswith(("CENTRAL", "IN")):
        raise settings.header.error(
            "the receiver's position is unknown: give /COIL_LOCATION, or an /ARRAY that is a "
            "SINGLE, COINCIDENT or CENTRAL LOOP TEM"
        )
    dx, dy = (unit * value for value in [*position, 0.0, 0.0][:2])
    within(settings.header, "the receiver's offset", np.hypot(dx, dy), 0, LENGTHS[1])
    return (x, y), (dx, dy)


def _scale(settings: _Settings, channel: Channel, turns: float) -> float:
    line, unit = settings.line("VOLTAGE_UNITS"), settings.word("VOLTAGE_UNITS")
    if unit not in _UNITS:
        raise line.error(f"unknown VOLTAGE_UNITS {quote(unit)}; use one of: {', '.join(_UNITS)}")
    by_current, by_area = _UNITS[unit]
    scale = turns * (settings.number("CURRENT", 1e-6, 1e5) if by_current else 1)
    if by_area:
        own_area = turns * np.prod(channel.sides) if channel.offset is None else None
        scale *= settings.number("COIL_SIZE", 1e-6, 1e12, own_area)
    return scale


def _low_pass(settings: _Settings) -> tuple[float, ...]:
    """The cut-off frequencies, with a filter of order n as n filters of the first order."""
    numbers = settings.numbers("LOW_PASS")
    if len(numbers) % 2 or len(numbers) > 20 or not all(n <= 8 for n in numbers[1::2]):
        raise settings.line("LOW_PASS").error("LOW_PASS must be pairs of frequency and order")
    pairs = zip(numbers[::2], numbers[1::2], strict=True)
    return tuple(hertz for hertz, order in pairs if hertz > 0 for _ in range(max(round(order), 0)))


def _waveform(
    settings: _Settings, sides: tuple[float, float], turns: float, latest: float, notes: list[str]
) -> tuple[tuple[tuple[float, float], ...], bool]:
    """The current's history, and whether its turn-off time had to be assumed."""
    if numbers := settings.numbers("TX_RAMP"):
        times, currents = numbers[::2], numbers[1::2]
        if (
            len(times) != len(currents)
            or not 2 <= len(times) <= MAX_WAVEFORM_POINTS
            or not np.all(np.diff(times) > 0)
            or max(-times[0], times[-1]) > 100
            or not 0.5 < max(currents) <= 2
        ):
            raise settings.line("TX_RAMP").error(
                f"TX_RAMP must be 2 to {MAX_WAVEFORM_POINTS} pairs of increasing time and "
                "current, which peaks at 1"
            )
        while abs(currents[-1]) + abs(currents[-2]) == 0:
            times, currents = times[:-1], currents[:-1]
        return tuple(zip(times, currents, strict=True)), False

    stated = settings.number("RAMP_TIME", 0, 1, 0)
    ramp = stated or assumed_ramp(sides, turns, notes)
    notes.append("times are taken to count from the start of the turn-off")
    frequency = settings.number("FREQUENCY", 0, 1e7, 0)
    half = 0.5 / frequency if frequency > 1e-3 else np.inf
    on = abs(settings.number("TX_TURNONTIME", -100, 100, 0)) or half / 2
    rise = settings.number("RAMP_TIME_ON", 0, 100, 0) or settings.number("RAMP_ON_TIME", 0, 100, 0)
    if on == np.inf or not max(latest, ramp) < half - on:
        return ((0.0, 1.0), (ramp, 0.0)), not stated
    pulse = ((-on, 0), (min(max(rise, ramp), 0.99 * on) - on, 1), (0, 1), (ramp, 0))
    earlier = range(_PULSES - 1 if half < np.inf else 0, 0, -1)
    history = [(t - k * half, (-1) ** k * i) for k in earlier for t, i in pulse]
    return (*history, *pulse), not stated
