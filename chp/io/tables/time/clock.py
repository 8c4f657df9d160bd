"""The steps of a case, from the time labels of its tables: dates, step numbers, or names."""

import re
from collections.abc import Hashable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from datetime import UTC, datetime, timedelta, tzinfo
from itertools import pairwise
from math import gcd
from typing import Any, NamedTuple

from chp.case.intervals import TICK, in_words
from chp.errors import InputError, Problem
from chp.io.tables.grid import abridged
from chp.io.tables.time import dates, ends, periods
from chp.io.tables.time.clock_change import Fault, Localiser, LocalStep
from chp.io.tables.time.dates import DAY, HOUR, SERIAL_DATES
from chp.io.tables.time.time_labels import TimeLabels

_WHOLE = re.compile(r"-?[0-9]{1,18}")
_WHOLE_AS_FLOAT = re.compile(r"[0-9]{1,9}(?:[.,]0{1,2}|(?:[.,][0-9]{1,9})?[eE]\+?0?[0-9])")
_NONE = timedelta(0)


class When(NamedTuple):
    """A row's time. Its `label` is text, or its start: in UTC if there is a time zone."""

    label: Any
    length: timedelta = _NONE  # if the row states its end
    least: timedelta = _NONE  # its shortest length, if the row only names an hour, a period or a day
    steps: int = 0  # how many numbered steps it lasts, if the row names its last
    counts_itself: bool = False  # its number counts periods of its own length


class Rows(NamedTuple):
    """For each time label: the other labels of its row, and whether the row has no values."""

    series: Sequence[Hashable]
    blank: Sequence[bool]
    fault: Fault
    are_products: bool = False  # an order book's hour is an hour, however far apart its hours are


class _Timing(NamedTuple):
    """A table's labels once parsed: each start as a day and a time since its midnight."""

    starts: list[tuple[datetime, timedelta]]
    length: timedelta = timedelta(0)  # of a step, where the labels are ends or numbers
    ending: bool = False  # the labels name the ends of steps
    counting: str = ""  # hour or period, if the steps are numbered within each day
    ends: Sequence[datetime | None] = ()  # on the clock
    lengths: Sequence[timedelta] = ()


