"""The labels of steps: dates as people spell them, step numbers, or names."""

import re
from collections import defaultdict
from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass
from datetime import UTC, date, datetime, time, timedelta, timezone, tzinfo
from itertools import pairwise
from typing import Any
from zoneinfo import ZoneInfo

from chp.errors import InputError, Problem
from chp.io.tables.grid import abridged

Fault = Callable[[str, int], Problem]  # a problem at one of the cells

_MONTHS = (
    *("january", "february", "march", "april", "may", "june"),
    *("july", "august", "september", "october", "november", "december"),
)
_CLOCK = re.compile(
    r"(?:,?\s+|T)(\d{1,2}):(\d\d)(?::(\d\d)(?:[.,](\d{1,9}))?)?\s*(?:([ap])\.?m\.?)?"
    r"\s*(Z|UTC|GMT|(?:UTC|GMT)?[+-]\d\d(?::?\d\d){0,2})?$",
    re.IGNORECASE,
)
_WEEKDAY = re.compile(r"^(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,?\s+", re.IGNORECASE)
_COMPACT = re.compile(r"((?:19|20)\d{6})(?:T?(\d\d)(\d\d)?(\d\d)?(Z?))?")
_DATELIKE = re.compile(r"\d[-/.:]\s?\d|\d.*\b(?:19|20)\d\d\b|\d[- ][A-Za-z]{3}[- ]\d")
_WHOLE = re.compile(r"-?[0-9]{1,18}")
# Days from 1900 on, as a spreadsheet shows a date that has lost its format.
SERIAL_DATES = range(30_000, 80_000)


def is_date(label: str) -> bool:
    return len(label) < 80 and bool(_DATELIKE.search(label) or _COMPACT.fullmatch(label))


@dataclass
class Clock:
    """How one case reads time. The first table settles what the settings leave open."""

    zone_name: str = ""
    date_order: str | None = None
    declared: bool = False  # the labels are not dates, whatever they look like
    weighted: bool = False
    dated: bool | None = None
    seen_order: str | None = None

    def read(
        self, texts: Sequence[str], series: Sequence[Hashable], fault: Fault, utc: bool = False
    ) -> list[Any]:
        """Labels as text, or dates in UTC if there is a time zone. `series` groups the rows."""
        first = self.dated is None
        if first:
            self.dated = not self.declared and any(map(is_date, set(texts)))
        if not self.dated:
            return [
                str(int(each)) if _WHOLE.fullmatch(each) and not self.declared else each for each in texts
            ]
        parsed = self._parse(texts, fault)
        stamps = [parsed[each] for each in texts]
        if utc:
            stamps = [each if each.tzinfo else each.replace(tzinfo=UTC) for each in stamps]
        offsets = {each.utcoffset() for each in stamps}
        if not self.zone_name and offsets != {None}:
            if not first or None in offsets:
                at = next(at for at, each in enumerate(stamps) if each.tzinfo)
                what = f"'{texts[at]}' has an offset and other times have none; add the setting timezone"
                raise InputError(fault(what, at))
            self.zone_name = str(stamps[0].tzinfo) if len(offsets) == 1 else "UTC"
        return self._in_utc(stamps, series, fault) if self.zone_name else stamps

    def _parse(self, texts: Sequence[str], fault: Fault) -> dict[str, datetime]:
        rows = {each: at for at, each in reversed(list(enumerate(texts)))}
        readings: dict[str, dict[str, datetime]] = {}
        faults: dict[str, list[tuple[str, int]]] = {}
        for order in [self.date_order] if self.date_order else ["dmy", "mdy"]:
            readings[order], faults[order] = {}, []
            for each in dict.fromkeys(texts):
                try:
                    readings[order][each] = _stamp(each, order, bool(self.date_order))
                except (ValueError, OverflowError) as error:
                    faults[order].append((f"{each!r:.50} is not a date and time: {error}", rows[each]))
        fit = [order for order in readings if not faults[order]]
        if not fit:
            raise InputError(abridged([fault(*each) for each in min(faults.values(), key=len)]))
        if len(fit) == 2 and readings["dmy"] == readings["mdy"]:
            return readings["dmy"]
        if len(fit) == 2 and self.seen_order:
            fit = [self.seen_order]
        elif len(fit) == 2 and not self.weighted:
            fit = [order for order in fit if _unbroken(list(readings[order].values()))]
        if len(fit) != 1:
            each = next(each for each in texts if readings["dmy"][each] != readings["mdy"][each])
            what = f"'{each}' may have the day or the month first; say which, as in --date-order dmy or mdy"
            raise InputError(fault(what, rows[each]))
        self.seen_order = self.seen_order or fit[0]
        return readings[fit[0]]

    def _in_utc(self, stamps: list[datetime], series: Sequence[Hashable], fault: Fault) -> list[datetime]:
        zone, problems = time_zone(self.zone_name), []
        placed = [each if each.tzinfo else each.replace(tzinfo=zone) for each in stamps]
        repeats = defaultdict(list)
        ends: dict[Hashable, tuple[datetime, ...]] = {}
        for at, (stamp, group) in enumerate(zip(placed, series, strict=True)):
            ends[group] = ends.get(group, (stamp,))[0], stamp
            shift = stamp.replace(fold=1).astimezone(UTC) - stamp.astimezone(UTC)
            if shift < timedelta(0):
                what = f"{stamps[at]} does not exist in {self.zone_name}, where the clocks go forward"
                problems.append(fault(what, at))
            elif shift:
                repeats[group, stamps[at]].append(at)
        for (group, stamp), rows in repeats.items():
            if len(rows) == 1:
                what = f"{stamp} comes twice in {self.zone_name}; give a row for each, or add its offset"
                problems.append(fault(what, rows[0]))
            later = rows[0] if ends[group][0] > ends[group][1] else rows[-1]
            placed[later] = placed[later].replace(fold=1)
        if problems:
            raise InputError(abridged(problems))
        return [each.astimezone(UTC).replace(tzinfo=None) for each in placed]

    def axis(self, labels: Sequence[Any], fault: Fault) -> list[Any]:
        """The steps of the case, from the labels of one table."""
        steps = list(dict.fromkeys(labels))
        if self.dated:
            return sorted(steps)
        numbered = [each for each in steps if _WHOLE.fullmatch(each)]
        if self.declared or not numbered:
            return steps
        if odd := [each for each in steps if not _WHOLE.fullmatch(each)]:
            raise InputError(fault(f"{odd[0]!r:.40} is not a step number", labels.index(odd[0])))
        steps.sort(key=int)
        if int(steps[0]) in SERIAL_DATES:
            raise InputError(fault(f"{steps[0]} looks like a date that has lost its format", 0))
        for position, each in enumerate(steps):
            if int(each) != int(steps[0]) + position:
                what = (
                    f"step {each} follows step {steps[position - 1]}; number the steps 1, 2, 3 or give dates"
                )
                raise InputError(fault(what, labels.index(each)))
        return steps

    @staticmethod
    def is_numbered(steps: Sequence[str]) -> bool:
        return bool(_WHOLE.fullmatch(steps[0]))

    def show(self, label: Any) -> str:
        if self.dated and self.zone_name:
            label = label.replace(tzinfo=UTC).astimezone(time_zone(self.zone_name))
        return str(label)


