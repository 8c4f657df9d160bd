"""Which columns of a table tell its time, and which part of it each holds."""

from collections.abc import Collection, Sequence
from functools import partial

from chp.case import quarter_names
from chp.errors import InputError, Problem
from chp.io.tables import names
from chp.io.tables.grid import Table
from chp.io.tables.time import dates, lengths, time_words

# Columns by what they hold. Year, month, day, date, stamp, clock, hour, period and minute give the start.
# A stamp needs no other column: it is a date with its time, or the number or name of a step.
Parts = dict[str, int]
_WITHIN_DAY = ("minute", "period", "hour", "clock")
_OF_END = ("end", "end_date", "end_minute", "length")


def find(
    table: Table, labels: Collection[str], notices: list[Problem], with_length: bool = True
) -> tuple[Parts, list[int]]:
    """Return the column of each part of the time, and all time columns. A header in `labels` is data."""
    taken = set(map(names.key, labels))
    free = [
        at for at, header in enumerate(table.header) if not {names.key(header), names.word(header)} & taken
    ]
    length = [column for column in free if with_length and lengths.is_length(table, column)][:1]
    columns = [
        column
        for column, header in enumerate(table.header)
        if column not in length
        and (names.word(header) in names.TIME_WORDS or (column in free and time_words.meaning(header)))
    ]
    if 0 not in columns and names.word(table.header[0]) not in (*names.DIMENSIONS, "name"):
        columns += [0] if dates.is_whole_date(table.texts(0)[0]) else []  # whatever its header
    kinds = {column: kind for column in columns if (kind := kind_of(table, column))}
    kinds |= _numbered_edges(table, [column for column in columns if column not in kinds], kinds)
    unfilled = [at for at in columns if edge_of(table, at) == "end" and not any(table.texts(at))]
    kinds = {column: kind for column, kind in kinds.items() if column not in unfilled}
    if {"stamp", "date", "year", "day"} & set(kinds.values()):
        parts, used = _dated(table, kinds, notices), list(kinds)
    else:
        parts, used = _undated(table, kinds)
    return parts | ({"length": length[0]} if length else {}), [*used, *unfilled, *length]


def edge_of(table: Table, column: int) -> str:
    return time_words.edge(table.header[column])


def _numbered_edges(table: Table, columns: Sequence[int], kinds: dict[int, str]) -> dict[int, str]:
    """Classify numbers under `from` and `to`. They are times only as a pair: a zone may be called TO."""
    texts = {column: list(filter(None, table.texts(column))) for column in columns if edge_of(table, column)}
    numbered = [column for column, cells in texts.items() if cells and dates.numbered(cells[0])]
    has_pair = {edge_of(table, column) for column in (*numbered, *kinds)} >= {"start", "end"}
    starts = [kind for kind in kinds.values() if kind in ("hour", "period")]
    return {
        column: "clock" if _is_military(texts[column]) else starts[0] if starts else "hour"
        for column in numbered
        if has_pair or (starts and names.word(table.header[column]) in ("end", "until"))
    }


def _dated(table: Table, kinds: dict[int, str], notices: list[Problem]) -> Parts:
    ending = {column: kind for column, kind in kinds.items() if edge_of(table, column) == "end"}
    others = {column: kind for column, kind in kinds.items() if column not in ending}
    # Beside nothing but a date, an end is the time itself, as in: date, hour_ending.
    has_start = set(others.values()) & {"stamp", "date", "day"} and any(
        kind in ("stamp", "clock", *ending.values())
        or edge_of(table, column) == "start"
        or names.word(table.header[column]) in ("time", "datetime", "timestamp")
        for column, kind in others.items()
    )
    parts = _chosen(table, others if has_start else kinds)
    _check_complete(table, parts)
    if has_start:
        parts |= _end_parts(table, parts, ending)
    for column in sorted(kinds.keys() - parts.values()):
        used = " and ".join(f"'{table.header[part]}'" for part in sorted(parts.values()))
        what = f"the column was ignored, as the time is read from {used}; remove it"
        notices.append(table.problem(what, None, column))
    return parts


