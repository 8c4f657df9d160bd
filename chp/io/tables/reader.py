"""From tables to a case, with every problem traced back to its cell."""

from collections import defaultdict
from collections.abc import Collection, Iterator, Mapping, Sequence
from contextlib import contextmanager
from datetime import timedelta
from functools import partial
from itertools import chain
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from chp.case import long_tranches
from chp.case.intervals import WEIGHTS, Cover, one_weight_text
from chp.case.schema import FIELDS, POSITIONS, RESERVES, TABLES, Field
from chp.case.validate import validate
from chp.errors import InputError, Problem, unknown, warn
from chp.io.tables import (
    blocks,
    cells,
    costs,
    folder,
    ignored,
    members,
    names,
    settings,
    totals,
    tranches,
    units,
    workbook,
)
from chp.io.tables.axes import Axes
from chp.io.tables.blocks import Block
from chp.io.tables.currencies import Currencies
from chp.io.tables.grid import Table
from chp.io.tables.layout import arrange
from chp.io.tables.series import Series
from chp.io.tables.time.clock import Clock
from chp.io.tables.tracing import Tracer, subject


def read(path: Path, encoding: str | None, date_order: str | None, decimal: str | None) -> xr.Dataset:
    """Read the case in a folder of CSV files or in a workbook."""
    if date_order not in (None, "dmy", "mdy"):
        raise unknown("date order", date_order, ("dmy", "mdy"))
    if decimal not in (None, ".", ","):
        raise InputError(f"the decimal mark must be '.' or ',', not {decimal!r}")
    problems: list[Problem] = []
    notices: list[Problem] = []
    if path.is_dir():
        tables = folder.load(path, encoding, problems, notices)
    else:
        tables = workbook.load(path, problems, notices)
    try:
        return _Reader(tables, problems, notices, date_order, decimal).case(path)
    except InputError as error:
        raise InputError(error.problems, path) from None
    finally:  # what was ignored may be why the case is refused
        for notice in notices:
            warn(notice, path)


