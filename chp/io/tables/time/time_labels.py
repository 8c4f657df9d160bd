"""Combine a table's time columns into one label for each row, with its end or its length."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from datetime import timedelta

from chp.case import quarter_names
from chp.case.intervals import QUARTER, TICK
from chp.errors import InputError
from chp.io.tables import names
from chp.io.tables.grid import Table
from chp.io.tables.time import dates, lengths, time_words
from chp.io.tables.time.dates import HOUR
from chp.io.tables.time.time_columns import Parts, edge_of, finest, is_daily, kind_of, of_start


@dataclass
class TimeLabels:
    """A table's time labels, by row. With `hours` or `periods`, the `texts` give only the day."""

    texts: list[str]
    edge: str = ""  # start or end, where the table says which of them it gives
    hours: list[int] = field(default_factory=list)
    periods: list[int] = field(default_factory=list)
    ends: list[str] = field(default_factory=list)  # dates, times of day or numbers; blank for a row without
    ends_included: bool | None = None  # whether a number or a day among them is the last, if the header tells
    lengths: list[timedelta] = field(default_factory=list)  # 0 for a row without
    counts_itself: bool = False  # a row's period is counted in the row's own length
    in_quarters: bool = False  # the periods are quarter-hours
    whole: str = ""  # hour or day, if the header calls each time one
    days_only: bool = False  # the starts and ends are dates without a time of day


def read(table: Table, parts: Parts, step: timedelta | None) -> TimeLabels:
    """Read each row's start, and its end or length where it has one. `step` is the setting step_hours."""
    labels = _starts(table, of_start(parts), step)
    header = table.header[finest(parts)]
    part = time_words.meaning(header)
    dated = [parts[kind] for kind in ("date", "end_date") if kind in parts]
    # A workbook's dates come with a time of 00:00, but in a text file that was written on purpose.
    timed = any(":" in table.texts(column)[0] for column in dated if table.separator)
    labels.days_only = is_daily(parts) and "end" not in parts and not timed
    if part == "hour":
        labels.whole = "hour"
    elif part in ("date", "day") and labels.days_only:
        labels.whole = "day"
    if parts.keys() & {"end", "end_date"}:
        labels = _with_ends(labels, table, parts)
    if "length" in parts:
        stated = lengths.read(table, parts["length"])
        labels.lengths = [
            length or named for length, named in zip(stated, labels.lengths or stated, strict=True)
        ]
        labels.counts_itself = (
            lengths.counts_periods(table.header[parts["length"]]) and not labels.in_quarters
        )
    return labels


def _starts(table: Table, parts: Parts, step: timedelta | None) -> TimeLabels:
    by_quarter = "period" in parts and "quarter" in names.words(table.header[parts["period"]])
    in_hours = by_quarter and bool(parts.keys() & {"hour", "stamp"})
    for kind, column in parts.items():
        if "" in (texts := table.texts(column)) and not (in_hours and kind == "period"):
            raise InputError(table.problem("the time is blank", texts.index(""), column))
    edge = edge_of(table, parts.get("hour", finest(parts)))
    if "stamp" in parts and in_hours:
        return TimeLabels(_quarter_names(table, parts["stamp"], parts["period"]))
    if "stamp" in parts:
        return TimeLabels(table.texts(parts["stamp"]), edge)
    days = _days(table, parts)
    if "clock" in parts:
        return _with_times_of_day(days, table.texts(parts["clock"]), edge)
    if "period" in parts and "hour" not in parts:
        if ranges := dates.numbered_ranges(table.texts(parts["period"]), may_be_hours=False):
            return TimeLabels(days, periods=list(map(int, ranges[0])), ends=ranges[1], ends_included=True)
        naming = quarter_names.naming(table.texts(parts["period"]))
        if naming and (naming.by_hour or not step or step <= QUARTER * TICK):
            return _in_quarters(days, naming, table, parts["period"])
    hours = _numbers(table, parts["hour"]) if "hour" in parts else []
    if "minute" in parts:
        return _with_minutes(days, hours, _numbers(table, parts["minute"]), edge)
    periods = _numbers(table, parts["period"], blank=1) if "period" in parts else []
    if hours and (number := dates.numbered(table.texts(parts["hour"])[0])):
        edge = time_words.edge((number["word"] or "").replace("hour", "hour ")) or edge
    labels = TimeLabels(days, edge if hours or periods else "", hours, periods)
    if by_quarter and (not hours or max(periods) <= 4):  # a row without its quarter is the whole hour
        sizes = [HOUR / 4 if quarter else HOUR for quarter in table.texts(parts["period"])]
        return replace(labels, lengths=sizes, in_quarters=True)
    return labels


def _quarter_names(table: Table, hour: int, quarter: int) -> list[str]:
    rows = zip(_numbers(table, hour), _numbers(table, quarter, blank=-1), strict=True)
    return [f"H{hour}" if quarter < 0 else f"H{hour}Q{quarter}" for hour, quarter in rows]