def _end_parts(table: Table, start: Parts, ending: dict[int, str]) -> Parts:
    """Choose the columns that give the end, in a form that goes with the start's."""
    first = {ending[column]: column for column in sorted(ending, key=partial(_rank, table), reverse=True)}
    counted = next((kind for kind in ("period", "hour") if kind in start and "minute" not in start), "")
    if counted in first and not {"hour", "period"} <= start.keys():
        within = {"end": first[counted]}
    elif "stamp" in first:
        return {"end": first["stamp"]}
    elif "minute" in start and {"hour", "minute"} <= first.keys():
        return {"end": first["hour"], "end_minute": first["minute"]}
    else:
        within = {"end": first["clock"]} if "clock" in first else {}
    return within | ({"end_date": first["date"]} if "date" in first else {})


def kind_of(table: Table, column: int) -> str:
    """Return which part of the time a column holds, by its header and its cells. Empty if none."""
    header = table.header[column]
    part = time_words.meaning(header) or "time"
    texts = list(dict.fromkeys(filter(None, table.texts(column)))) or [""]
    number = dates.numbered(texts[0])
    if part == "period" and dates.numbered_ranges(texts, may_be_hours=True):
        return "period"
    if dates.time_of_day(texts[0]):
        return "clock"
    if part in ("time", "hour", "period") and _names_quarters(texts):
        return "period"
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


def _names_quarters(texts: Sequence[str]) -> bool:
    """Whether all are labels such as H1 and H1Q1, and some name a quarter or a range."""
    return quarter_names.naming(texts) is not None


def _is_military(texts: Sequence[str]) -> bool:
    """Whether numbers are times of day without their colon: 0030, 100, 2400."""
    numbers = [int(text) for text in texts if text.isascii() and text.isdecimal() and len(text) <= 4]
    on_the_clock = all(number % 100 < 60 and number % 5 == 0 for number in numbers)
    return len(numbers) == len(texts) and max(numbers) >= 100 and on_the_clock


def _undated(table: Table, kinds: dict[int, str]) -> tuple[Parts, list[int]]:
    """Choose the time columns of a table without dates, and return them as `find` does.

    One column numbers or names the steps. Others may give quarters or ends.
    """
    words = {column: names.words(table.header[column]) for column in kinds}
    usual = [column for column in kinds if names.word(table.header[column]) in names.TIME_WORDS]
    counted = [column for column, kind in kinds.items() if kind in ("hour", "period", "clock")]
    columns = usual or sorted(counted, key=partial(_rank, table))[:1]
    if len(columns) > 1:
        what = "more than one column gives the time; keep one, or a date and an hour or a time of day"
        raise InputError(table.problem(what, None, columns[-1]))
    parts = {"stamp": columns[0]} if columns else {}
    for column in (column for column in counted if column not in columns):
        if (
            edge_of(table, column) == "end"
            and words[column] != ["he"]
            and edge_of(table, columns[0]) != "end"
        ):
            parts.setdefault("end", column)
        elif "quarter" in words[column] and kinds[columns[0]] == "hour":
            parts.setdefault("period", column)
    return parts, list(parts.values())


def _rank(table: Table, column: int) -> tuple[bool, bool, int]:
    """Rank columns of one kind: starts before ends, and UTC before local time."""
    return edge_of(table, column) == "end", "utc" not in names.words(table.header[column]), column


def _chosen(table: Table, kinds: dict[int, str]) -> Parts:
    """Choose the fewest columns that tell the time."""
    first = {kinds[column]: column for column in sorted(kinds, key=partial(_rank, table), reverse=True)}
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
    if "minute" in parts:
        lacking.append("hour")
    if lacking := [kind for kind in lacking if kind not in parts]:
        what = f"the time has no {' and '.join(lacking)}; add a column for each, or give whole dates"
        raise InputError(table.problem(what, None, min(parts.values())))


def finest(parts: Parts) -> int:
    """Return the column that a message about a row's time points at."""
    return next((parts[kind] for kind in _WITHIN_DAY if kind in parts), max(of_start(parts).values()))


def of_start(parts: Parts) -> Parts:
    return {kind: column for kind, column in parts.items() if kind not in _OF_END}


def is_daily(parts: Parts) -> bool:
    return bool(parts) and not parts.keys() & {"stamp", *_WITHIN_DAY}
