"""The columns that give a table's time, and the one label for each row that they make together."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, field

from chp.errors import InputError, Problem
from chp.io.tables import dates, names, timewords
from chp.io.tables.grid import Table

# Columns by what they hold: year, month, day, date, stamp, clock, hour, period or minute.
# A stamp says all by itself: it is a date with its time, or the number or name of a step.
Parts = dict[str, int]
_WITHIN_DAY = ("minute", "period", "hour", "clock")


@dataclass
class TimeLabels:
    """`texts` label the steps. With `hours` or `periods` they are days, and those count within each."""

    texts: list[str]
    edge: str = ""  # start or end, where the table says which of them it gives
    hours: list[int] = field(default_factory=list)
    periods: list[int] = field(default_factory=list)


def find(table: Table, labels: Collection[str], notices: list[Problem]) -> tuple[Parts, list[int]]:
    """The parts of the time, and all columns about time. A header among the case's `labels` is data."""
    taken = set(map(names.key, labels))
    columns = [
        column
        for column, header in enumerate(table.header)
        if names.word(header) in names.TIME_WORDS
        or (timewords.meaning(header) and not {names.key(header), names.word(header)} & taken)
    ]
    if 0 not in columns and names.word(table.header[0]) not in (*names.DIMENSIONS, "name"):
        columns += [0] if dates.is_whole_date(table.texts(0)[0]) else []  # whatever its header
    kinds = {column: kind for column in columns if (kind := _kind(table, column))}
    if not {"stamp", "date", "year", "day"} & set(kinds.values()):
        return _undated(table, kinds)
    parts = _chosen(table, kinds)
    _check_complete(table, parts)
    for column in sorted(kinds.keys() - parts.values()):
        ends_interval = timewords.edge(table.header[column]) == "end" and kinds[column] in parts
        if not ends_interval:
            used = " and ".join(f"'{table.header[each]}'" for each in sorted(parts.values()))
            what = f"the column was ignored, as the time is read from {used}; remove it"
            notices.append(table.problem(what, None, column))
    return parts, list(kinds)


def _kind(table: Table, column: int) -> str:
    """What a column holds, by its header and its cells. Empty if the cells are not about time."""
    header = table.header[column]
    said = timewords.meaning(header)
    part = said.part if said else "time"
    texts = list(dict.fromkeys(filter(None, table.texts(column)))) or [""]
    number = dates.numbered(texts[0])
    if dates.time_of_day(texts[0]):
        return "clock"
    is_calendar_part = part in ("year", "month", "minute") or (part == "day" and number)
    if is_calendar_part and not dates.is_whole_date(texts[0]):
        return part
    if not number and (part == "date" or dates.is_date(texts[0])):
        return "stamp" if any(map(dates.has_time, texts)) else "date"
    if number and part != "date" and (part != "time" or names.word(header) in names.TIME_WORDS):
        if part != "period" and _is_military(texts):
            return "clock"
        counts_periods = part == "period" or (number["word"] or "h")[0] not in "hH"
        return "period" if counts_periods else "hour"
    return "name" if names.word(header) in names.TIME_WORDS else ""


def _is_military(texts: Sequence[str]) -> bool:
    """Whether numbers are times of day without their colon: 0030, 100, 2400."""
    numbers = [int(each) for each in texts if each.isascii() and each.isdecimal() and len(each) <= 4]
    on_the_clock = all(number % 100 < 60 and number % 5 == 0 for number in numbers)
    return len(numbers) == len(texts) and max(numbers) >= 100 and on_the_clock


def _undated(table: Table, kinds: dict[int, str]) -> tuple[Parts, list[int]]:
    """Without a date, one column numbers or names the steps."""
    usual = [column for column in kinds if names.word(table.header[column]) in names.TIME_WORDS]
    columns = usual or [column for column, kind in kinds.items() if kind in ("hour", "period", "clock")][:1]
    if len(columns) > 1:
        what = "more than one column gives the time; keep one, or a date and an hour or a time of day"
        raise InputError(table.problem(what, None, columns[-1]))
    return ({"stamp": columns[0]} if columns else {}), columns


