"""One cell that tells time, as people spell it: a date, a time of day, an interval or an hour's number."""

import re
from collections.abc import Sequence
from contextlib import suppress
from datetime import date, datetime, time, timedelta, timezone, tzinfo
from zoneinfo import ZoneInfo

HOUR, DAY = timedelta(hours=1), timedelta(days=1)
# Days from 1900 on, as a spreadsheet shows a date that has lost its format.
SERIAL_DATES = range(30_000, 80_000)

_MONTHS = (
    *("january", "february", "march", "april", "may", "june"),
    *("july", "august", "september", "october", "november", "december"),
)
_OFFSETS = {"WET": 0, "WEST": 1, "BST": 1, "CET": 1, "CEST": 2, "EET": 2, "EEST": 3}
_TIME = (
    r"(\d{1,2}):(\d\d)(?::(\d\d)(?:[.,](\d{1,9}))?)?\s*(?:([ap])\.?m\.?)?"
    rf"\s*\(?(Z|UTC|GMT|{'|'.join(_OFFSETS)}|(?:UTC|GMT)?[+-]\d\d(?::?\d\d){{0,2}})?\)?"
)
_CLOCK = re.compile(rf"(?:,?\s+|T){_TIME}$", re.IGNORECASE)
_TIME_OF_DAY = re.compile(_TIME, re.IGNORECASE)
_WEEKDAY = re.compile(r"^(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,?\s+", re.IGNORECASE)
_COMPACT = re.compile(r"((?:19|20)\d{6})(?:T?(\d\d)(\d\d)?(\d\d)?(Z?))?")
_DATELIKE = re.compile(r"\d[-/.:]\s?\d|\d.*\b(?:19|20)\d\d\b|\d[- ][A-Za-z]{3}[- ]\d")
_DOTTED = re.compile(r"(?<![\d.])\d\d?\.\s?\d\d?\.\s?\d\d")
_INTERVAL = re.compile(r"(.*?\d:\d\d.*?)(?:\s+(?:-|to)\s+|\s*\u2013\s*|/|-(?=\d+[./]))\d.*:\d\d.*")
_TIGHT_INTERVAL = re.compile(r"(.*?(\d\d?):(\d\d))-(\d\d?):(\d\d)")
_DAY_INTERVAL = re.compile(r"(\d\d?)(:\d\d)?(?::00)?\s*(?:[-\u2013]|to)\s*\d\d?(?::\d\d){0,2}")
_NUMBERED = re.compile(
    r"(?P<word>he|hb|h|hr|hour(?:[ _]?(?:ending|beginning))?|p|period|sp|q|qh)?[ _]?"
    r"(?P<number>[0-9]{1,4})(?:[.,]0+)?h?\s?(?:[abx*]|dst)?",
    re.IGNORECASE,
)


def is_date(label: str) -> bool:
    return len(label) < 80 and bool(_DATELIKE.search(label) or _COMPACT.fullmatch(label))


def is_whole_date(label: str) -> bool:
    """Whether the label has a year, a month and a day, and cannot be a number."""
    for order in () if label.isdecimal() else ("dmy", "mdy"):
        with suppress(ValueError, OverflowError):
            return stamp(interval_start(label), order, named=False) is not None
    return False


def is_dotted(label: str) -> bool:
    return bool(_DOTTED.search(label))


def is_end_of_day(label: str) -> bool:
    """Whether the time is 24:00, at which no step starts."""
    return "24:00" in label and (clock := _CLOCK.search(label)) is not None and clock[1] == "24"


def has_time(label: str) -> bool:
    """Whether a date has a time of day other than midnight."""
    compact = _COMPACT.fullmatch(label)
    digits = compact.groups("")[1:4] if compact else re.findall(r"\d+:[\d:]+", label)[:1]
    return bool("".join(digits).strip("0:"))


def without_midnight(label: str) -> str:
    """A workbook's dates come with a time of 00:00."""
    return re.sub(r"[ T]0?0:00(?::00(?:\.0+)?)?$", "", label)


def time_of_day(label: str) -> str:
    """`18:00` as it is, and the start of `18:00-19:00` or `18 - 19`. Empty for anything else."""
    if interval := _DAY_INTERVAL.fullmatch(label):
        return interval[1] + (interval[2] or ":00")
    if whole := re.fullmatch(r"(\d\d?)\s*([ap]m)", label, re.IGNORECASE):
        return f"{whole[1]}:00 {whole[2]}"
    start = interval_start(label)
    return start if _TIME_OF_DAY.fullmatch(start) else ""


def is_day_interval(label: str) -> bool:
    return bool(_DAY_INTERVAL.fullmatch(label)) or interval_start(label) != label


