"""How a field's table is laid out: long, wide, or with a day in each row."""

from dataclasses import replace

from chp.case.intervals import WEIGHTS
from chp.case.schema import FIELDS, Field
from chp.errors import InputError, Problem
from chp.io.tables import keys, names, totals
from chp.io.tables.cells import is_number, text
from chp.io.tables.grid import Table
from chp.io.tables.keys import Known
from chp.io.tables.series import Series
from chp.io.tables.time import dates, day_rows, time_columns


def is_row_count(table: Table) -> bool:
    """Whether the first column is the index that pandas and R add."""
    if table.header[0] not in ("", "Unnamed: 0"):
        return False
    labels = table.texts(0)
    return any(labels == [str(at + first) for at in range(len(labels))] for first in (0, 1))


def arrange(field: Field, table: Table, known: Known, notices: list[Problem]) -> Series:
    """Work out a table's layout from its header, and return the table as a `Series`."""
    if not table.rows:
        raise InputError(table.problem("the table has no rows below its header"))
    series = _keyed(field, table, known, notices)
    if hours := _hours_across(series, known):
        series = _with_hours_stacked(series, hours, known, notices)
    free, needed = series.free_dims, series.needed_dims
    if _has_rival_values(series, known):
        raise InputError(_wrong_header(field, table, too_wide=True))
    if _is_long(series, known, notices):
        if set(needed) <= {field.table}:  # a table of one member need not name it
            return series
    elif series.values and series.keys and free and len(needed) <= 1:
        words = [names.word(series.table.header[column]) for column in series.values]
        by_zone = "zone" in free and any(names.word(zone) in words for zone in known.get("zone", ()))
        return replace(series, across=needed[0] if needed else "zone" if by_zone else free[-1])
    raise InputError(_wrong_header(field, table, too_wide=len(series.values) > 1 and not free))


def _wrong_header(field: Field, table: Table, too_wide: bool) -> Problem:
    wanted = ", ".join(f"[{dim}]" if dim in field.optional else dim for dim in field.dims)
    found = ", ".join(table.header[:6]) + (", ..." if len(table.header) > 6 else "")
    fix = "or leave out one of these and have a column for each label"
    if too_wide:
        fix = "keep one column of values, or head each with a label alone"
    return Problem(f"the header must be {wanted}, value; {fix}. It is: {found} ({table.place()})", field.name)


def _keyed(field: Field, table: Table, known: Known, notices: list[Problem]) -> Series:
    """Return the table as a `Series` with its label and time columns found. The rest count as values."""
    first, has_time = table.header[0], "time" in field.dims
    if has_time and (dates.is_date(first) or (first and is_number(first))):
        raise InputError(table.problem("the table needs a header, such as: time, value"))
    labels = [label for dim in field.dims for label in known.get(dim, ())]
    holds_lengths = field.name in WEIGHTS and not set(keys.value_words(field)) & set(
        map(names.word, table.header)
    )
    parts, used = time_columns.find(table, labels, notices, not holds_lengths) if has_time else ({}, [])
    key_columns = keys.find(field, table, known, used)
    if 0 not in (*used, *key_columns.values()):
        has_start = bool(time_columns.of_start(parts))
        if has_time and not has_start and (not first or dates.is_date(text(table.columns[0][0]))):
            parts = {"stamp": 0} | parts
        elif not first and field.table and not key_columns and not has_start:
            key_columns[field.table] = 0
    if not time_columns.of_start(parts):
        parts, used = {}, []
    used += [*parts.values(), *key_columns.values(), *([0] if is_row_count(table) else [])]
    if parts:
        key_columns = {"time": time_columns.finest(parts)} | key_columns
    values = [column for column in range(len(table.header)) if column not in used]
    return Series(field, table, dict(sorted(key_columns.items(), key=lambda key: key[1])), parts, values, "")


def _free_labels(series: Series, known: Known) -> set[str]:
    """Return the normalised labels that could head the columns if the table were wide."""
    return {names.key(label) for dim in series.free_dims for label in known.get(dim, ())}


def _hours_across(series: Series, known: Known) -> list[int]:
    """Return the columns of the hours if the table has a day in each row, and else none."""
    if not time_columns.is_daily(series.time_parts) or not set(series.needed_dims) <= {series.field.table}:
        return []
    hours = [column for column in series.values if not totals.says_total(series.table.header[column])]
    headers = [series.table.header[column] for column in hours]
    are_labels = not _free_labels(series, known).isdisjoint(map(names.key, headers))
    return hours if day_rows.are_parts_of_day(headers) and not are_labels else []


def _with_hours_stacked(series: Series, hours: list[int], known: Known, notices: list[Problem]) -> Series:
    table = series.table
    for column in sorted(set(series.values).difference(hours)):
        notices.append(table.problem("the column holds totals, and was left out; remove it", None, column))
    labelling = {*series.keys.values(), *series.time_parts.values()}
    stacked = day_rows.stacked(table, labelling, hours, "length" in series.time_parts)
    return _keyed(series.field, stacked, known, notices)


def _has_rival_values(series: Series, known: Known) -> bool:
    """Whether several columns are values of the field, such as a forecast and an outturn, and not labels."""
    headers, labels = [series.table.header[column] for column in series.values], _free_labels(series, known)
    if (
        len(headers) < 2
        or not labels
        or any({names.key(header), names.word(header)} & labels for header in headers)
    ):
        return False
    return all(keys.describes(series.field, header) and not is_number(header) for header in headers)


def _is_long(series: Series, known: Known, notices: list[Problem]) -> bool:
    """Whether there is one column of values, whose header is not a label."""
    if len(series.values) != 1:
        return False
    field, header = series.field, series.table.header[series.values[0]]
    if names.word(header) in keys.value_words(field):
        return True
    labels = _free_labels(series, known)
    if {names.key(header), names.word(header)} & labels or not set(series.needed_dims) <= {field.table}:
        return False
    if is_number(header) or (series.needed_dims and not labels):  # a step, or the name of the only zone
        return False
    if keys.describes(field, header):
        return True
    if series.free_dims or names.word(header) in FIELDS:
        return False
    what = f"the column was read as {field.name}; call it value if that is right"
    notices.append(series.table.problem(what, None, series.values[0]))
    return True
