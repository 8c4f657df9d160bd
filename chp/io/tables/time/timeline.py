"""The steps of a case, from the rows of all its tables over time, and which steps each row covers."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from datetime import datetime, timedelta
from functools import partial
from math import gcd
from typing import Any

import numpy as np

from chp.case import intervals, limits, quarter_names
from chp.case.intervals import HOUR, NO_STEP, TICK, Cover, Spans, Steps, in_words
from chp.errors import InputError, Problem
from chp.io.tables.grid import SHOWN, abridged
from chp.io.tables.series import Series
from chp.io.tables.time.clock import Clock, When

_EPOCH = datetime(1970, 1, 1)


class Timeline:
    """The steps of a case. The first of the `tables` gives the horizon, and all of them a step's length."""

    def __init__(self, clock: Clock, tables: Sequence[Series]) -> None:
        self.clock, self.tables, self.first = clock, tables, tables[0]
        self.stated = (clock.stated_step or timedelta(0)) // TICK
        self.labels: list[Any]
        self.steps: Steps
        self._spans: Callable[[Sequence[When]], Spans]
        self._label: Callable[[int], Any]
        if clock.dated:
            self._by_date()
        elif naming := self._naming():
            self._by_quarter_name(naming)
        elif any(when.length or when.steps for table in tables for when in table.steps):
            self._by_number()
        else:
            self._by_label()

    @property
    def step_hours(self) -> float | None:
        """The length of a step, where the labels alone may not show it."""
        return self.steps.length / HOUR if self.steps.from_ends else None

    def _by_date(self) -> None:
        self._spans = lambda rows: _spans(rows, [(when.label - _EPOCH) // TICK for when in rows])
        self._label = lambda start: _EPOCH + int(start) * TICK
        self._settle(self.stated)

    def _naming(self) -> quarter_names.Naming | None:
        first, *others = ([when.label for when in table.steps] for table in self.tables)
        naming = quarter_names.naming(first, (label for labels in others for label in labels))
        if not naming or self.clock.declared:
            return None
        applies, doubt = naming.applies(self.stated, self.clock.weighted)
        if doubt:
            self.clock.notices.append(self.first.fault("time", doubt, 0))
        return naming if applies else None

    def _by_quarter_name(self, naming: quarter_names.Naming) -> None:
        def spans(rows: Sequence[When]) -> Spans:
            named, stated = naming.spans([when.label for when in rows]), _spans(rows, []).lengths
            return replace(named, lengths=np.where(stated > 0, stated, named.lengths))

        self._spans, self._label = spans, naming.name
        self._settle(naming.step)

    def _by_number(self) -> None:
        """Set the steps from numbered rows that have an end or a length.

        Only a finer resolution divides and renumbers them.
        """
        rows = self.first.steps
        if self.clock.declared or not all(self.clock.is_numbered([when.label]) for when in rows):
            table = next(
                table for table in self.tables if any(when.length or when.steps for when in table.steps)
            )
            what = "an end or a length needs dates or numbers; give steps with names a weight (h)"
            raise InputError(table.fault("time", what, 0))
        zero = int(min(int(when.label) for when in rows) > 0)
        row_lengths = [when.length // TICK for when in rows]
        unit = (
            self.stated or gcd(*row_lengths, 0 if all(when.counts_itself for when in rows) else HOUR) or HOUR
        )

        def start(when: When) -> int:
            if not self.clock.is_numbered([when.label]):
                return NO_STEP
            ticks = (int(when.label) - zero) * (when.length // TICK if when.counts_itself else unit)
            return ticks if abs(ticks) < 2**60 else NO_STEP

        def spans(rows: Sequence[When]) -> Spans:
            lengths = [
                when.length // TICK or min(when.steps or 1, limits.DIMENSION + 1) * unit for when in rows
            ]
            return Spans(np.array(list(map(start, rows))), np.array([min(size, 2**60) for size in lengths]))

        self._spans, self._label = spans, lambda start: str(start // self.steps.length + zero)
        divisible = any(when.counts_itself for table in self.tables for when in table.steps)
        self._settle(self.stated or (0 if divisible else unit))

    def _by_label(self) -> None:
        given = [when.label for when in self.first.steps]
        self.labels = self.clock.axis(given, partial(self.first.fault, "time"))
        position = {label: at for at, label in enumerate(self.labels)}
        self._spans = lambda rows: _spans(rows, [position.get(when.label, NO_STEP) for when in rows])
        self._label = lambda start: self.labels[start]
        self.steps = Steps(np.arange(len(self.labels)), 1, 1, len(self.labels), from_ends=False)

    def _settle(self, stated: int) -> None:
        """Set the steps and their labels from the rows of all tables. `stated` is a step's ticks, or 0."""
        first, *others = spans = [self._spans(table.steps) for table in self.tables]
        is_book = self.first.field.name == "tranche_time"
        if not self.clock.dated and NO_STEP in first.starts:
            row = int(np.argmax(first.starts == NO_STEP))
            raise InputError(self.first.fault("time", f"'{self.first.steps[row].label}' names no steps", row))
        try:
            self.steps = intervals.common_steps(first, others, stated, self.clock.weighted, fill=is_book)
        except InputError as error:
            raise InputError(self.first.table.problem(error.problems[0].text)) from None
        self.labels = list(map(self._label, self.steps.starts.tolist()))
        if not stated:
            for table, row, what in intervals.doubts(self.steps, spans):
                self.clock.notices.append(self.tables[table].fault("time", what, row))

    def _show(self, start: int) -> str:
        return self.clock.show(self._label(start))

    def place(self, step: int) -> str:
        """Name the row of the first table that gives a step."""
        row = int(np.argmax(self.steps.cover(self._spans(self.first.steps)).first == step))
        return self.first.table.place(None if self.first.across == "time" else row)

    def cover(self, series: Series, problems: list[Problem]) -> Cover:
        """Return the steps that each row covers. Add a problem for each time that does not fit them."""
        spans = self._spans(series.steps)
        cover = self.steps.cover(spans)
        misfits: dict[When, int] = {}
        for row in np.flatnonzero(cover.misfits(series.field.name)).tolist():
            misfits.setdefault(series.steps[row], row)
        problems += abridged(
            [
                series.fault("time", self._misfit(series, spans, row) if count < SHOWN else "", row)
                for count, row in enumerate(misfits.values())
            ]
        )
        if series is self.first and not misfits:
            problems += self._gap(spans)
        return cover

    def _misfit(self, series: Series, spans: Spans, row: int) -> str:
        start, end = int(spans.starts[row]), int(self.steps.ends_of(spans)[row])
        label = self.clock.show(series.steps[row].label)
        if start != NO_STEP and (spans.lengths[row] or start in self.steps.starts):
            return intervals.misfit_text(self.steps, start, end, label, self._show)
        first, last = map(self.clock.show, (self.labels[0], self.labels[-1]))
        return f"'{label:.50}' is not one of the case's {len(self.labels):,} steps, from {first} to {last}"

    def _gap(self, spans: Spans) -> Iterator[Problem]:
        """Report a gap between unweighted intervals. Validation finds those between plain dates."""
        if self.steps.from_ends and not self.clock.weighted and (after := self.steps.first_gap()):
            start, end = self.steps.starts[after - 1] + self.steps.length, self.steps.starts[after]
            what = f"no row covers the interval of {in_words(end - start)} from {self._show(start)}"
            if self.clock.dated and not self.clock.zone_name and end - start == HOUR:
                what += "; add one, or if the clocks go forward, add the setting timezone"
            yield self.first.fault("time", what, int(np.argmax(spans.starts == end)))

    def doubts(self) -> Iterator[Problem]:
        """Warn of rows without ends that are further apart than a step: they may be meant to last longer."""
        if not self.clock.dated:
            return
        for series in self.tables[1:]:
            spans, name = self._spans(series.steps), series.field.name
            open_ended = np.flatnonzero(spans.lengths == 0)
            if not 0 < spans.spacing <= HOUR or intervals.holds_at_end(name):
                continue
            length = int((self.steps.ends_of(spans) - spans.starts)[open_ended[0]])
            if length < spans.spacing and not (name == "tranche_time" and self.stated):
                what = f"the times are {in_words(spans.spacing)} apart, but each row was read as one step"
                what += f" of {in_words(length)}; if they last longer, add a column end or duration"
                yield series.fault("time", what, int(open_ended[0]))


def _spans(rows: Sequence[When], starts: Sequence[int]) -> Spans:
    lengths = np.array([when.length // TICK for when in rows], np.int64)
    return Spans(
        np.array(starts, np.int64), lengths, np.array([when.least // TICK for when in rows], np.int64)
    )