def numbered(label: str) -> re.Match[str] | None:
    """An hour or a period such as `7`, `HE07` or `3B`: its `word` and its `number`."""
    return _NUMBERED.fullmatch(label)


def is_part_of_day(label: str) -> bool:
    return bool(numbered(label) or time_of_day(label))


def interval_start(label: str) -> str:
    interval = _INTERVAL.fullmatch(label) if len(label) < 80 else None
    return interval[1] if interval else label


def interval_starts(labels: Sequence[str]) -> list[str]:
    """The start of each label that is an interval, and the other labels as they are."""
    distinct = set(labels)
    # In `18:00-19:00` the end could be an offset, but an offset does not move on with the time.
    tight = [match for each in distinct if len(each) < 80 and (match := _TIGHT_INTERVAL.fullmatch(each))]
    lengths = {((int(m[4]) - int(m[2])) * 60 + int(m[5]) - int(m[3])) % 1440 for m in tight}
    if len(tight) == len(distinct) and len(lengths) == 1 and len({m[4] + m[5] for m in tight}) > 1:
        starts = {match[0]: match[1] for match in tight}
    else:
        starts = {each: interval_start(each) for each in distinct}
    return [starts[each] for each in labels]


def time_zone(name: str) -> tzinfo:
    return _offset(name) if name.startswith(("UTC+", "UTC-")) else ZoneInfo(name)


def _offset(text: str) -> tzinfo:
    if text.upper() in _OFFSETS:
        return timezone(_OFFSETS[text.upper()] * HOUR)
    signed = text.upper().lstrip("UTCGMZ") or "+00"
    return timezone(time.fromisoformat(f"00:00{signed}").utcoffset() or timedelta(0))


def stamp(text: str, order: str, named: bool) -> datetime:
    """A date with or without a time. `order` is dmy or mdy, and `named` says that the user chose it."""
    if len(text) >= 80:
        raise ValueError("it is too long")
    if re.fullmatch(r"\d{5}(?:[.,]\d+)?(?: .*)?", text):
        raise ValueError("it looks like a spreadsheet's date that has lost its format")
    clock = _CLOCK.search(text)
    day = text[: clock.start()] if clock else text
    if (compact := _COMPACT.fullmatch(day)) and not (clock and compact[2]):
        digits, hour, minute, second, zone = compact.groups("00")
        time_text = clock[0] if clock else f" {hour}:{minute}:{second}{zone.strip('0')}"
        return stamp(f"{digits[:4]}-{digits[4:6]}-{digits[6:]}{time_text}", order, named)
    midnight = datetime.combine(_date(day, order, named), time())
    return _at_time(midnight, clock) if clock else midnight


def _at_time(midnight: datetime, clock: re.Match[str]) -> datetime:
    hour, minute, second, fraction, half, offset = clock.groups("")
    hours = int(hour)
    if half and hours > 12:
        raise ValueError("the hour is above 12")
    if half:
        hours = hours % 12 + 12 * (half.lower() == "p")
    if (hours, int(minute), int(second or 0)) == (24, 0, 0):
        midnight, hours = midnight + DAY, 0
    micro = int(fraction[:6].ljust(6, "0"))
    return midnight.replace(
        hour=hours, minute=int(minute), second=int(second or 0), microsecond=micro
    ).replace(tzinfo=_offset(offset) if offset else None)


def _date(text: str, order: str, named: bool) -> date:
    text = re.sub(r"(?<=\d)(?:st|nd|rd|th)\b", "", _WEEKDAY.sub("", text).casefold())
    parts = re.split(r"[-/.,\s年月日]+", text.strip(" .,日"))
    words = [part for part in parts if not part.isdecimal()]
    months = [at + 1 for at, name in enumerate(_MONTHS) for w in words if len(w) > 2 and name.startswith(w)]
    if len(parts) != 3 or len(words) != len(months) or len(words) > 1:
        raise ValueError("write it as in 2024-01-31 18:00")
    numbers = [part for part in parts if part.isdecimal()]
    year = numbers.pop(0 if len(numbers[0]) == 4 else -1)
    if len(year) != 4 and not (len(year) == 2 and (named or months or is_dotted(text))):
        raise ValueError("write the year in full, or if it comes last, add --date-order dmy or mdy")
    if months:
        month, day = months[0], int(numbers[0])
    else:
        month, day = map(int, numbers if len(parts[0]) == 4 or order == "mdy" else numbers[::-1])
    full = int(year) if len(year) == 4 else datetime.strptime(year, "%y").year
    if not 1700 <= full <= 2250:
        raise ValueError("the year is not from 1700 to 2250")
    return date(full, month, day)