@dataclass
class Clock:
    """Reads the times of all a case's tables. The first table settles what the settings leave open."""

    zone_name: str = ""
    date_order: str | None = None
    declared: bool = False  # the labels are not dates, whatever they look like
    weighted: bool = False  # the case gives its steps a weight
    notices: list[Problem] = field(default_factory=list)
    stated_step: timedelta | None = None
    step: timedelta | None = None  # the stated one, or else that of the first table
    behind_utc: bool = False  # the first table has offsets such as -05:00
    dated: bool | None = None  # None until the first table is read
    seen_order: str | None = None
    first_hour: int | None = None
    counted_days: set[datetime] = field(default_factory=set)

    def read(self, labels: TimeLabels, rows: Rows, zone_name: str = "") -> list[When | None]:
        """Return the time of each row. The table may name its own time zone.

        A blank row that stands for no step, such as the hour that is skipped in spring, gives None.
        """
        first, counted = self.dated is None, bool(labels.hours or labels.periods)
        labels = labels if self.declared else _as_whole_numbers(labels)
        may_be_numbered = not (self.declared or self.dated or counted)
        if may_be_numbered and (ranges := dates.numbered_ranges(labels.texts, may_be_hours=first)):
            labels = replace(labels, texts=ranges[0], ends=ranges[1], ends_included=True)
        if first:
            self.dated = not self.declared and (counted or any(map(dates.is_date, set(labels.texts))))
            self.step = self.stated_step
        if not self.dated:
            return list(_undated(labels, self.declared, rows.fault))
        if counted:
            timing = self._counted(labels, rows.fault)
        else:
            timing = self._stamped(labels, rows, zone_name or self.zone_name, first)
        self._settle_zone(timing, zone_name, first, labels, rows.fault)
        # A time that comes twice is taken in order, among the rows of one length.
        series = zip(rows.series, _nominal_lengths(timing), strict=True)
        steps = [
            LocalStep(*start, group, blank)
            for start, group, blank in zip(timing.starts, series, rows.blank, strict=True)
        ]
        if first and not self.zone_name:
            _check_no_skipped_hour(steps, rows.fault)
        localiser = Localiser(
            steps,
            zone_name or self.zone_name,
            timing.length,
            timing.ending,
            timing.counting,
            self.counted_days,
        )
        times = self._with_lengths(localiser, timing, labels, rows.fault, first)
        if first and rows.are_products and not self.stated_step:
            times = self._as_products(times, bool(timing.counting) or labels.whole == "hour", rows.fault)
        if first and not self.step and not self.weighted:
            self.step = _usual_step([when for when in times if when])
        return times

    def _with_lengths(
        self, localiser: Localiser, timing: _Timing, labels: TimeLabels, fault: Fault, first: bool
    ) -> list[When | None]:
        times: list[When | None] = []
        for row, (step, instant) in enumerate(zip(localiser.steps, localiser.instants(fault), strict=True)):
            if instant is None:
                times.append(None)
                continue
            stated = timing.lengths[row] if timing.lengths else _NONE
            end = timing.ends[row] if timing.ends else None
            length, least = stated, timing.length
            if end and timing.counting and step.midnight in self.counted_days:
                length = ends.on_the_clock(step.start, end)
            elif end:
                length = ends.elapsed(step.start, instant, end, localiser.zone)
            elif stated and timing.ending and not timing.counting:
                instant += timing.length - stated
            elif stated and not stated % DAY and not step.since_midnight:
                length = ends.elapsed(step.start, instant, step.start + stated, localiser.zone)
            elif labels.whole == "day" and not first:
                least = ends.elapsed(step.start, instant, step.start + DAY, localiser.zone)
            if end:
                ends.check_length(length, stated, labels.counts_itself, bool(localiser.zone), fault, row)
            times.append(When(instant, length, least))
        if timing.ends and not localiser.zone:
            sizes = [when.length if when else _NONE for when in times]
            ends.check_none_skips_an_hour([step.start for step in localiser.steps], sizes, fault)
        return times

    def _as_products(self, times: list[When | None], whole: bool, fault: Fault) -> list[When | None]:
        """Give each numbered hour or period its own length, as in an order book without demand."""
        if not whole:
            return times
        given = [when for when in times if when and not when.length]
        gaps = _gaps([when.label for when in given])
        if len(gaps) > 1 and len(set(gaps)) == 1 and gaps[0] > given[0].least and not self.weighted:
            apart, length = in_words(gaps[0] // TICK), in_words(given[0].least // TICK)
            what = f"the times are {apart} apart, but each was read as {length}; give step_hours to say which"
            self.notices.append(fault(what, 0))
        return [when and when._replace(length=when.length or when.least) for when in times]

    def _stamped(self, labels: TimeLabels, rows: Rows, zone_name: str, first: bool) -> _Timing:
        """Parse labels that are dates with times of day, or intervals of them."""
        zone = dates.time_zone(zone_name) if zone_name else None
        texts, within, guessed = dates.split_intervals(labels.texts, self._is_western(zone, first))
        if guessed:
            what = f"'{labels.texts[0]}' was read as a time with its offset; write an interval with spaces"
            self.notices.append(rows.fault(f"{what} around its dash, or else add the setting timezone", 0))
        end_texts = [
            end_in_label or end_in_column
            for end_in_label, end_in_column in zip(within, labels.ends or within, strict=True)
        ]
        labels = replace(labels, days_only=False) if any(within) else labels
        stamps, until = self._with_ends(texts, end_texts, labels, zone, rows.fault)
        self.behind_utc |= first and (stamps[0].utcoffset() or _NONE) < _NONE
        if until or not _are_ends(labels, stamps, rows.fault):
            return _Timing(list(map(_split_at_midnight, stamps)), ends=until, lengths=labels.lengths)
        length = min(filter(None, labels.lengths), default=None) or self._length_between(stamps, labels, rows)
        last = _with_midnight_last(stamps, rows.series, length)
        starts = [_split_at_midnight(end - length) for end in last]
        return _Timing(starts, length, ending=True, lengths=labels.lengths)

    def _is_western(self, zone: tzinfo | None, first: bool) -> bool | None:
        if first and not zone:
            return None
        return self.behind_utc or (datetime(2020, 1, 1, tzinfo=zone).utcoffset() or _NONE) < _NONE

    def _with_ends(
        self, texts: list[str], end_texts: list[str], labels: TimeLabels, zone: tzinfo | None, fault: Fault
    ) -> tuple[list[datetime], list[datetime | None]]:
        """Parse starts and ends. Those with dates are read together, in one order of day and month."""
        dated = [
            row
            for row, end in enumerate(end_texts)
            if end and not (end[0] == "P" or dates.is_time_of_day(end))
        ]
        row_of = [*range(len(texts)), *dated]
        both = [*texts, *(end_texts[row] for row in dated)]
        parsed = self._parse(both, [_NONE] * len(both), lambda what, at: fault(what, row_of[at]))
        stamps, with_date = parsed[: len(texts)], dict(zip(dated, parsed[len(texts) :], strict=True))
        if not any(end_texts):
            return stamps, []
        return stamps, ends.on_dates(stamps, end_texts, with_date, labels, zone, fault)

    def _length_between(self, times: Sequence[datetime], labels: TimeLabels, rows: Rows) -> timedelta:
        zone = dates.time_zone(self.zone_name or "UTC")
        gaps = _gaps([end.replace(tzinfo=end.tzinfo or zone).astimezone(UTC) for end in set(times)])
        hourly = labels.whole == "hour" and not any(end.minute for end in times)
        if hourly and (self.step or rows.are_products):
            gaps.append(max(self.step or HOUR, HOUR))
        elif self.step or self.weighted or not gaps:
            gaps.append(self.step or HOUR)
        return min(gaps)

    def _counted(self, labels: TimeLabels, fault: Fault) -> _Timing:
        """Parse labels that are a date with the number of an hour or a period."""
        within_hours = periods.count_within_hours(labels)
        first_period = int(0 not in labels.periods)
        if labels.periods and not within_hours:
            length, counting, ending = self._period_length(labels, fault), "period", bool(first_period)
            sizes = labels.lengths if labels.counts_itself else [length] * len(labels.periods)
            times = [
                (period - first_period) * (size or length)
                for period, size in zip(labels.periods, sizes, strict=True)
            ]
        else:
            first_hour = self._first_hour(labels, fault)
            length = HOUR / (4 if labels.in_quarters else len(set(labels.periods)) or 1)
            counting, ending = "hour", bool(first_hour)
            times = [(hour - first_hour) * HOUR for hour in periods.with_repeat_in_place(labels.hours)]
            for row, period in enumerate(labels.periods):
                times[row] += (period - first_period) * length
        days = self._parse(labels.texts, times, fault)
        timing = _Timing(
            list(zip(days, times, strict=True)), length, ending, counting, lengths=labels.lengths
        )
        if not any(labels.ends):
            return timing
        starts = [day + time for day, time in timing.starts]
        if any(":" in end for end in labels.ends):
            zone = dates.time_zone(self.zone_name) if self.zone_name else None
            texts = [f"{start:%Y-%m-%d %H:%M}" for start in starts]
            return timing._replace(ends=self._with_ends(texts, labels.ends, labels, zone, fault)[1])
        counts = ends.counts(labels.periods or labels.hours, labels, DAY // length, fault)
        return timing._replace(
            ends=[
                start + count * length if count else None for start, count in zip(starts, counts, strict=True)
            ]
        )

    def _first_hour(self, labels: TimeLabels, fault: Fault) -> int:
        number = periods.first_hour(labels, self.first_hour)
        if number is None:
            what = f"hour {labels.hours[0]} may start or end at {labels.hours[0]}:00"
            raise InputError(fault(f"{what}; call the column hour_beginning or hour_ending", 0))
        if self.first_hour is None:
            self.first_hour = number
        return number

    def _period_length(self, labels: TimeLabels, fault: Fault) -> timedelta:
        if length := periods.length(labels, self.step, self.weighted, bool(self.stated_step)):
            return length
        what = "the periods do not fill a day, so their length is not known"
        if max(labels.periods) > 24:
            raise InputError(fault(f"{what}; add the setting step_hours", 0))
        self.notices.append(fault(f"{what} and was taken as 1 h; add the setting step_hours", 0))
        return HOUR

    def _parse(self, texts: Sequence[str], times: Sequence[timedelta], fault: Fault) -> list[datetime]:
        """Parse the dates, settling whether the day or the month is first. Other columns add `times`."""
        readings = _readings(texts, self.date_order, fault)
        if len(readings) == 2 and readings["dmy"] == readings["mdy"]:
            return readings["dmy"]
        orders = list(readings)
        if len(orders) == 2 and self.seen_order:
            orders = [self.seen_order]
        elif len(orders) == 2:
            orders = [order for order in orders if not self.weighted and _unbroken(readings[order], times)]
        if len(orders) != 1:
            row = next(row for row, stamp in enumerate(readings["dmy"]) if stamp != readings["mdy"][row])
            if dates.is_dotted(texts[row]):
                return readings["dmy"]
            what = f"'{texts[row]}' may have the day or the month first; say which"
            raise InputError(fault(f"{what}, as in --date-order dmy or mdy", row))
        self.seen_order = self.seen_order or orders[0]
        return readings[orders[0]]

    def _settle_zone(
        self, timing: _Timing, named: str, first: bool, labels: TimeLabels, fault: Fault
    ) -> None:
        """Take the case's time zone from the first table's header or offsets, if no setting gives it."""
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
        """Return the steps of a case without dates, from the labels of one table."""
        steps = list(dict.fromkeys(labels))
        numbered = [step for step in steps if _WHOLE.fullmatch(step)]
        if self.declared or not numbered:
            return steps
        if odd := [step for step in steps if not _WHOLE.fullmatch(step)]:
            raise InputError(fault(f"{odd[0]!r:.40} is not a step number", labels.index(odd[0])))
        steps.sort(key=int)
        if int(steps[0]) in SERIAL_DATES:
            raise InputError(fault(f"{steps[0]} looks like a date that has lost its format", 0))
        for position, step in enumerate(steps):
            if int(step) != int(steps[0]) + position:
                what = (
                    f"step {step} follows step {steps[position - 1]}; number the steps 1, 2, 3 or give dates"
                )
                raise InputError(fault(what, labels.index(step)))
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


def _undated(labels: TimeLabels, declared: bool, fault: Fault) -> Iterator[When]:
    texts = labels.texts if declared else _step_names(labels.texts)
    counts = [0] * len(texts)
    if any(labels.ends):
        counts = ends.counts(ends.step_numbers(texts, fault), labels, 0, fault)
    for text, length, count in zip(texts, labels.lengths or [_NONE] * len(texts), counts, strict=True):
        yield When(text, length, steps=count, counts_itself=labels.counts_itself and bool(length))


def _nominal_lengths(timing: _Timing) -> list[timedelta]:
    """Return each row's length as if the clocks never went back, or 0 if it states none."""
    if not timing.ends:
        return list(timing.lengths) or [_NONE] * len(timing.starts)
    sizes = []
    for (day, time), end in zip(timing.starts, timing.ends, strict=True):
        size = ends.on_the_clock(day + time, end) if end else _NONE
        sizes.append(size + HOUR if end and size <= _NONE else size)
    return sizes


def _usual_step(times: Sequence[When]) -> timedelta | None:
    """Return the first table's step. Later tables take it as the length of a period or of an end time."""
    gaps = _gaps([when.label for when in times if not when.length])
    return gcd(min(gaps, default=_NONE) // TICK, *(when.length // TICK for when in times)) * TICK or None


def _step_names(texts: Sequence[str]) -> list[str]:
    return [str(int(text)) if _WHOLE.fullmatch(text) else text for text in texts]


def _as_whole_numbers(labels: TimeLabels) -> TimeLabels:
    """Restore step numbers that were saved as 1.0 or 1E+00."""
    if not all(map(_WHOLE_AS_FLOAT.fullmatch, labels.texts)):
        return labels
    numbers = [float(text.replace(",", ".")) for text in labels.texts]
    if not all(map(float.is_integer, numbers)):
        return labels
    return replace(labels, texts=[f"{number:.0f}" for number in numbers])


def _readings(texts: Sequence[str], named_order: str | None, fault: Fault) -> dict[str, list[datetime]]:
    """Parse the dates under each order of day and month that fits them all."""
    rows = {text: row for row, text in reversed(list(enumerate(texts)))}
    readings, misfits = {}, []
    for order in [named_order] if named_order else ["dmy", "mdy"]:
        parsed, faults = {}, []
        for text in dict.fromkeys(texts):
            try:
                parsed[text] = dates.stamp(text, order, bool(named_order))
            except (ValueError, OverflowError) as error:
                faults.append((f"{text!r:.50} is not a date and time: {error}", rows[text]))
        misfits.append(faults)
        if not faults:
            readings[order] = [parsed[text] for text in texts]
    if not readings:
        raise InputError(abridged([fault(what, row) for what, row in min(misfits, key=len)]))
    return readings


def _gaps(times: Sequence[datetime]) -> list[timedelta]:
    return [later - earlier for earlier, later in pairwise(sorted(set(times)))]


def _unbroken(stamps: Sequence[datetime], times: Sequence[timedelta]) -> bool:
    """Whether all gaps are under a day, as they are only with day and month in the right order."""
    gaps = _gaps([stamp.replace(tzinfo=None) + time for stamp, time in zip(stamps, times, strict=True)])
    return bool(gaps) and max(gaps) < DAY


def _split_at_midnight(stamp: datetime) -> tuple[datetime, timedelta]:
    midnight = stamp.replace(hour=0, minute=0, second=0, microsecond=0)
    return midnight, stamp - midnight


def _are_ends(labels: TimeLabels, stamps: Sequence[datetime], fault: Fault) -> bool:
    """Whether the times are the ends of steps: the header says so, or a day has 24:00 in place of 00:00."""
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
    """Move an end of 00:00 to the next date where it follows the last step of its own date."""
    moved: list[datetime] = []
    previous: dict[Hashable, datetime] = {}
    for end, group in zip(ends, series, strict=True):
        wraps = length < DAY and not _split_at_midnight(end)[1] and previous.get(group) == end + DAY - length
        previous[group] = end
        moved.append(end + DAY if wraps else end)
    return moved


def _check_no_skipped_hour(steps: Sequence[LocalStep], fault: Fault) -> None:
    """Refuse a blank on a Sunday night in spring: it suggests a clock change, and no time zone is set."""
    for row, step in enumerate(steps):
        in_spring = step.midnight.weekday() == 6 and step.midnight.month in (3, 9, 10)
        at_night = HOUR <= step.since_midnight < 4 * HOUR or 23 * HOUR <= step.since_midnight < DAY
        if step.blank and in_spring and at_night:
            what = f"is blank at {step.start}; if the clocks go forward on that day, add the setting timezone"
            raise InputError(fault(what, row))
