"""The table of tranches: its rows need no names, and some of its columns tell their steps."""

import re
from collections import Counter
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from chp.case.intervals import Cover
from chp.case.schema import FIELDS, columns
from chp.errors import InputError, Problem
from chp.io.tables import names
from chp.io.tables.axes import Axes
from chp.io.tables.grid import Table
from chp.io.tables.series import Series
from chp.io.tables.time import time_columns

_TIME = FIELDS["tranche_time"]


class Timed(NamedTuple):
    """The tranches' times: `series` has a row for each distinct one, and `row_of` each tranche's row."""

    series: Series
    row_of: np.ndarray


def split_off_time(table: Table, notices: list[Problem]) -> tuple[Table, Timed | None]:
    """Return the table without its time columns, and the times that they give, if any."""
    header = [_without_prefix(given) for given in table.header]
    others = {*columns("tranche"), *FIELDS, "tranche", "name"} - {"time"}
    fields = [at for at, name in enumerate(header) if names.word(name) in others or name.startswith("x_")]
    rest = replace(table, header=header).without_columns(fields)
    parts, about_time = time_columns.find(rest, (), notices) if rest.header and rest.rows else ({}, [])
    if not time_columns.of_start(parts):
        return table, None
    first: dict[tuple[Any, ...], int] = {}
    rows = [
        first.setdefault(key, row)
        for row, key in enumerate(zip(*(rest.columns[at] for at in parts.values()), strict=True))
    ]
    distinct = rest.without_rows(set(range(len(rows))).difference(rows))
    column = time_columns.finest(parts)
    series = Series(_TIME, distinct, {"time": column}, parts, [column], "")
    taken = [table.positions.index(rest.positions[at]) for at in about_time]
    return table.without_columns(taken), Timed(series, np.unique(rows, return_inverse=True)[1])


def _without_prefix(header: str) -> str:
    """Shorten the header `tranche_time` to `time`, `tranche_end` to `end`, and so on."""
    return re.sub(r"^tranche[ _-]?(?=time|start|end|duration)", "", header, flags=re.IGNORECASE)


def steps_of(timed: Timed, axes: Axes) -> Cover:
    """Return the first step of each tranche, and how many steps it lasts."""
    assert axes.timeline
    problems: list[Problem] = []
    cover = axes.timeline.cover(timed.series, problems)
    if problems := problems or _hour_that_comes_twice(timed.series, cover, axes):
        raise InputError(problems)
    return Cover(cover.first[timed.row_of], cover.count[timed.row_of], cover.cut[timed.row_of])


def _hour_that_comes_twice(series: Series, cover: Cover, axes: Axes) -> list[Problem]:
    """Return a problem if numbered hours or periods name only one of the two that a clock change repeats.

    Tranches come in any order, so the number alone cannot tell which of the two is meant.
    """
    if not (axes.clock.dated and axes.clock.zone_name and series.time_parts.keys() & {"hour", "period"}):
        return []
    on_clock, steps = [shown[:19] for shown in axes.shown()["time"]], cover.first.tolist()
    times, used = Counter(on_clock), Counter(on_clock[step] for step in set(steps))
    text = "this time comes twice as the clocks go back, but the tranches name only one; add their offsets"
    fault = partial(series.fault, "time", text)
    return [fault(row) for row, step in enumerate(steps) if used[on_clock[step]] < times[on_clock[step]]][:1]