class _Reader:
    """Gathers `problems`, which refuse the case, and `notices`, which become warnings."""

    def __init__(
        self,
        tables: Mapping[str, Table | None],
        problems: list[Problem],
        notices: list[Problem],
        date_order: str | None,
        decimal: str | None,
    ) -> None:
        self.tables = {name: table for name, table in tables.items() if table}
        self.problems, self.notices, self.decimal = problems, notices, decimal
        # Tables and fields that could not be read. Problems that follow from their absence are not reported.
        self.lost = tables.keys() - self.tables.keys()
        self.settings = self._read_settings()
        self.axes = Axes(self._clock(date_order), Currencies(str(self.settings.attrs.get("currency", ""))))
        self.blocks: dict[str, list[Block]] = defaultdict(list)
        self.zones_from: Series | None = None  # demand, in a case without a table of zones
        self.timed: tranches.Timed | None = None
        self.tranche_steps: Cover | None = None

    def _read_settings(self) -> settings.Settings:
        table = self.tables.get(names.SETTINGS)
        if table and len(table.header) > len(settings.HEADER):
            table = self.tables[names.SETTINGS] = ignored.without_remarks(table, (), self.notices)
        return settings.read(table, self.problems)

    def _clock(self, date_order: str | None) -> Clock:
        return Clock(
            self.settings.attrs.get("timezone", ""),
            date_order,
            declared=self.settings.declares("time"),
            weighted="weight" in {*self.tables, *self.lost, *self.settings.rows},
            notices=self.notices,
        )

    @contextmanager
    def _reading(self, name: str) -> Iterator[None]:
        """Collect the problems of an `InputError` in the block, and mark the table as lost."""
        try:
            yield
        except InputError as error:
            self.problems += error.problems
            self.lost.add(name)

    def case(self, path: Path) -> xr.Dataset:
        with self._reading(names.SETTINGS):
            self._settings()
            self.axes.clock.stated_step = self._stated_step()
        for name, dim in names.MEMBERS.items():
            if name in self.tables:
                with self._reading(name):
                    self._members(dim, self._member_rows(name, dim))
        by_product = any("reserve" in FIELDS[name].dims for name in self.tables if name in FIELDS)
        if by_product and "reserve" not in self.axes.labels:
            self.axes.labels["reserve"] = list(RESERVES)
        self._read_series()
        has_book = "tranche" in self.axes.labels
        if "demand" not in self.blocks and not has_book and not self.lost & {"demand", "zones", "tranches"}:
            what = "there is no table of demand (MW); the least that a case needs is generators and demand"
            raise InputError([*self.problems, f"{what}, or tranches"])
        if self.lost & {"demand", *names.MEMBERS}:
            for field_blocks in self.blocks.values():
                for block in field_blocks:
                    block.values(np.nan, self.axes.shown(), self.problems)
            raise InputError(self.problems)
        # If no table names a zone, a stray column of demand is why the case is refused, so say it first.
        names_zones = bool(self._zones_named())
        if not names_zones:
            self._check_zones_are_used()
        case = self._validated(self._dataset(), path)
        if names_zones:
            self._check_zones_are_used()
        self._check_costs(case)
        self._check_steps()
        if self.tranche_steps:
            trace = Tracer(self.tables, self.blocks, self.axes).traced
            return long_tranches.spread(case, self.tranche_steps.count, trace)
        return case

    def _read_series(self) -> None:
        """Read the fields' own tables. All are parsed before any is placed, as they all shape the steps."""
        field_tables = [name for name in self.tables if name in FIELDS or name.startswith("x_")]
        parsed: dict[str, Series] = {}
        # Demand gives the horizon, and may give the zones. Without it, the tranches do.
        for name in sorted(
            [*field_tables, "tranches"], key=lambda name: (name != "demand", name != "tranches")
        ):
            with self._reading(name):
                if series := self._timed_tranches() if name == "tranches" else self._series(name):
                    parsed[name] = series
        if timed := {name: series for name, series in parsed.items() if series.has("time")}:
            with self._reading("demand"):
                self.axes.take_steps(list(timed.values()))
        for name, series in parsed.items():
            with self._reading(name):
                if "demand" in self.lost:
                    raise InputError([])
                if name == "tranches" and self.timed:
                    self.tranche_steps = tranches.steps_of(self.timed, self.axes)
                else:
                    self._keep(self.axes.place(series, partial(self._mark_of, series)))

    def _mark(self, table: Table, numbers: Sequence[tuple[int, Sequence[cells.Cell]]]) -> str:
        """Return the decimal mark of a table's `numbers`, given by column. Refuse it if it is ambiguous."""
        mark = cells.decimal_mark(
            (cell for _, values in numbers for cell in values), table.separator, self.decimal
        )
        if mark:
            return mark
        for column, values in numbers:
            if cell := next(filter(cells.is_unsure, values), None):
                what = f"'{cell}' may have a decimal mark or a thousands mark; name the decimal mark"
                row = table.columns[column].index(cell)
                raise InputError(table.problem(f"{what}, as in --decimal , or --decimal .", row, column))
        return mark

    def _mark_of(self, series: Series) -> str:
        numbers = [(at, series.table.columns[at]) for at in series.values if series.field.kind is float]
        return self._mark(series.table, numbers)

    def _add(self, field: Field, table: Table, rows: Any, columns: Any, index: Any, mark: str) -> None:
        self._keep(Block(field, table, np.asarray(rows, int), np.asarray(columns, int), index, mark))

    def _keep(self, block: Block) -> None:
        field = block.field
        if (earlier := self.blocks[field.name]) and field != earlier[0].field:
            raise InputError(block.table.problem(f"{field.name} is in {earlier[0].table.title} too"))
        earlier.append(block)

    def _settings(self) -> None:
        if not self.settings.rows:
            return
        table, rows, column = self.tables[names.SETTINGS], self.settings.rows, self.settings.column
        values, labels = table.columns[column], table.columns[1 - column]
        fields = {
            row: FIELDS.get(name) or self.settings.extra(name, (), members.looks_numeric([values[row]]))
            for name, row in rows.items()
        }
        mark = self._mark(table, [(column, [values[row] for row, f in fields.items() if f.kind is float])])
        for row, field in fields.items():
            unit = names.split_unit(cells.text(labels[row]))[1]
            self.problems += self.axes.unit_problems(field, unit, table.place(row, 1 - column))
            if values[row] != "" or field.name not in FIELDS:
                self._add(field, table, [row], [column], {}, mark)

    def _stated_step(self) -> timedelta | None:
        """Return the setting step_hours, or None. A faulty one is reported later, with the other values."""
        for block in self.blocks.get("step_hours", ()):
            hours = block.values(np.nan, {}, [])[0]
            if 1 / 3600 <= hours <= 24 * 366:
                return timedelta(seconds=round(hours * 3600))
        return None

    def _member_rows(self, name: str, dim: str) -> Table:
        """Return a table of members without its remarks and totals. A listed zone never counts as a total."""
        table = ignored.without_remarks(self.tables[name], (), self.notices)
        key = None if dim == "zone" or self.settings.declares(dim) else members.key_column(dim, table)
        if dim == "tranche":
            table = totals.without_total_tranches(table, self.notices)
        if key is not None:
            table = totals.without_total_rows(table, key, dim, self.notices)
        if dim == "tranche":
            table, self.timed = tranches.split_off_time(table, self.notices)
        self.tables[name] = table
        return table

    def _members(self, dim: str, table: Table) -> None:
        fields = members.fields(dim, table, self.settings, self.problems)
        if not (labels := members.labels(dim, table)):
            return
        self.axes.labels[dim] = labels
        mark = self._mark(table, [(at, table.columns[at]) for at, f in fields.items() if f.kind is float])
        for column, field in fields.items():
            unit = names.split_unit(table.header[column])[1]
            self.problems += self.axes.column_unit_problems(field, table, column, unit)
            rows = np.flatnonzero([cell != "" for cell in table.columns[column]])
            self._add(field, table, rows, np.full(len(rows), column), {dim: rows}, mark)

    def _timed_tranches(self) -> Series | None:
        if "tranche" not in self.axes.labels or "demand" in self.lost:
            return None
        self.axes.labels.setdefault("zone", sorted(self._zones_named()) or ["system"])
        if not self.timed:
            return None
        self.timed = self.timed._replace(series=self.timed.series.timed(self.axes.clock))
        return self.timed.series

    def _series(self, name: str) -> Series:
        table = self.tables[name]
        field = FIELDS.get(name) or self._extra(name, table)
        needs = {TABLES.get(dim) for dim in field.dims} | ({"demand"} if name != "demand" else set())
        if self.lost & needs:
            raise InputError([])
        series = self._arranged(field, table)
        if "zone" not in self.axes.labels and name == "demand":
            self.axes.take_zones(series, self._zones_named())
            self.zones_from = series
        return series

    def _arranged(self, field: Field, table: Table) -> Series:
        """Find the layout and the steps of a field's table, and drop its remarks and totals."""
        known: dict[str, Collection[str]] = {dim: self.axes.labels.get(dim, ()) for dim in TABLES}
        known["zone"] = known["zone"] or self._zones_named()
        labels = [label for dim in field.dims for label in known.get(dim, ())]
        series = arrange(field, ignored.without_remarks(table, labels, self.notices), known, self.notices)
        if not self.axes.clock.declared:
            series = totals.without_total_steps(series, self.notices)
        for dim in filter(series.has, TABLES):
            series = totals.without_total_members(series, dim, known[dim], self.notices)
        return series.timed(self.axes.clock)

    def _extra(self, name: str, table: Table) -> Field:
        in_header = [dim for dim in map(names.word, table.header) if dim in names.DIMENSIONS]
        dims = tuple(self.settings.about.get(name, {}).get("dims", dict.fromkeys(in_header)))
        if not dims:
            raise InputError(table.problem("the header must name dimensions, as in: generator, time, value"))
        return self.settings.extra(name, dims, members.looks_numeric(table.columns[-1]))

    def _zones_named(self) -> set[str]:
        naming = [block for given in self.blocks.values() for block in given if block.field.refers == "zone"]
        return {cells.text(cell) for block in naming for cell in set(block.cells())}

    def _check_zones_are_used(self) -> None:
        zones = self.axes.labels.get("zone", [])
        if not self.zones_from or len(zones) < 2 or self.lost:
            return
        used = set(self.axes.spelt("zone", list(self._zones_named())))
        for name, given in self.blocks.items():
            for block in given:
                if name != "demand" and "zone" in block.index:
                    used.update(zones[at] for at in np.unique(block.index["zone"]))
        self.notices += totals.unused_zones(self.zones_from, zones, used)

    def _dataset(self) -> xr.Dataset:
        if not self.axes.timeline:  # a table may have shown dates before it was refused
            self.axes.labels["time"], self.axes.clock.dated = ["1"], False
        shown, given = self.axes.shown(), list(filter(None, self.blocks.values()))
        sizes = {dim: len(labels) for dim, labels in shown.items()}
        for dim in POSITIONS:
            ends = [block.index[dim].max() for block in chain.from_iterable(given) if dim in block.index]
            sizes[dim] = int(max(ends, default=-1)) + 1
        blocks.check_sizes(given, sizes)
        variables: dict[str, xr.Variable] = {}
        coords = {}
        for dim in shown:
            coords[dim] = xr.Variable(dim, self.axes.index(dim, partial(self._typed, dim)))
        for field_blocks in given:
            name = field_blocks[0].field.name
            variable = blocks.fill(field_blocks, sizes, shown, self.problems)
            if refers := field_blocks[0].field.refers:
                variable.values[:] = self.axes.spelt(refers, variable.values.tolist())
            variables[name] = variable.copy(data=self._typed(name, variable.values))
        blocks.loosen_level_bounds(variables, self.blocks)
        if self.axes.timeline and (step_hours := self.axes.timeline.step_hours):
            variables.setdefault("step_hours", xr.Variable((), step_hours))
        variables.setdefault(
            "demand", xr.Variable(("zone", "time"), np.zeros((sizes["zone"], sizes["time"])))
        )
        if self.tranche_steps is not None:
            variables["tranche_time"] = xr.Variable(
                "tranche", coords["time"].values[self.tranche_steps.first]
            )
        attrs = dict(self.settings.attrs)
        if self.axes.clock.zone_name:
            attrs["timezone"] = self.axes.clock.zone_name
        for name, about in self.settings.about.items():
            if name in FIELDS and name not in variables:
                continue
            home = coords if name in coords else variables
            if name not in home:
                self.problems.append(Problem(f"the setting {settings.ABOUT}{name} is about nothing here"))
                continue
            home[name].attrs = about.get("attrs", {})
            if name.startswith("x_") and home is variables:
                moved = variables.pop(name)
                (coords if about.get("coordinate") else variables)[about.get("name", name)] = moved
        return xr.Dataset({n: v for n, v in variables.items() if n not in coords}, coords, attrs)

    def _check_costs(self, case: xr.Dataset) -> None:
        for field_blocks in self.blocks.values():
            if field_blocks and units.is_money(field_blocks[0].field.unit):
                self.notices += costs.blanks(case, field_blocks, self.tables)
                for unit, place in (stated for block in field_blocks for stated in block.stated_units()):
                    self.axes.currencies.note(unit, place)
        self.notices += self.axes.currencies.conflicts()

    def _check_steps(self) -> None:
        if not (timeline := self.axes.timeline):
            return
        self.notices += timeline.doubts()
        if not timeline.steps.are_divided:
            return
        for name in WEIGHTS:
            for block in self.blocks.get(name, ()):
                if "time" not in block.index:
                    self.notices.append(block.problem(one_weight_text(timeline.steps), 0, {}))

    def _typed(self, name: str, values: np.ndarray) -> np.ndarray:
        try:
            return self.settings.typed(name, values)
        except InputError as error:
            raise InputError([*self.problems, *error.problems]) from None

    def _validated(self, data: xr.Dataset, path: Path) -> xr.Dataset:
        tracer = Tracer(self.tables, self.blocks, self.axes)
        try:
            case = validate(data, path, trace=tracer.traced)
        except InputError as error:
            # A cell that could not be read is blank by now, so validation would report it a second time.
            told = {subject(problem) for problem in self.problems if problem.variable}
            news = [p for p in error.problems if subject(p) not in told and p.variable not in self.lost]
            # Report a missing column once, not for each of its rows.
            missing = {p.variable for p in news if not p.where and p.text.startswith("is missing")}
            self.problems += (tracer.traced(p) for p in news if not (p.where and p.variable in missing))
            raise InputError(self.problems) from None
        if self.problems:
            raise InputError(self.problems)
        return case