def time_zone(name: str) -> tzinfo:
    return _offset(name) if name.startswith(("UTC+", "UTC-")) else ZoneInfo(name)


def _offset(text: str) -> tzinfo:
    signed = text.upper().lstrip("UTCGMZ") or "+00"
    return timezone(time.fromisoformat(f"00:00{signed}").utcoffset() or timedelta(0))


def _unbroken(stamps: list[datetime]) -> bool:
    """Steps within a day that run on past midnight show which number is the day."""
    ordered = sorted({each.replace(tzinfo=None) for each in stamps})
    gaps = [later - earlier for earlier, later in pairwise(ordered)]
    return bool(gaps) and max(gaps) < timedelta(days=1)


def _stamp(text: str, order: str, named: bool) -> datetime:
    if len(text) >= 80:
        raise ValueError("it is too long")
    if re.fullmatch(r"\d{5}(?:[.,]\d+)?", text):
        raise ValueError("it looks like a spreadsheet's date that has lost its format")
    if compact := _COMPACT.fullmatch(text):
        day, hour, minute, second, zone = compact.groups("00")
        text = f"{day[:4]}-{day[4:6]}-{day[6:]} {hour}:{minute}:{second}{zone.strip('0')}"
    clock = _CLOCK.search(text)
    midnight = datetime.combine(_date(text[: clock.start()] if clock else text, order, named), time())
    if not clock:
        return midnight
    hour, minute, second, fraction, half, offset = clock.groups("")
    hours = int(hour)
    if hours == 24:
        raise ValueError("label each step with its start, from 00:00")
    if half and hours > 12:
        raise ValueError("the hour is above 12")
    if half:
        hours = hours % 12 + 12 * (half.lower() == "p")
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
    if len(year) != 4 and not (len(year) == 2 and (named or months)):
        raise ValueError("write the year in full, or if it comes last, add --date-order dmy or mdy")
    if months:
        month, day = months[0], int(numbers[0])
    else:
        month, day = map(int, numbers if len(parts[0]) == 4 or order == "mdy" else numbers[::-1])
    full = int(year) if len(year) == 4 else datetime.strptime(year, "%y").year
    if not 1700 <= full <= 2250:
        raise ValueError("the year is not from 1700 to 2250")
    return date(full, month, day)
