"""One cell that tells time, as people spell it: a date, a time of day, an interval or an hour's number."""

import re
from collections.abc import Sequence
from contextlib import suppress
from datetime import date, datetime, time, timedelta, timezone, tzinfo
from zoneinfo import ZoneInfo

from chp.case import quarter_names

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
_TO = r"\s+(?:-|to|bis|until)\s+|\s*[\u2013\u2014]\s*"
# Each has a start and an end.
_INTERVALS = (
    re.compile(r"[\[(](\d{4}-[^,]+), ?(\d{4}-[^,]+)[\])]"),  # as pandas writes them
    re.compile(rf"(.*?\d:\d\d.*?)(?:{_TO}|/|-(?=\d+[./]|\d{{4}}-))(\d.*:\d\d.*|PT?\d\w+)"),
    re.compile(rf"(\d+[-./]\d+[-./]\d+)(?:{_TO}|/(?=\d{{4}}-))(\d+[-./]\d+[-./]\d+)"),
)
_HOURS_AFTER_DATE = re.compile(r"(\d+[-./]\d+[-./]\d+),? (\d\d?) ?[-\u2013] ?(\d\d?)")
_TIGHT_INTERVAL = re.compile(r"(.*?(\d\d?):(\d\d)(:\d\d)?)-((\d\d?):(\d\d)(?::\d\d)?)")
_DAY_INTERVAL = re.compile(r"(\d\d?)(:\d\d)?(?::00)?\s*(?:[-\u2013]|to)\s*(\d\d?)((?::\d\d){0,2})h?")
_NUMBERED = re.compile(
    r"(?P<word>he|hb|h|hr|hour(?:[ _]?(?:ending|beginning))?|p|period|sp|q|qh)?[ _]?"
    r"(?P<number>[0-9]{1,4})(?:[.,]0+)?h?\s?(?:[abx*]|dst)?",
    re.IGNORECASE,
)


def is_date(label: str) -> bool:
    return len(label) < 80 and bool(_DATELIKE.search(label) or _COMPACT.fullmatch(label))


def is_whole_date(label: str) -> bool:
    """Whether the label has a year, a month and a day, and cannot be a number."""
    if label.isdecimal():
        return False
    for order in ("dmy", "mdy"):
        with suppress(ValueError, OverflowError):
            return stamp(interval_ends(_spaced(label))[0], order, named=False) is not None
    return False


def is_dotted(label: str) -> bool:
    return bool(_DOTTED.search(label))


def is_end_of_day(label: str) -> bool:
    """Whether the time is 24:00, at which no step starts."""
    return "24:00" in label and (clock := _CLOCK.search(label)) is not None and clock[1] == "24"


def has_time(label: str) -> bool:
    """Whether a date has a time of day other than midnight."""
    compact = _COMPACT.fullmatch(label)
    digits = compact.groups("")[1:4] if compact else re.findall(r"(?<![+\d:-])\d+:[\d:]+", label)
    return bool("".join(digits).strip("0:"))


def without_midnight(label: str) -> str:
    """Drop the time of 00:00 that a workbook's dates come with."""
    return re.sub(r"[ T]0?0:00(?::00(?:\.0+)?)?$", "", label)


def time_of_day(label: str) -> str:
    """Return `18:00` for `18:00`, `18:00-19:00` or `18 - 19`. Empty if the label is no time of day."""
    return times_of_day(label)[0]


def times_of_day(label: str) -> tuple[str, str]:
    """Return the start of a time of day or of a range of them, and the end if it has one."""
    if interval := _DAY_INTERVAL.fullmatch(label):
        return interval[1] + (interval[2] or ":00"), interval[3] + (interval[4] or ":00")
    if whole := re.fullmatch(r"(\d\d?)\s*([ap]m)(?:\s*(?:-|to)\s*(\d\d?)\s*([ap]m))?", label, re.IGNORECASE):
        return f"{whole[1]}:00 {whole[2]}", f"{whole[3]}:00 {whole[4]}" if whole[3] else ""
    start, end = interval_ends(label)
    return (start, end) if is_time_of_day(start) else ("", "")


def is_time_of_day(label: str) -> bool:
    return bool(_TIME_OF_DAY.fullmatch(label))


def numbered(label: str) -> re.Match[str] | None:
    """Match an hour or a period such as `7`, `HE07` or `3B`, with the groups `word` and `number`."""
    return _NUMBERED.fullmatch(label)


