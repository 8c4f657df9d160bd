"""The steps of a case, from the time labels of its tables: dates, step numbers, or names."""

import re
from collections.abc import Hashable, Sequence
from dataclasses import dataclass, field, replace
from datetime import UTC, datetime, timedelta
from itertools import pairwise
from typing import Any, NamedTuple

from chp.errors import InputError, Problem
from chp.io.tables import dates, periods
from chp.io.tables.clockchange import Fault, Localiser, LocalStep
from chp.io.tables.dates import DAY, HOUR, SERIAL_DATES
from chp.io.tables.grid import abridged
from chp.io.tables.timecolumns import TimeLabels

_WHOLE = re.compile(r"-?[0-9]{1,18}")
_WHOLE_AS_FLOAT = re.compile(r"[0-9]{1,9}(?:[.,]0{1,2}|(?:[.,][0-9]{1,9})?[eE]\+?0?[0-9])")


class Rows(NamedTuple):
    """For each time label: the other labels of its row, and whether the row has no values."""

    series: Sequence[Hashable]
    blank: Sequence[bool]
    fault: Fault


class _Timing(NamedTuple):
    """What a table's labels come to: each start as a day and a time since its midnight."""

    starts: list[tuple[datetime, timedelta]]
    length: timedelta = timedelta(0)  # of a step, where the labels are ends or numbers
    ending: bool = False
    counting: str = ""


