"""The table of one field, wide or long: which columns are keys, and what the others stand for."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from chp.case.schema import Field
from chp.errors import InputError, Problem
from chp.io.tables import names
from chp.io.tables.cells import is_number, text
from chp.io.tables.grid import Table, abridged
from chp.io.tables.times import Clock, is_date


@dataclass
class Series:
    """`keys` are the columns that label rows. The `values` columns are headed by labels of `across`."""

    field: Field
    table: Table
    keys: dict[str, list[int]]
    values: list[int]
    across: str

    def has(self, dim: str) -> bool:
        return dim in self.keys or dim == self.across

    def texts(self, dim: str) -> list[str]:
        if dim == self.across:
            return [self.table.header[column] for column in self.values]
        parts = (map(text, self.table.columns[column]) for column in self.keys[dim])
        if len(self.keys[dim]) == 1:
            return list(next(parts))
        return [f"{day.removesuffix(' 00:00:00')} {clock}" for day, clock in zip(*parts, strict=True)]

    def fault(self, dim: str, what: str, at: int) -> Problem:
        cell = (None, self.values[at]) if dim == self.across else (at, self.keys[dim][0])
        return Problem(f"{what} ({self.table.place(*cell)})", self.field.name)

    def steps(self, clock: Clock) -> list[Any]:
        texts, zone = self.texts("time"), ""
        groups: Sequence[Any] = [()] * len(texts)
        if "time" in self.keys:
            groups = list(zip(groups, *(self.texts(dim) for dim in self.keys if dim != "time"), strict=True))
            header = self.table.header[self.keys["time"][-1]]
            zone = "utc" if "utc" in names.key(header).split("_") else names.split_unit(header)[1].casefold()
        if zone not in ("", "h", "utc", "gmt", "local", "local time", clock.zone_name.casefold()):
            what = f"'{zone}' is not UTC or the case's time zone; take it out and add the setting timezone"
            raise InputError(self.table.problem(what, None, self.keys["time"][-1]))
        if "" in texts:
            raise InputError(self.fault("time", "the time is blank", texts.index("")))
        return clock.read(
            texts, groups, lambda what, at: self.fault("time", what, at), zone in ("utc", "gmt")
        )


def is_row_count(table: Table) -> bool:
    """Whether the first column is the index that pandas and R add."""
    if table.header[0] not in ("", "Unnamed: 0"):
        return False
    labels = [text(cell) for cell in table.columns[0]]
    return any(labels == [str(at + first) for at in range(len(labels))] for first in (0, 1))


def arrange(field: Field, table: Table, zones: Collection[str]) -> Series:
    if not table.rows:
        raise InputError(table.problem("the table has no rows below its header"))
    keys = _keys(field, table)
    used = {column for each in keys.values() for column in each}
    if 0 not in used and is_row_count(table):
        used.add(0)
    values = [column for column in range(len(table.header)) if column not in used]
    needed = [dim for dim in field.dims if dim not in keys and dim not in field.optional]
    free = [dim for dim in field.dims if dim not in keys]
    words = [names.word(table.header[column]) for column in values]
    if len(values) == 1 and words[0] in value_words(field):
        if set(needed) <= {field.table}:  # a table of one member need not name it
            return Series(field, table, keys, values, "")
    elif values and keys and free and len(needed) <= 1:
        by_zone = any(names.word(zone) in words for zone in zones) if "zone" in free else False
        return Series(field, table, keys, values, needed[0] if needed else "zone" if by_zone else free[-1])
    wanted = ", ".join(f"[{dim}]" if dim in field.optional else dim for dim in field.dims)
    found = ", ".join(table.header[:6]) + (", ..." if len(table.header) > 6 else "")
    what = f"the header must be {wanted}, value; or leave out one of these and have a column for each label"
    raise InputError(Problem(f"{what}. It is: {found} ({table.place()})", field.name))


def value_words(field: Field) -> tuple[str, ...]:
    return "value", field.name, field.column


def _keys(field: Field, table: Table) -> dict[str, list[int]]:
    keys: dict[str, list[int]] = {}
    for column, header in enumerate(table.header):
        word = names.word(header)
        dim = "time" if word in names.TIME_WORDS else field.table if word == "name" else word
        if dim in field.dims:
            keys.setdefault(dim, []).append(column)
    first = table.header[0]
    if "time" in field.dims and (is_date(first) or (first and is_number(first))):
        raise InputError(table.problem("the table needs a header, such as: time, value"))
    if not any(0 in each for each in keys.values()):
        if "time" in field.dims and "time" not in keys and (not first or is_date(text(table.columns[0][0]))):
            keys["time"] = [0]
        elif not first and field.table and not keys:
            keys[field.table] = [0]
    for dim, columns in keys.items():
        # A date and a time of day make one label. An hour's number could count from 0 or from 1.
        last = text(table.columns[columns[-1]][0])
        if len(columns) > 1 and not (dim == "time" and len(columns) == 2 and ":" in last[:3]):
            what = f"more than one column gives the {dim}; keep one" + (
                ", or a date and a time of day such as 18:00" if dim == "time" else ""
            )
            raise InputError(table.problem(what, None, columns[-1]))
    return keys


def check_unique(series: Series, dims: Sequence[str], positions: Mapping[str, Sequence[int]]) -> None:
    """Two rows, or two columns, with the same labels."""
    first: dict[tuple[int, ...], int] = {}
    problems = []
    for at, labels in enumerate(zip(*(positions[dim] for dim in dims), strict=True)):
        if (earlier := first.setdefault(labels, at)) != at:
            other = "an earlier column" if series.across in dims else f"row {series.table.rows[earlier]}"
            hint = "; if the clocks go back, add the setting timezone" if "time" in dims else ""
            problems.append(series.fault(dims[0], f"has the same {' and '.join(dims)} as {other}{hint}", at))
    if problems:
        raise InputError(abridged(problems))