def numbered_ranges(labels: Sequence[str], may_be_hours: bool) -> tuple[list[str], list[str]] | None:
    """Return the first and last numbers of labels such as `33-48`, if some are ranges and all are numbers.

    `8-12` is read on the clock where it may be, unless bare numbers or ranges such as 1-4, 5-8 rule that out.
    """
    matches = {
        label: re.fullmatch(r"([0-9]{1,6})(?: ?[-\u2013] ?([0-9]{1,6}))?", label) for label in set(labels)
    }
    split = {label: (match[1], match[2] or "") for label, match in matches.items() if match}
    firsts, lasts = ({int(pair[side]) for pair in split.values() if pair[side]} for side in (0, 1))
    if (
        len(split) < len(matches)
        or not lasts
        or any(int(last or first) < int(first) for first, last in split.values())
    ):
        return None
    has_bare = not all(last for _, last in split.values())
    counts_on = 1 in firsts and not firsts & lasts and any(last + 1 in firsts for last in lasts)
    if may_be_hours and not (has_bare or counts_on or max(lasts) > 24):
        return None
    return [split[label][0] for label in labels], [split[label][1] for label in labels]


def is_part_of_day(label: str) -> bool:
    return bool(numbered(label) or time_of_day(label) or quarter_names.parse(label))


def interval_ends(label: str) -> tuple[str, str]:
    """Split an interval into its start and its end. Any other label comes back with an empty end."""
    if len(label) >= 80:
        return label, ""
    if hours := _HOURS_AFTER_DATE.fullmatch(label):
        return f"{hours[1]} {hours[2]}:00", f"{hours[3]}:00"
    for pattern in _INTERVALS:
        if interval := pattern.fullmatch(label):
            return interval[1], re.sub(r"\s*\(\w+/\w+\)$", "", interval[2])
    return label, ""


def _spaced(label: str) -> str:
    """Rewrite `18:00-19:00` as `18:00 - 19:00`, which cannot be read as an offset."""
    tight = _TIGHT_INTERVAL.fullmatch(label) if len(label) < 80 and not interval_ends(label)[1] else None
    return f"{tight[1]} - {tight[5]}" if tight else label


def split_intervals(labels: Sequence[str], western: bool | None) -> tuple[list[str], list[str], bool]:
    """Return each label's start and end, and whether it was a guess that ends such as -05:00 are offsets.

    `western` says whether the case's times are behind UTC, if that is known.
    """
    split = {label: interval_ends(label) for label in set(labels)}
    candidates = (label for label, (_, end) in split.items() if not end and len(label) < 80)
    tight = list(filter(None, map(_TIGHT_INTERVAL.fullmatch, candidates)))
    offsets, guessed = _are_offsets(tight, western) if tight else (True, False)
    if not offsets:
        split |= {match[0]: (match[1], match[5]) for match in tight}
    return [split[label][0] for label in labels], [split[label][1] for label in labels], guessed


def _are_offsets(tight: Sequence[re.Match[str]], western: bool | None) -> tuple[bool, bool]:
    """Whether the 19:00 of `18:00-19:00` is an offset, and whether that is a guess.

    An offset does not move on with the time, is one that the Americas have, and is what programs write
    after a T or after seconds.
    """
    minutes = {(int(match[2]) * 60 + int(match[3]), int(match[6]) * 60 + int(match[7])) for match in tight}
    ends, lengths = {end for _, end in minutes}, {(end - start) % 1440 for start, end in minutes}
    if len(lengths) == 1 and len(ends) > 1:
        return False, False
    by_program = all(match[4] or re.search(r"\dT\d", match[1]) for match in tight)
    if by_program and all(end % 30 == 0 and end <= 720 for end in ends):
        return True, False
    if len(minutes) > 2 and len(ends) == 1 and any(0 < end <= min(start, 720) for start, end in minutes):
        return True, False
    if any(end % 30 or not 120 <= end <= 600 for end in ends):
        return False, False
    if len(minutes) > 1 and any(end <= start for start, end in minutes):
        return True, False
    if western is not None:
        return western, False
    one_end_each = len({start for start, _ in minutes}) == len(minutes)
    offsets = one_end_each and max(lengths) > 60 and max(ends) - min(ends) <= 60
    return offsets, offsets


def time_zone(name: str) -> tzinfo:
    return _offset(name) if name.startswith(("UTC+", "UTC-")) else ZoneInfo(name)


def _offset(text: str) -> tzinfo:
    if text.upper() in _OFFSETS:
        return timezone(_OFFSETS[text.upper()] * HOUR)
    signed = text.upper().lstrip("UTCGMZ") or "+00"
    return timezone(time.fromisoformat(f"00:00{signed}").utcoffset() or timedelta(0))


def stamp(text: str, order: str, named: bool) -> datetime:
    """Parse a date with or without a time. `order` is dmy or mdy, and `named` says that the user chose it."""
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
    months = [
        at + 1 for at, name in enumerate(_MONTHS) for word in words if len(word) > 2 and name.startswith(word)
    ]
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