@dataclass
class Clock:
    """How one case reads time. The first table settles what the settings leave open."""

    zone_name: str = ""
    date_order: str | None = None
    declared: bool = False  # the labels are not dates, whatever they look like
    weighted: bool = False
    notices: list[Problem] = field(default_factory=list)
    step: timedelta | None = None
    dated: bool | None = None
    seen_order: str | None = None
    first_hour: int | None = None
    counted_days: set[datetime] = field(default_factory=set)

    def read(self, labels: TimeLabels, rows: Rows, zone_name: str = "") -> list[Any]:
        """Text, or the start of each step: in UTC if there is a time zone. The table may name its own.

        A blank row that stands for no step, such as the hour that is skipped in spring, gives None.
        """
        first, counted = self.dated is None, bool(labels.hours or labels.periods)
        labels = labels if self.declared else _as_whole_numbers(labels)
        if first:
            self.dated = not self.declared and (counted or any(map(dates.is_date, set(labels.texts))))
        if not self.dated:
            return list(labels.texts) if self.declared else _step_names(labels.texts)
        timing = self._counted(labels, rows.fault) if counted else self._stamped(labels, rows)
        self._settle_zone(timing, zone_name, first, labels, rows.fault)
        steps = [
            LocalStep(*start, series, blank)
            for start, series, blank in zip(timing.starts, rows.series, rows.blank, strict=True)
        ]
        if first and not self.zone_name:
            _check_no_skipped_hour(steps, rows.fault)
        localiser = Localiser(steps, zone_name or self.zone_name, *timing[1:], self.counted_days)
        return localiser.instants(rows.fault)

    def _stamped(self, labels: TimeLabels, rows: Rows) -> _Timing:
        texts = dates.interval_starts(labels.texts)
        stamps = self._parse(texts, [timedelta(0)] * len(texts), rows.fault)
        if texts != labels.texts or not _are_ends(labels, stamps, rows.fault):
            return _Timing(list(map(_split_at_midnight, stamps)))
        length = self._length_between(stamps)
        ends = _with_midnight_last(stamps, rows.series, length)
        return _Timing([_split_at_midnight(end - length) for end in ends], length, ending=True)

    def _length_between(self, ends: Sequence[datetime]) -> timedelta:
        zone = dates.time_zone(self.zone_name or "UTC")
        lengths = _gaps([end.replace(tzinfo=end.tzinfo or zone).astimezone(UTC) for end in set(ends)])
        if self.step or self.weighted or not lengths:
            lengths.append(self.step or HOUR)
        return min(lengths)

    def _counted(self, labels: TimeLabels, fault: Fault) -> _Timing:
        within_hours = periods.count_within_hours(labels)
        first_period = int(0 not in labels.periods)
        if labels.periods and not within_hours:
            length, counting, ending = self._period_length(labels, fault), "period", bool(first_period)
            times = [(period - first_period) * length for period in labels.periods]
        else:
            first_hour = self._first_hour(labels, fault)
            length, counting, ending = HOUR / (len(set(labels.periods)) or 1), "hour", bool(first_hour)
            times = [(hour - first_hour) * HOUR for hour in periods.with_repeat_in_place(labels.hours)]
            for row, period in enumerate(labels.periods):
                times[row] += (period - first_period) * length
        days = self._parse(labels.texts, times, fault)
        return _Timing(list(zip(days, times, strict=True)), length, ending, counting)

    def _first_hour(self, labels: TimeLabels, fault: Fault) -> int:
        number = periods.first_hour(labels, self.first_hour)
        if number is None:
            what = f"hour {labels.hours[0]} may start or end at {labels.hours[0]}:00"
            raise InputError(fault(f"{what}; call the column hour_beginning or hour_ending", 0))
        if self.first_hour is None:
            self.first_hour = number
        return number

    def _period_length(self, labels: TimeLabels, fault: Fault) -> timedelta:
        if length := periods.length(labels, self.step, self.weighted):
            return length
        what = "the periods do not fill a day, so their length is not known"
        if max(labels.periods) > 24:
            raise InputError(fault(f"{what}; add the setting step_hours", 0))
        self.notices.append(fault(f"{what} and was taken as 1 h; add the setting step_hours", 0))
        return HOUR

    def _parse(self, texts: Sequence[str], times: Sequence[timedelta], fault: Fault) -> list[datetime]:
        """The dates, with the day or the month first. `times` is what other columns add to each."""
        readings = _readings(texts, self.date_order, fault)
        if len(readings) == 2 and readings["dmy"] == readings["mdy"]:
            return readings["dmy"]
        orders = list(readings)
        if len(orders) == 2 and self.seen_order:
            orders = [self.seen_order]
        elif len(orders) == 2:
            orders = [order for order in orders if not self.weighted and _unbroken(readings[order], times)]
        if len(orders) != 1:
            row = next(row for row, each in enumerate(readings["dmy"]) if each != readings["mdy"][row])
            if dates.is_dotted(texts[row]):
                return readings["dmy"]
            what = f"'{texts[row]}' may have the day or the month first; say which"
            raise InputError(fault(f"{what}, as in --date-order dmy or mdy", row))
        self.seen_order = self.seen_order or orders[0]
        return readings[orders[0]]

    def _settle_zone(
        self, timing: _Timing, named: str, first: bool, labels: TimeLabels, fault: Fault
    ) -> None:
        """Without the setting, the first table's header or offsets give the case its time zone."""
        zones = [midnight.tzinfo for midnight, _ in timing.starts]
        if self.zone_name or not (named or any(zones)):
            return
        if not first or not (named or all(zones)):
            row = next((row for row, zone in enumerate(zones) if zone), 0)
            what = f"'{labels.texts[row]}' has an offset or a time zone, and other times have none"
            raise InputError(fault(f"{what}; add the setting timezone", row))
        offset = str(zones[0]) if len(set(zones)) == 1 and zones[0] else "UTC"
        self.zone_name = offset if named in ("", "UTC") else named

    def axis(self, labels: Sequence[Any], fault: Fault) -> list[Any]:
        """The steps of the case, from the labels of one table."""
        steps = list(dict.fromkeys(labels))
        if self.dated:
            self.step = self.step or (None if self.weighted else min(_gaps(steps), default=None))
            return sorted(steps)
        numbered = [each for each in steps if _WHOLE.fullmatch(each)]
        if self.declared or not numbered:
            return steps
        if odd := [each for each in steps if not _WHOLE.fullmatch(each)]:
            raise InputError(fault(f"{odd[0]!r:.40} is not a step number", labels.index(odd[0])))
        steps.sort(key=int)
        if int(steps[0]) in SERIAL_DATES:
            raise InputError(fault(f"{steps[0]} looks like a date that has lost its format", 0))
        for position, each in enumerate(steps):
            if int(each) != int(steps[0]) + position:
                what = (
                    f"step {each} follows step {steps[position - 1]}; number the steps 1, 2, 3 or give dates"
                )
                raise InputError(fault(what, labels.index(each)))
        return steps

    def may_skip_an_hour(self, steps: Sequence[Any]) -> bool:
        """Whether the steps have a gap that a time zone could explain."""
        gaps = _gaps(steps) if self.dated and not self.zone_name else []
        return bool(gaps) and min(gaps) + HOUR in gaps

    @staticmethod
    def is_numbered(steps: Sequence[str]) -> bool:
        return bool(_WHOLE.fullmatch(steps[0]))

    def show(self, label: Any) -> str:
        if self.dated and self.zone_name:
            label = label.replace(tzinfo=UTC).astimezone(dates.time_zone(self.zone_name))
        return str(label)


