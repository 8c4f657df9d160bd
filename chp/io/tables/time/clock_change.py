"""From local times to UTC, over the days on which the clocks change.

Tables label such a day in one of three ways, and each day is read in the first way that fits it:
by the clock at each step's start, by the clock at its end, or by counting on from midnight.
"""

from collections import defaultdict
from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass, field
from datetime import UTC, datetime, timedelta, tzinfo
from typing import NamedTuple

from chp.errors import InputError, Problem
from chp.io.tables.grid import abridged
from chp.io.tables.time.dates import DAY, HOUR, time_zone

Fault = Callable[[str, int], Problem]  # a problem at one of the cells
Instants = dict[int, datetime]  # by row. A blank row for a time that does not exist has none.


class LocalStep(NamedTuple):
    """The start of a step as its row gives it. `series` is what the row's other labels have in common."""

    midnight: datetime
    since_midnight: timedelta
    series: Hashable
    blank: bool

    @property
    def start(self) -> datetime:
        return self.midnight + self.since_midnight


class _MisfitError(Exception):
    """Raised when one way of reading a day's labels does not fit a row."""

    def __init__(self, what: str, row: int) -> None:
        self.what, self.row = what, row


@dataclass
class Localiser:
    """Converts the local steps of one table to UTC.

    `length` is that of a step. `counting` is hour or period if the steps are numbered within each day.
    """

    steps: Sequence[LocalStep]
    zone_name: str
    length: timedelta
    ending: bool
    counting: str
    counted_days: set[datetime]  # on which the case's tables count on from midnight
    zone: tzinfo | None = field(init=False)

    def __post_init__(self) -> None:
        self.zone = time_zone(self.zone_name) if self.zone_name else None

    def instants(self, fault: Fault) -> list[datetime | None]:
        """Return each start in UTC, or unchanged without a time zone. None for a blank that pads a day."""
        instants: Instants = {}
        problems = []
        for rows in self._days():
            try:
                instants |= self._day(rows)
            except _MisfitError as misfit:
                problems.append(fault(misfit.what, misfit.row))
        if problems:
            raise InputError(abridged(problems))
        return [instants.get(row) for row in range(len(self.steps))]

    def _days(self) -> list[list[int]]:
        """Group the rows by series and day, from early to late if the table is in either order."""
        by_series = defaultdict(list)
        for row, step in enumerate(self.steps):
            by_series[step.series].append(row)
        days = defaultdict(list)
        for series, rows in by_series.items():
            first, last = (self.steps[row].start.replace(tzinfo=None) for row in (rows[0], rows[-1]))
            # Days may run backwards while the hours of each run forwards.
            for row in rows:
                days[series, self.steps[row].midnight.date(), first > last].append(row)
        return [rows[::-1] if self._falls(rows, key[2]) else rows for key, rows in days.items()]

    def _falls(self, rows: Sequence[int], otherwise: bool) -> bool:
        """Whether a day's rows run from late to early; `otherwise` if the first and last times are equal."""
        first, last = (self.steps[row].since_midnight for row in (rows[0], rows[-1]))
        return otherwise if first == last else first > last

    def _day(self, rows: list[int]) -> Instants:
        midnight = self.steps[rows[0]].midnight.replace(tzinfo=None)
        if self._utc(midnight + DAY + 2 * HOUR) - self._utc(midnight - 2 * HOUR) == DAY + 4 * HOUR:
            return self._ordinary_day(rows)
        readings = [self._by_ends, self._by_starts] if self.ending else [self._by_starts]
        if self.counting:
            counts_first = self.counting == "period" or midnight in self.counted_days
            readings.insert(0 if counts_first else len(readings), self._by_count)
        for reading in readings:
            try:
                return reading(rows)
            except _MisfitError as error:
                misfit = error
        if self.counting:
            hours = (self._utc(midnight + DAY) - self._utc(midnight)) / HOUR
            what = f"{midnight.date()} has {hours:g} hours in {self.zone_name}, where the clocks change"
            raise _MisfitError(f"{what}; give a value for every {self.counting} that it has", misfit.row)
        raise misfit

    def _utc(self, time: datetime, fold: int = 0) -> datetime:
        if not self.zone:
            return time
        placed = time if time.tzinfo else time.replace(tzinfo=self.zone, fold=fold)
        return placed.astimezone(UTC).replace(tzinfo=None)

    def _ordinary_day(self, rows: list[int]) -> Instants:
        instants: Instants = {}
        seen = set()
        for row in self._within_day(rows):
            instant = self._utc(self.steps[row].start)
            if not (self.steps[row].blank and instant in seen):  # the place kept for a repeated hour
                instants[row] = instant
            seen.add(instant)
        return instants

    def _within_day(self, rows: list[int]) -> list[int]:
        for row in rows:
            if self.steps[row].since_midnight >= DAY and not self.steps[row].blank:
                what = f"this {self.counting} of {self.length / HOUR:g} h starts after the end of its day"
                hint = "" if self.zone else "; if the clocks go back, add the setting timezone"
                raise _MisfitError(what + hint, row)
        return [row for row in rows if self.steps[row].since_midnight < DAY]

    def _by_starts(self, rows: list[int]) -> Instants:
        return self._by_clock(rows, timedelta(0))

    def _by_ends(self, rows: list[int]) -> Instants:
        return self._by_clock(rows, self.length)

    def _by_clock(self, rows: list[int], shift: timedelta) -> Instants:
        """Read the labels as clock times, `shift` after each start. A repeated one is taken in order."""
        by_label = defaultdict(list)
        for row in self._within_day(rows):
            by_label[self.steps[row].start + shift].append(row)
        instants: Instants = {}
        for label, same in by_label.items():
            earlier, later = self._utc(label), self._utc(label, fold=1)
            if later < earlier and not all(self.steps[row].blank for row in same):
                what = f"{label} does not exist in {self.zone_name}, where the clocks go forward"
                raise _MisfitError(what, same[0])
            if later > earlier and len(same) == 1:
                what = f"{label} comes twice in {self.zone_name}; give a row for each, or add its offset"
                raise _MisfitError(what, same[0])
            if later == earlier and self.ending and sum(not self.steps[row].blank for row in same) > 1:
                raise _MisfitError(f"the step from {label - shift} is given more than once", same[-1])
            if later >= earlier:
                instants |= dict.fromkeys(same, earlier - shift) | {same[-1]: later - shift}
        return instants

    def _by_count(self, rows: list[int]) -> Instants:
        midnight = self.steps[rows[0]].midnight
        start, end = self._utc(midnight), self._utc(midnight + DAY)
        instants = {row: start + self.steps[row].since_midnight for row in rows}
        kept = {row: instant for row, instant in instants.items() if instant < end}
        overruns = any(not self.steps[row].blank for row in instants.keys() - kept.keys())
        # A day that is numbered like any other has not counted its repeated hour.
        if overruns or len(set(kept.values())) < len(kept) or len(kept) * self.length == DAY != end - start:
            raise _MisfitError("", rows[-1])
        self.counted_days.add(midnight)
        return kept