def _in_quarters(days: list[str], naming: quarter_names.Naming, table: Table, column: int) -> TimeLabels:
    """Read labels such as H2 and H2Q1 as the number of their first quarter-hour and their length."""
    spans = naming.spans(table.texts(column))
    if not spans.lengths.all():
        raise InputError(
            table.problem("the interval ends before it starts", int(spans.lengths.argmin()), column)
        )
    sizes = [length * TICK for length in spans.lengths.tolist()]
    return TimeLabels(days, periods=(spans.starts // QUARTER + 1).tolist(), lengths=sizes, in_quarters=True)


def _with_ends(starts: TimeLabels, table: Table, parts: Parts) -> TimeLabels:
    column = parts["end"] if "end" in parts else parts["end_date"]
    ends = table.texts(column)
    included: bool | None = time_words.names_last(table.header[column]) or None
    if "end_minute" in parts:
        minutes = _numbers(table, parts["end_minute"], blank=0)
        ends = [hour and f"{hour}:{minute:02}" for hour, minute in zip(ends, minutes, strict=True)]
    elif (
        "end" in parts
        and kind_of(table, column) != "stamp"
        and not parts.keys() & {"stamp", "hour", "period"}
    ):
        ends = _clock_times(ends)[0]
    elif "end" in parts and starts.edge == "start" and "hour" in (starts.whole, *parts) and not included:
        included = False  # from hour 8 to hour 12, on the clock
    if "end_date" in parts and "end" in parts:
        days = map(dates.without_midnight, table.texts(parts["end_date"]))
        ends = [f"{day} {end}" if day and ":" in end else end for day, end in zip(days, ends, strict=True)]
    if "end_date" in parts and (starts.hours or starts.periods or ("end" not in parts and "clock" in parts)):
        _check_same_day(table, parts)
        ends = ends if "end" in parts else []
    if "first" in names.words(table.header[finest(parts)]):
        starts = replace(starts, edge="")  # the first hour is counted as any other
    return replace(starts, ends=ends, ends_included=included)


def _check_same_day(table: Table, parts: Parts) -> None:
    """Refuse an hour with two different dates: it could be one interval, or that hour of each day."""
    days = _days(table, of_start(parts))
    for row, end in enumerate(table.texts(parts["end_date"])):
        if end and dates.without_midnight(end) != days[row]:
            what = "the interval ends on another day; give its start and its end as dates with times of day"
            raise InputError(table.problem(what, row, parts["end_date"]))


def _days(table: Table, parts: Parts) -> list[str]:
    if "date" in parts:
        texts = table.texts(parts["date"])
        return list(map(dates.without_midnight, texts)) if len(parts) > 1 else texts
    years, days = (_numbers(table, parts[kind]) for kind in ("year", "day"))
    months = (month.removesuffix(".0") for month in table.texts(parts["month"]))
    return [f"{year:04}-{month}-{day:02}" for year, month, day in zip(years, months, days, strict=True)]


def _numbers(table: Table, column: int, blank: int = 0) -> list[int]:
    texts, numbers = table.texts(column), {"": blank}
    for text in dict.fromkeys(filter(None, texts)):
        if not (match := dates.numbered(text)):
            what = f"{text!r:.40} is not a whole number, as that of an hour or a day must be"
            raise InputError(table.problem(what, texts.index(text), column))
        numbers[text] = int(match["number"])
    return [numbers[text] for text in texts]


def _clock_times(times: Sequence[str]) -> tuple[list[str], list[str]]:
    """Split times of day into starts and ends. Among times with a colon, a bare 9 is left to be refused."""
    distinct = set(filter(None, times))
    military = all(time.isdecimal() for time in distinct)
    split = {"": ("", "")}
    for time in distinct:
        if time.isdecimal() and (military or len(time) > 2):
            split[time] = f"{time[:-2] or 0}:{time[-2:]:0>2}", ""
        else:
            start, end = dates.times_of_day(time)
            split[time] = start or time, end
    return [split[time][0] for time in times], [split[time][1] for time in times]


def _with_times_of_day(days: Sequence[str], times: Sequence[str], edge: str) -> TimeLabels:
    starts, ends = _clock_times(times)
    texts = [f"{day} {start}" for day, start in zip(days, starts, strict=True)]
    return TimeLabels(texts, "start", ends=ends) if any(ends) else TimeLabels(texts, edge)


def _with_minutes(days: Sequence[str], hours: Sequence[int], minutes: Sequence[int], edge: str) -> TimeLabels:
    """Combine days, hours and minutes. The hours are the clock's, unless they evidently count from 1."""
    past_midnight = any(hour == 24 and minute for hour, minute in zip(hours, minutes, strict=True))
    first_hour = int(edge == "end" or past_midnight)
    totals = ((hour - first_hour) * 60 + minute for hour, minute in zip(hours, minutes, strict=True))
    texts = [f"{day} {total // 60}:{total % 60:02}" for day, total in zip(days, totals, strict=True)]
    return TimeLabels(texts, "end" if 60 in minutes else "start" if first_hour else edge)