def _step_names(texts: Sequence[str]) -> list[str]:
    return [str(int(each)) if _WHOLE.fullmatch(each) else each for each in texts]


def _as_whole_numbers(labels: TimeLabels) -> TimeLabels:
    """Step numbers may have been saved as 1.0 or 1E+00."""
    if not all(map(_WHOLE_AS_FLOAT.fullmatch, labels.texts)):
        return labels
    numbers = [float(each.replace(",", ".")) for each in labels.texts]
    return (
        replace(labels, texts=[f"{each:.0f}" for each in numbers])
        if all(map(float.is_integer, numbers))
        else labels
    )


def _readings(texts: Sequence[str], named_order: str | None, fault: Fault) -> dict[str, list[datetime]]:
    """The dates in each order of day and month that fits them all."""
    rows = {each: row for row, each in reversed(list(enumerate(texts)))}
    readings, misfits = {}, []
    for order in [named_order] if named_order else ["dmy", "mdy"]:
        parsed, faults = {}, []
        for each in dict.fromkeys(texts):
            try:
                parsed[each] = dates.stamp(each, order, bool(named_order))
            except (ValueError, OverflowError) as error:
                faults.append((f"{each!r:.50} is not a date and time: {error}", rows[each]))
        misfits.append(faults)
        if not faults:
            readings[order] = [parsed[each] for each in texts]
    if not readings:
        raise InputError(abridged([fault(*each) for each in min(misfits, key=len)]))
    return readings


def _gaps(times: Sequence[datetime]) -> list[timedelta]:
    return [later - earlier for earlier, later in pairwise(sorted(set(times)))]


def _unbroken(stamps: Sequence[datetime], times: Sequence[timedelta]) -> bool:
    """Steps within a day that run on past midnight show which number is the day."""
    gaps = _gaps([each.replace(tzinfo=None) + time for each, time in zip(stamps, times, strict=True)])
    return bool(gaps) and max(gaps) < DAY


def _split_at_midnight(stamp: datetime) -> tuple[datetime, timedelta]:
    midnight = stamp.replace(hour=0, minute=0, second=0, microsecond=0)
    return midnight, stamp - midnight


def _are_ends(labels: TimeLabels, stamps: Sequence[datetime], fault: Fault) -> bool:
    """Times are the ends of steps if their header says so, or if a day has 24:00 in place of 00:00."""
    late = [row for row, text in enumerate(labels.texts) if dates.is_end_of_day(text)]
    if labels.edge == "end" or not late:
        return labels.edge == "end"
    midnights = sum(not _split_at_midnight(stamp)[1] for stamp in stamps)
    if labels.edge == "start" or midnights > len(late):
        what = f"'{labels.texts[late[0]]}' ends a step, but the header or a time of 00:00 shows starts"
        raise InputError(
            fault(f"{what}; label each step with its start, or call the column time_ending", late[0])
        )
    return True


def _with_midnight_last(
    ends: Sequence[datetime], series: Sequence[Hashable], length: timedelta
) -> list[datetime]:
    """00:00 straight after 23:00 of the same date is the end of that date."""
    moved: list[datetime] = []
    previous: dict[Hashable, datetime] = {}
    for end, each in zip(ends, series, strict=True):
        wraps = length < DAY and not _split_at_midnight(end)[1] and previous.get(each) == end + DAY - length
        previous[each] = end
        moved.append(end + DAY if wraps else end)
    return moved


def _check_no_skipped_hour(steps: Sequence[LocalStep], fault: Fault) -> None:
    """Clocks go forward on a Sunday in spring, for which a table may keep blank cells."""
    for row, step in enumerate(steps):
        in_spring = step.midnight.weekday() == 6 and step.midnight.month in (3, 9, 10)
        at_night = HOUR <= step.since_midnight < 4 * HOUR or 23 * HOUR <= step.since_midnight < DAY
        if step.blank and in_spring and at_night:
            what = f"is blank at {step.start}; if the clocks go forward on that day, add the setting timezone"
            raise InputError(fault(what, row))
