"""Hours and periods that are numbered within each day: where the count starts, and how long each is."""

from collections import defaultdict
from collections.abc import Sequence
from datetime import timedelta
from itertools import pairwise

from chp.io.tables.dates import DAY, HOUR
from chp.io.tables.timelabels import TimeLabels

# A whole day's count of periods, also on the days when the clocks change, and their length.
_LENGTHS = {hours * each: HOUR / each for hours in (23, 24, 25) for each in (1, 2, 4, 6, 12)}


def first_hour(labels: TimeLabels, earlier: int | None) -> int | None:
    """The number of the hour from midnight, 0 or 1. None if neither this table nor an `earlier` shows it."""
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
    return bool(hours) and max(hours) <= 12 and all(len(each) > 1 for each in hours.values())


def length(labels: TimeLabels, step: timedelta | None, weighted: bool, stated: bool) -> timedelta | None:
    """Of a period. Days that follow each other show it best, then the case's `step`, then one whole day.

    The table itself may say it. A step that was not `stated` gives way if the periods would overrun a day.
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
    """Some markets call the repeated hour 25 and list it where it falls, as in 1, 2, 25, 3."""
    placed = list(hours)
    runs = [at for at, hour in enumerate(hours) if not at or hour != hours[at - 1]]
    for start, end in pairwise(runs[1:]):
        if hours[start] == 25 and hours[end] == hours[start - 1] + 1:
            placed[start:end] = [hours[start - 1]] * (end - start)
    return placed
