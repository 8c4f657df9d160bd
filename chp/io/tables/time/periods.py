"""Hours and periods that are numbered within each day: where the count starts, and how long each is."""

from collections import defaultdict
from collections.abc import Sequence
from datetime import timedelta
from itertools import pairwise

from chp.io.tables.time.dates import DAY, HOUR
from chp.io.tables.time.time_labels import TimeLabels

# A whole day's count of periods, also on the days when the clocks change, and their length.
_LENGTHS = {hours * per_hour: HOUR / per_hour for hours in (23, 24, 25) for per_hour in (1, 2, 4, 6, 12)}


def first_hour(labels: TimeLabels, earlier: int | None) -> int | None:
    """Return the number, 0 or 1, of a day's first hour. None if neither this nor an `earlier` table tells."""
    if labels.edge:
        return int(labels.edge == "end" or (0 not in labels.hours and 24 in labels.hours))
    if 0 in labels.hours:
        return 0
    if max(labels.hours) >= 24:
        return 1
    if earlier is None and 1 in labels.hours:
        return 1
    return earlier


def count_within_hours(labels: TimeLabels) -> bool:
    """Whether periods start anew in every hour, rather than once a day."""
    if labels.in_quarters:
        return bool(labels.hours)
    hours = defaultdict(set)
    for hour, period in zip(labels.hours, labels.periods, strict=False):
        hours[period].add(hour)
    return bool(hours) and max(hours) <= 12 and all(len(of_period) > 1 for of_period in hours.values())


def length(labels: TimeLabels, step: timedelta | None, weighted: bool, stated: bool) -> timedelta | None:
    """Return the length of a numbered period, or None if nothing tells it.

    In order of trust: the table's own lengths, the count of periods in several days, the case's `step`, and
    the count in one day. A step that was not `stated` is passed over if the periods would overrun a day.
    """
    if labels.in_quarters:
        return HOUR / 4
    if labels.counts_itself and any(labels.lengths):
        return min(filter(None, labels.lengths))
    numbers = set(labels.periods)
    count = len(numbers) if len(numbers) == max(numbers) - min(numbers) + 1 and min(numbers) <= 1 else 0
    several_days = len(set(labels.texts)) > 1
    if several_days and count in _LENGTHS:
        return _LENGTHS[count]
    if step and (stated or count not in _LENGTHS or count * step <= DAY + HOUR):
        return step
    if len(set(labels.lengths)) == 1 and labels.lengths[0] and count > 1:
        return labels.lengths[0]
    if several_days and count and not weighted:
        return DAY / count
    return _LENGTHS.get(count) or (_LENGTHS.get(max(numbers)) if several_days else None)


def with_repeat_in_place(hours: Sequence[int]) -> list[int]:
    """Renumber a repeated hour that is called 25 and listed where it falls: 1, 2, 25, 3 is 1, 2, 2, 3."""
    placed = list(hours)
    runs = [at for at, hour in enumerate(hours) if not at or hour != hours[at - 1]]
    for start, end in pairwise(runs[1:]):
        if hours[start] == 25 and hours[end] == hours[start - 1] + 1:
            placed[start:end] = [hours[start - 1]] * (end - start)
    return placed
