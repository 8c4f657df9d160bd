"""Where a row's interval ends, and how long it lasts as the clocks change."""

import re
from collections.abc import Mapping, Sequence
from contextlib import suppress
from datetime import UTC, datetime, timedelta, tzinfo
from typing import Any

from chp.case.intervals import TICK, in_words
from chp.errors import InputError
from chp.io.tables.time import dates, lengths
from chp.io.tables.time.clock_change import Fault
from chp.io.tables.time.dates import DAY, HOUR
from chp.io.tables.time.time_labels import TimeLabels

_SECOND, _MINUTE = timedelta(seconds=1), timedelta(minutes=1)


def on_dates(
    starts: Sequence[datetime],
    texts: Sequence[str],
    parsed: Mapping[int, datetime],
    labels: TimeLabels,
    zone: tzinfo | None,
    fault: Fault,
) -> list[datetime | None]:
    """Return each row's end as a local time, or None. The `texts` with a date are `parsed` already."""
    ends = [
        parsed.get(row) or (_end_after(start, text, zone, fault, row) if text else None)
        for row, (start, text) in enumerate(zip(starts, texts, strict=True))
    ]
    has_times = any(re.search(r":|\dT\d|^P|\d{10}", text) for text in texts)
    if labels.days_only or not has_times:
        # A workbook's midnight may be a time or a date, but rows of one day hardly mean two.
        sizes = {on_the_clock(start, end) for start, end in zip(starts, ends, strict=True) if end}
        usual = labels.ends_included or (False if has_times and sizes == {DAY} else None)
        if _are_included(starts, ends, DAY, usual, fault):
            return [end and end + DAY for end in ends]
    return [end and _rounded_up(start, end) for start, end in zip(starts, ends, strict=True)]


def _end_after(start: datetime, text: str, zone: tzinfo | None, fault: Fault, row: int) -> datetime:
    """Return the end that a time of day, or a length such as PT1H, gives."""
    if text.startswith("P") and (length := lengths.parse(text)):
        return start + length
    with suppress(ValueError):
        end = dates.stamp(f"{start:%Y-%m-%d} {text}", "dmy", named=False)
        return _past_midnight(start, _rounded_up(start, end), zone)
    raise InputError(fault(f"the interval's end, {text!r:.40}, is not a time such as 18:00", row))


def step_numbers(texts: Sequence[str], fault: Fault) -> list[Any]:
    """Parse each text as a whole number, or None if it is blank."""
    numbers: dict[str, int | None] = {"": None}
    for text in dict.fromkeys(filter(None, texts)):
        if not (number := re.fullmatch(r"(?P<number>-?[0-9]{1,9})", text) or dates.numbered(text)):
            what = f"{text!r:.40} is not a whole number; an interval needs two numbers or two times"
            raise InputError(fault(what, texts.index(text)))
        numbers[text] = int(number["number"])
    return [numbers[text] for text in texts]


def counts(starts: Sequence[int], labels: TimeLabels, per_day: int, fault: Fault) -> list[int]:
    """Count the numbered steps in each row: 0 if it has no end. With dates, a row may run past midnight."""
    last = step_numbers(labels.ends, fault)
    included = _are_included(starts, last, 1, labels.ends_included, fault)
    step_counts = []
    for row, (start, end) in enumerate(zip(starts, last, strict=True)):
        if end is not None and end < start and not per_day:
            raise InputError(fault("the interval ends before it starts", row))
        step_counts.append(0 if end is None else end - start + included + (per_day if end < start else 0))
    return step_counts