def _chosen(table: Table, kinds: dict[int, str]) -> Parts:
    """The fewest columns that tell the time. Starts come before ends, and UTC before local time."""

    def rank(column: int) -> tuple[bool, bool, int]:
        header = table.header[column]
        return timewords.edge(header) == "end", "utc" not in names.words(header), column

    first = {kinds[column]: column for column in sorted(kinds, key=rank, reverse=True)}
    if "stamp" in first:
        return {"stamp": first["stamp"]}
    if "name" in first:
        first.setdefault("hour", first.pop("name"))  # so that its cells are refused as hours
    day = ["date"] if "date" in first else ["year", "month", "day"]
    if "clock" in first:
        within = ["clock"]
    elif "minute" in first:
        within = ["hour", "minute"]
    else:
        within = ["hour", "period"]
    return {kind: first[kind] for kind in (*day, *within) if kind in first}


def _check_complete(table: Table, parts: Parts) -> None:
    lacking = [] if parts.keys() & {"stamp", "date"} else ["year", "month", "day"]
    lacking += ["hour"] if "minute" in parts else []
    if lacking := [kind for kind in lacking if kind not in parts]:
        what = f"the time has no {' and '.join(lacking)}; add a column for each, or give whole dates"
        raise InputError(table.problem(what, None, min(parts.values())))


def finest(parts: Parts) -> int:
    """The column that a message about a row's time points at."""
    return next((parts[kind] for kind in _WITHIN_DAY if kind in parts), max(parts.values()))


def is_daily(parts: Parts) -> bool:
    return bool(parts) and not parts.keys() & {"stamp", *_WITHIN_DAY}


def labels(table: Table, parts: Parts) -> TimeLabels:
    for column in parts.values():
        if "" in (texts := table.texts(column)):
            raise InputError(table.problem("the time is blank", texts.index(""), column))
    edge = timewords.edge(table.header[parts.get("hour", finest(parts))])
    if "stamp" in parts:
        return TimeLabels(table.texts(parts["stamp"]), edge)
    days = _days(table, parts)
    if "clock" in parts:
        return _with_times_of_day(days, table.texts(parts["clock"]), edge)
    hours, periods = (_numbers(table, parts[kind]) if kind in parts else [] for kind in ("hour", "period"))
    if "minute" in parts:
        return _with_minutes(days, hours, _numbers(table, parts["minute"]), edge)
    if hours and (number := dates.numbered(table.texts(parts["hour"])[0])):
        edge = timewords.edge((number["word"] or "").replace("hour", "hour ")) or edge
    return TimeLabels(days, edge if hours or periods else "", hours, periods)


def _days(table: Table, parts: Parts) -> list[str]:
    if "date" in parts:
        texts = table.texts(parts["date"])
        return list(map(dates.without_midnight, texts)) if len(parts) > 1 else texts
    years, days = (_numbers(table, parts[kind]) for kind in ("year", "day"))
    months = (month.removesuffix(".0") for month in table.texts(parts["month"]))
    return [f"{year:04}-{month}-{day:02}" for year, month, day in zip(years, months, days, strict=True)]


def _numbers(table: Table, column: int) -> list[int]:
    texts, numbers = table.texts(column), {}
    for each in dict.fromkeys(texts):
        if not (match := dates.numbered(each)):
            what = f"{each!r:.40} is not a whole number, as that of an hour or a day must be"
            raise InputError(table.problem(what, texts.index(each), column))
        numbers[each] = int(match["number"])
    return [numbers[each] for each in texts]


def _with_times_of_day(days: Sequence[str], times: Sequence[str], edge: str) -> TimeLabels:
    starts = {
        each: f"{each[:-2] or 0}:{each[-2:]:0>2}" if each.isdecimal() else dates.time_of_day(each) or each
        for each in set(times)
    }
    texts = [f"{day} {starts[time]}" for day, time in zip(days, times, strict=True)]
    return TimeLabels(texts, "start" if dates.is_day_interval(times[0]) else edge)


def _with_minutes(days: Sequence[str], hours: Sequence[int], minutes: Sequence[int], edge: str) -> TimeLabels:
    """Hours and minutes are those of the clock, unless the hours evidently count from 1."""
    past_midnight = any(hour == 24 and minute for hour, minute in zip(hours, minutes, strict=True))
    first_hour = int(edge == "end" or past_midnight)
    totals = ((hour - first_hour) * 60 + minute for hour, minute in zip(hours, minutes, strict=True))
    texts = [f"{day} {total // 60}:{total % 60:02}" for day, total in zip(days, totals, strict=True)]
    return TimeLabels(texts, "end" if 60 in minutes else "start" if first_hour else edge)
