"""The table of tranches: its rows need no names, and some of its columns tell their steps."""

from collections import Counter
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from chp.case.schema import FIELDS, columns
from chp.errors import InputError, Problem
from chp.io.tables import names, timecolumns
from chp.io.tables.axes import Axes
from chp.io.tables.grid import Table
from chp.io.tables.series import Series

_TIME = FIELDS["tranche_time"]


class Timed(NamedTuple):
    """One row for each distinct time in the table, and which of them each tranche has."""

    series: Series
    row_of: np.ndarray


def split_off_time(table: Table, notices: list[Problem]) -> tuple[Table, Timed | None]:
    """The table without the columns that tell the time, and those columns."""
    header = ["time" if names.word(each) == _TIME.name else each for each in table.header]
    others = {*columns("tranche"), *FIELDS, "tranche", "name"} - {"time"}
    fields = [at for at, each in enumerate(header) if names.word(each) in others or each.startswith("x_")]
    rest = replace(table, header=header).without_columns(fields)
    parts, about_time = timecolumns.find(rest, (), notices) if rest.header and rest.rows else ({}, [])
    if not parts:
        return table, None
    first: dict[tuple[Any, ...], int] = {}
    rows = [
        first.setdefault(key, row)
        for row, key in enumerate(zip(*(rest.columns[at] for at in parts.values()), strict=True))
    ]
    distinct = rest.without_rows(set(range(len(rows))).difference(rows))
    column = timecolumns.finest(parts)
    series = Series(_TIME, distinct, {"time": column}, parts, [column], "")
    taken = [table.positions.index(rest.positions[at]) for at in about_time]
    return table.without_columns(taken), Timed(series, np.unique(rows, return_inverse=True)[1])


def steps_of(timed: Timed, axes: Axes) -> np.ndarray:
    """The position of each tranche's step. Without a table of demand, these are the steps of the case."""
    problems: list[Problem] = []
    series = timed.series.timed(axes.clock)
    steps = np.array(axes.positions(series, "time", problems))
    if problems := problems or _hour_that_comes_twice(series, steps, axes):
        raise InputError(problems)
    return steps[timed.row_of]


def _hour_that_comes_twice(series: Series, steps: np.ndarray, axes: Axes) -> list[Problem]:
    """Rows come in any order, so a local time alone cannot tell the two apart."""
    if not (axes.clock.dated and axes.clock.zone_name):
        return []
    on_clock = [shown[:19] for shown in axes.shown()["time"]]
    times, used = Counter(on_clock), Counter(on_clock[step] for step in set(steps.tolist()))
    text = "this time comes twice as the clocks go back, but the tranches name only one; add their offsets"
    fault = partial(series.fault, "time", text)
    return [fault(row) for row, step in enumerate(steps) if used[on_clock[step]] < times[on_clock[step]]][:1]