def check_length(
    length: timedelta, stated: timedelta, in_parts: bool, zoned: bool, fault: Fault, row: int
) -> None:
    """Refuse an interval that does not end after it starts, or that disagrees with its `stated` length.

    With `in_parts` it may be a multiple of that length. Whole days may be off by a clock change.
    """
    if length <= timedelta(0):
        hint = "" if zoned or length <= -HOUR else "; if the clocks go back, add the setting timezone"
        raise InputError(fault(f"the interval does not end after it starts{hint}", row))
    is_calendar_day = not stated % DAY and abs(length - stated) <= HOUR
    if stated and length != stated and not is_calendar_day and (length % stated or not in_parts):
        lasts, said = in_words(length // TICK), in_words(stated // TICK)
        raise InputError(fault(f"the interval lasts {lasts}, but the row gives its length as {said}", row))


def _are_included(
    starts: Sequence[Any], ends: Sequence[Any], unit: Any, usual: bool | None, fault: Fault
) -> bool:
    """Whether ends that count whole days or steps name the last one, rather than the one after it.

    A row that ends where it starts shows that they do. Otherwise the `usual` reading holds if there is one,
    or else the rows show it by how they follow each other.
    """
    pairs = {(start, end) for start, end in zip(starts, ends, strict=True) if end is not None}
    if not pairs or any(start == end for start, end in pairs):
        return True
    if usual is not None:
        return usual
    firsts = {start for start, _ in pairs}
    if any(end in firsts for _, end in pairs):
        return False
    if any(end + unit in firsts for _, end in pairs):
        return True
    counted = "day" if unit == DAY else "step"
    what = f"the interval may end before or after the {counted} that its end names"
    row = next(row for row, end in enumerate(ends) if end is not None)
    raise InputError(
        fault(f"{what}; head the ends last_{counted} if it is included, or give a duration", row)
    )


def _rounded_up(start: datetime, end: datetime) -> datetime:
    """Round up an end such as 00:59 or 00:14:59, which names the interval's last minute or second."""
    if end.second == 59 and not start.second:
        return end.replace(microsecond=0) + _SECOND
    if end.minute % 5 == 4 and not (start.minute % 5 or start.second or end.second):
        return end + _MINUTE
    return end


def on_the_clock(start: datetime, end: datetime) -> timedelta:
    return end.replace(tzinfo=None) - start.replace(tzinfo=None)


def elapsed(start: datetime, instant: datetime, end: datetime, zone: tzinfo | None) -> timedelta:
    """Return the time from `start`, which is `instant` in UTC, to `end`. Both are as the row has them."""
    if start.tzinfo and end.tzinfo:
        return end - start
    nominal = on_the_clock(start, end)
    if not zone or (start.tzinfo and start.astimezone(zone).utcoffset() != start.utcoffset()):
        return nominal
    first, second = (_utc(start, zone, fold) for fold in (0, 1))
    if instant == first < second and timedelta(0) < nominal <= HOUR:  # the first 02:00-03:00 of two
        return nominal
    earlier, later = (_utc(end, zone, fold) - instant for fold in (0, 1))
    return earlier if earlier > timedelta(0) else later


def _utc(time: datetime, zone: tzinfo, fold: int) -> datetime:
    return time.replace(tzinfo=zone, fold=fold).astimezone(UTC).replace(tzinfo=None)


def _past_midnight(start: datetime, end: datetime, zone: tzinfo | None) -> datetime:
    """Move an end that is not after its start to the next day, unless the clocks go back in between."""
    if (end - start if start.tzinfo and end.tzinfo else on_the_clock(start, end)) > timedelta(0):
        return end
    # Without a zone the end stays before the start, so that the row is refused for want of one.
    repeats = _utc(start, zone, 0) < _utc(start, zone, 1) if zone else _is_change_night(start, (3, 4, 10, 11))
    return end if repeats and on_the_clock(start, end) > -HOUR else end + DAY


def _is_change_night(time: datetime, months: Sequence[int]) -> bool:
    return time.weekday() == 6 and time.month in months and 1 <= time.hour < 4


def check_none_skips_an_hour(starts: Sequence[datetime], sizes: Sequence[timedelta], fault: Fault) -> None:
    """Refuse 01:00-03:00 on a night when clocks may go forward: with no time zone it would be two hours."""
    usual = {length for length in sizes if timedelta(0) < length <= HOUR}
    for row, (start, length) in enumerate(zip(starts, sizes, strict=True)):
        suspect = length - HOUR in usual and _is_change_night(start, (3, 9, 10))
        if suspect and not any(start < other < start + length for other in starts):
            what = "this interval is an hour longer than others; add the setting timezone"
            raise InputError(fault(f"{what}, as the clocks may go forward within it", row))
