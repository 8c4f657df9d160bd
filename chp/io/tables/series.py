"""The table of one field once its layout is known: the labels and the values of its rows and columns."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial

from chp.case.schema import Field
from chp.errors import InputError, Problem
from chp.io.tables.cells import Cell, is_empty
from chp.io.tables.grid import Table, abridged
from chp.io.tables.time import time_labels, time_words
from chp.io.tables.time.clock import Clock, Rows, When
from chp.io.tables.time.time_columns import Parts
from chp.io.tables.time.time_labels import TimeLabels


@dataclass
class Series:
    """The table of one field, with the role of each column.

    `keys` maps dimensions to the columns that label the rows, and `values` lists the columns of values. In a
    wide table their headers are labels of the dimension `across`, which is empty in a long table.
    """

    field: Field
    table: Table
    keys: dict[str, int]
    time_parts: Parts
    values: list[int]
    across: str
    steps: Sequence[When] = ()  # once a clock has read the time labels

    def has(self, dim: str) -> bool:
        return dim in self.keys or dim == self.across

    @property
    def free_dims(self) -> list[str]:
        """The field's dimensions that no column labels."""
        return [dim for dim in self.field.dims if dim not in self.keys]

    @property
    def needed_dims(self) -> list[str]:
        return [dim for dim in self.free_dims if dim not in self.field.optional]

    def texts(self, dim: str) -> list[str]:
        """Return the labels along a dimension: one for each row, or for each column if it runs across."""
        if dim == self.across:
            return [self.table.header[column] for column in self.values]
        return self.table.texts(self.keys[dim])

    def cells(self, dim: str) -> list[Sequence[Cell]]:
        """Return the cells that go with each label in `texts(dim)`."""
        columns = [self.table.columns[column] for column in self.values]
        return columns if dim == self.across else list(zip(*columns, strict=True))

    def fault(self, dim: str, what: str, at: int) -> Problem:
        cell = (None, self.values[at]) if dim == self.across else (at, self.keys[dim])
        return Problem(f"{what} ({self.table.place(*cell)})", self.field.name)

    def without(self, dim: str, unwanted: set[int]) -> "Series":
        """Return the series without the rows or columns at these positions in `texts(dim)`."""
        if dim == self.across:
            return replace(
                self, values=[column for at, column in enumerate(self.values) if at not in unwanted]
            )
        return replace(self, table=self.table.without_rows(unwanted))

    def timed(self, clock: Clock) -> "Series":
        """Return the series with its time labels parsed into `steps`.

        Blank rows or columns that stand for no step, such as the hour skipped in spring, are dropped.
        """
        if not self.has("time"):
            return self
        blank = [all(map(is_empty, cells)) for cells in self.cells("time")]
        fault = partial(self.fault, "time")
        if self.across == "time":
            steps = clock.read(TimeLabels(self.texts("time")), Rows([()] * len(blank), blank, fault))
        else:
            labels = time_labels.read(self.table, self.time_parts, clock.stated_step)
            others = [self.texts(dim) for dim in self.keys if dim != "time"]
            groups = list(zip(*others, strict=True)) or [()] * len(blank)
            steps = clock.read(
                labels, Rows(groups, blank, fault, self.field.table == "tranche"), self._zone_name(clock)
            )
        if not any(steps):
            raise InputError(fault("none of these times exists", 0))
        padding = {at for at, step in enumerate(steps) if step is None}
        return replace(self.without("time", padding), steps=[step for step in steps if step is not None])

    def _zone_name(self, clock: Clock) -> str:
        """Return the time zone that the header of a time column names, if any."""
        table, zone = self.table, ""
        for kind, column in self.time_parts.items():
            spelt = time_words.zone_text(table.header[column], table.units[column], bool(clock.zone_name))
            if not spelt or kind == "length" or (zone and not kind.startswith("end")):
                continue
            is_setting = spelt.casefold() == clock.zone_name.casefold()
            if not (name := clock.zone_name if is_setting else time_words.zone_name(spelt)):
                what = f"'{spelt}' is not a known time zone; take it out and add the setting timezone"
                raise InputError(table.problem(what, None, column))
            if zone and name != zone:
                what = f"the ends are in {name} and the starts in {zone}; give both in one time zone"
                raise InputError(table.problem(what, None, column))
            if spelt.casefold() in time_words.STANDARD_TIMES and not clock.zone_name and not zone:
                fix = "add the setting timezone, or for a fixed offset write it as in (UTC+1)"
                clock.notices.append(table.problem(f"{spelt} was read with summer time; {fix}", None, column))
            zone = name
        return zone


def check_unique(series: Series, dims: Sequence[str], positions: Mapping[str, Sequence[Hashable]]) -> None:
    """Refuse two rows, or two columns, with the same labels."""
    first: dict[tuple[Hashable, ...], int] = {}
    problems = []
    for at, labels in enumerate(zip(*(positions[dim] for dim in dims), strict=True)):
        if (earlier := first.setdefault(labels, at)) != at:
            other = "an earlier column" if series.across in dims else f"row {series.table.rows[earlier]}"
            hint = "; if the clocks go back, add the setting timezone" if "time" in dims else ""
            problems.append(series.fault(dims[0], f"has the same {' and '.join(dims)} as {other}{hint}", at))
    if problems:
        raise InputError(abridged(problems))
