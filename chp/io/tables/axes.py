"""The labels of a case's dimensions, and where a table's rows and columns fall along them."""

import re
from collections import defaultdict
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from chp.case import limits
from chp.case.schema import POSITIONS, TABLES, Field
from chp.errors import InputError, Problem, did_you_mean
from chp.io.tables import names, units
from chp.io.tables.blocks import Block
from chp.io.tables.currencies import Currencies
from chp.io.tables.grid import SHOWN, Table, abridged
from chp.io.tables.series import Series, check_unique
from chp.io.tables.time import overlaps
from chp.io.tables.time.clock import Clock
from chp.io.tables.time.timeline import Timeline


@dataclass
class Axes:
    clock: Clock
    currencies: Currencies
    labels: dict[str, list[Any]] = field(default_factory=dict)
    timeline: Timeline | None = None

    def take_steps(self, tables: Sequence[Series]) -> None:
        """Set the case's steps from all tables over time. The first of them gives the horizon."""
        self.timeline = Timeline(self.clock, tables)
        self.labels["time"] = self.timeline.labels

    def shown(self) -> dict[str, list[Any]]:
        """Return the labels as messages show them."""
        return {
            dim: [self.clock.show(label) for label in labels]
            if dim == "time" and self.clock.dated
            else labels
            for dim, labels in self.labels.items()
        }

    def index(self, dim: str, typed: Callable[[np.ndarray], np.ndarray]) -> Any:
        labels = self.labels[dim]
        if dim == "time" and self.clock.dated:
            return pd.DatetimeIndex(labels).as_unit("ns")
        if dim == "time" and not self.clock.declared and self.clock.is_numbered(labels):
            return np.array([int(label) for label in labels])
        return np.array(labels) if isinstance(labels[0], int) else typed(np.array(labels, object))

    def unit_problems(self, field: Field, unit: str, place: str) -> list[Problem]:
        """Check a unit that is stated for a field, and note its currency."""
        if not units.fits(unit, field.unit, self.currencies.setting):
            return [Problem(f"{field.name} is in {field.unit}, not {unit}; convert it ({place})")]
        if units.is_money(field.unit):
            self.currencies.note(unit, place)
        return []

    def column_unit_problems(self, field: Field, table: Table, column: int, in_header: str) -> list[Problem]:
        """Check the units that a column states, in its header and in the row of units."""
        place = table.place(None, column)
        return [
            problem
            for unit in (in_header, table.units[column])
            for problem in self.unit_problems(field, unit, place)
        ]

    def spelt(self, dim: str, given: Sequence[str]) -> list[str]:
        """Respell names as the dimension's labels, where they differ only invisibly (see `names.plain`)."""
        labels = self.labels.get(dim, [])
        alike = {names.plain(str(label)): label for label in labels}
        if len(alike) < len(labels):
            return list(given)
        spelling = {name: alike.get(names.plain(name), name) for name in set(given)}
        return [spelling[name] for name in given]

    def take_zones(self, demand: Series, named: Collection[str]) -> None:
        """Set the zones from demand, for a case with no table of zones. Other tables' spelling wins."""
        if not demand.has("zone"):
            self.labels["zone"] = list(named) if len(named) == 1 else ["system"]
            return
        zones = demand.texts("zone")
        if demand.across == "zone":
            spelt = {names.key(zone): zone for zone in sorted(named)}
            zones = [zone if zone in named else _without_unit(zone) for zone in zones]
            zones = [zone if zone in named else spelt.get(names.key(zone), zone) for zone in zones]
        self.labels["zone"] = [zone for zone in dict.fromkeys(zones) if zone]

    def place(self, series: Series, mark: Callable[[], str]) -> Block:
        """Return a series as a block: each value's row and column, and its position along each dimension."""
        field, table = series.field, series.table
        problems: list[Problem] = []
        positions: dict[str, Any] = {
            dim: self.positions(series, dim, problems)
            for dim in field.dims
            if dim != "time" and series.has(dim)
        }
        if cover := self.timeline.cover(series, problems) if self.timeline and series.has("time") else None:
            positions["time"] = cover.first
        for column in series.values:
            in_header = "" if series.across else _value_unit(table.header[column])
            problems += self.column_unit_problems(field, table, column, in_header)
        implied = bool(field.table) and not series.has(field.table)
        if implied and len(self.labels.get(field.table, ())) != 1:
            what = f"needs a column '{field.table}', or a column for each {field.table}"
            problems.append(Problem(f"{what} ({table.place()})", field.name))
        if problems:
            raise InputError(problems)
        height, width = len(table.rows), len(series.values)
        if not series.keys and height > 1:
            raise InputError(table.problem("the rows need labels, as in: time, value"))
        labels = positions | ({"time": list(zip(cover.first, cover.count, strict=True))} if cover else {})
        check_unique(series, list(series.keys), labels)
        check_unique(series, [series.across] if series.across else [], labels)

        def per_cell(dim: str, values: Any) -> np.ndarray:
            return np.tile(values, height) if dim == series.across else np.repeat(values, width)

        index = {dim: per_cell(dim, values) for dim, values in positions.items()}
        if implied:
            index[field.table] = np.zeros(height * width, int)
        counts = per_cell("time", cover.count) if cover and cover.count.max() > 1 else None
        rows, columns = np.repeat(np.arange(height), width), np.tile(series.values, height)
        return overlaps.resolved(Block(field, table, rows, columns, index, mark(), counts))

    def positions(self, series: Series, dim: str, problems: list[Problem]) -> list[int]:
        given = series.texts(dim)
        known = {label: at for at, label in enumerate(self.labels.get(dim, ()))}
        if dim == series.across:
            given = self._headers(series, given, known, problems)
        else:
            given = self.spelt(dim, given)
        if dim in POSITIONS:
            whole = (label for label in set(given) if label.isdecimal() and len(label) < 8)
            known = {label: int(label) - 1 for label in whole if 0 < int(label) <= limits.DIMENSION}
        unknown: dict[Any, int] = {}
        for at, label in enumerate(given):
            if label not in known:
                unknown.setdefault(label, at)
        faults = [
            series.fault(dim, self._unknown(dim, label) if count < SHOWN else "", at)
            for count, (label, at) in enumerate(unknown.items())
        ]
        problems += abridged(faults)
        return [known.get(label, -1) for label in given]

    def _headers(
        self, series: Series, headers: list[str], known: Collection[str], problems: list[Problem]
    ) -> list[str]:
        """Match a wide table's headers to the `known` labels. They may differ in case, and carry a unit."""
        alike = defaultdict(list)
        for label in known:
            alike[names.key(label)].append(label)
        matched = []
        for header, column in zip(headers, series.values, strict=True):
            if header not in known and names.key(header) not in alike and _without_unit(header) != header:
                place = series.table.place(None, column)
                problems += self.unit_problems(series.field, names.split_unit(header)[1], place)
                header = _without_unit(header)
            close = alike.get(names.key(header), [])
            matched.append(close[0] if len(close) == 1 else header)
        return matched

    def _unknown(self, dim: str, label: Any) -> str:
        if dim in POSITIONS:
            return f"{label!r:.40} is not a {dim}'s number: 1, 2, 3 and so on"
        labels = self.labels.get(dim, [])
        if not label:
            return f"the {dim} is blank"
        return f"{dim} '{label}' is not among the {TABLES[dim]}{did_you_mean(label, labels)}"


def _value_unit(header: str) -> str:
    """Return the unit in the header of a long table's values: `MW`, `load (MW)` or `Load [MW] - Belgium`."""
    within = filter(units.is_unit, re.findall(r"[(\[]([^()\[\]]*)[)\]]", header))
    alone = units.stated(header) if units.is_unit_cell(header) else ""
    return next(within, "") or names.split_unit(header)[1] or alone


def _without_unit(header: str) -> str:
    name, unit = names.split_unit(header)
    return name if units.is_unit(unit) else header
