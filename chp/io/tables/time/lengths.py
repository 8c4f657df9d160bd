"""A column that says how long each row lasts, such as `duration (min)` or `resolution`."""

import re
from datetime import timedelta

from chp.errors import InputError
from chp.io.tables import names
from chp.io.tables.grid import Table
from chp.io.tables.time.dates import DAY, HOUR

_MINUTE = HOUR / 60
_UNITS = {
    **dict.fromkeys(("s", "sec", "secs", "second", "seconds"), _MINUTE / 60),
    **dict.fromkeys(("m", "min", "mins", "minute", "minutes"), _MINUTE),
    **dict.fromkeys(("h", "hr", "hrs", "hour", "hours"), HOUR),
    **dict.fromkeys(("d", "day", "days"), DAY),
}
_NAMED = {
    **dict.fromkeys(("qh", "quarterhour", "quarterhourly"), HOUR / 4),
    **dict.fromkeys(("hh", "halfhour", "halfhourly"), HOUR / 2),
    **dict.fromkeys(("h", "hour", "hourly"), HOUR),
    **dict.fromkeys(("day", "daily"), DAY),
}
_DURATION = {"duration", "length", "dauer", "duree", "durée", "duur"}
_RESOLUTION = {"resolution", "granularity"}
# These head a length only with a unit, in the header or in the cells. Otherwise they number the steps.
_TIME_UNIT = {"mtu", "isp", "ptu", "interval", "period", "step", "product"}
_QUALIFIERS = {"code", "time", "delivery", "block", "in", "of", "steps", "periods", *_TIME_UNIT, *_UNITS}
_NUMBER = r"[0-9]{1,9}(?:[.,][0-9]+)?"
_AMOUNT = re.compile(rf"({_NUMBER})[ -]?([a-z]+)\.?,?\s*")
_ON_A_CLOCK = re.compile(r"([0-9]{1,4}):([0-5][0-9])(?::([0-5][0-9]))?$")
_LONGEST = 100 * 366 * DAY


def is_length(table: Table, column: int) -> bool:
    """Whether the header, or else the header and the cells together, say that a column holds lengths."""
    words = set(names.words(table.header[column]))
    if words & (_DURATION | _RESOLUTION):
        return words <= _DURATION | _RESOLUTION | _QUALIFIERS
    if not words & _TIME_UNIT or not words <= _QUALIFIERS:
        return False
    texts = set(filter(None, table.texts(column)))
    if words & {"min", "mins", "minutes", "hours"} or (words == {"mtu"} and texts <= {"15", "30", "60"}):
        return all(re.fullmatch(_NUMBER, text) for text in texts) and 0 < len(texts) <= 3
    return bool(texts) and all(re.search("^p|min", text.casefold()) and parse(text) for text in texts)


def counts_periods(header: str) -> bool:
    """Whether a period counts in its row's length: at a resolution of 1 h, period 2 is the second hour."""
    return not _DURATION.intersection(names.words(header))


def read(table: Table, column: int) -> list[timedelta]:
    """Read each row's length, or 0 where the cell is blank."""
    header = table.header[column]
    stated = [word for word in names.words(f"{header} {table.units[column]}") if word in _UNITS]
    unit = _UNITS[stated[-1]] if stated else None
    texts, length_of = table.texts(column), {"": timedelta(0)}
    for text in dict.fromkeys(filter(None, texts)):
        in_minutes = counts_periods(header) and text in ("15", "30", "60")
        if not (length := parse(text, unit or (_MINUTE if in_minutes else None))):
            what = f"{text!r:.40} is not a length above 0 with its unit, such as 15 min, 4 h or PT15M"
            raise InputError(table.problem(what, texts.index(text), column))
        length_of[text] = length
    return [length_of[text] for text in texts]


def parse(text: str, unit: timedelta | None = None) -> timedelta | None:
    """Parse `15 min`, `1h30m`, `PT15M`, `0:15` or `hourly`, to the second. A bare number needs the `unit`."""
    text = text.casefold()[:60]
    if named := _NAMED.get(re.sub(r"[ _-]", "", text)):
        return named
    if re.fullmatch(_NUMBER, text):
        seconds = float(text.replace(",", ".")) * unit.total_seconds() if unit else 0.0
    else:
        seconds = _seconds(text)
    return timedelta(seconds=round(seconds)) if 0.5 < seconds <= _LONGEST.total_seconds() else None


def _seconds(text: str) -> float:
    if iso := re.fullmatch(r"p([0-9]+d)?(?:t(.+))?", text):
        text = "".join(iso.groups(""))
    seconds = 0.0
    if clock := _ON_A_CLOCK.search(text):
        hours, minutes, rest = map(int, clock.groups("0"))
        text, seconds = text[: clock.start()], 3600 * hours + 60 * minutes + rest
    amounts = _AMOUNT.findall(text)
    if _AMOUNT.sub("", text) or any(unit not in _UNITS for _, unit in amounts):
        return 0.0
    return seconds + sum(
        float(size.replace(",", ".")) * _UNITS[unit].total_seconds() for size, unit in amounts
    )
