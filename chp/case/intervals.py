"""Rows that last longer than a step: the steps that they imply, and each row's value in those it covers.

The table reader and `make_case` share this. Times and lengths are whole microseconds on one line: since 1970
in UTC for dates, and since the first midnight for steps with names or numbers.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from datetime import timedelta
from functools import cached_property
from math import gcd

import numpy as np
import xarray as xr

from chp.case import limits
from chp.case.schema import FIELDS
from chp.errors import InputError

TICK = timedelta(microseconds=1)
HOUR = timedelta(hours=1) // TICK
QUARTER = HOUR // 4
NO_STEP = -(2**61)  # the start of a row whose label is not of the case's kind
# Fields that give an interval's total hours, which are divided among its steps.
WEIGHTS = ("weight", "level_weight")
# Bounds that hold at the end of a step, each with the function that picks the looser of two values.
LEVEL_BOUNDS = {"storage_level_min": np.minimum, "storage_capacity": np.maximum}


@dataclass(frozen=True)
class Spans:
    """When the rows of one table start, and how long they last.

    `lengths` is 0 for a row that states no end. Such a row lasts for a step, or for its `least` length if
    that is longer: hour 7 is a whole hour among quarter-hours, but may also label a step of three hours.
    """

    starts: np.ndarray
    lengths: np.ndarray
    least: np.ndarray | int = 0

    @property
    def tells_lengths(self) -> bool:
        return bool(self.lengths.any() or np.any(self.least))

    @cached_property
    def gaps(self) -> np.ndarray:
        """The gaps between the distinct starts of the rows that state no end."""
        return np.diff(np.unique(self.starts[self.lengths == 0]))

    @cached_property
    def spacing(self) -> int:
        """The common length of the `gaps`, or 0 if they differ."""
        gaps = np.unique(self.gaps)
        return int(gaps[0]) if len(gaps) == 1 else 0

    def placed(self) -> "Spans":
        """Return the spans without the rows whose label names no time."""
        kept = self.starts != NO_STEP
        return self if kept.all() else Spans(self.starts[kept], self.lengths[kept])

    def divisor(self, origin: int) -> int:
        """Return the longest step from `origin` that fits every row with an end, or 0 if none has one."""
        stated = self.lengths > 0
        return int(np.gcd.reduce(np.concatenate([self.starts[stated] - origin, self.lengths[stated]])))

    def ends(self, usual: int) -> np.ndarray:
        """Return where each row ends. One that states no end lasts `usual`, or `least` if that is longer."""
        return self.starts + np.where(self.lengths > 0, self.lengths, np.maximum(self.least, usual))


@dataclass(frozen=True)
class Cover:
    """For each row: the first step that it covers, how many, and whether it reaches past the steps."""

    first: np.ndarray
    count: np.ndarray  # 0 for a row that fits no steps
    cut: np.ndarray

    def misfits(self, field: str) -> np.ndarray:
        """Return a mask of the rows that fit no steps.

        A row may reach past the horizon only if the field's value holds throughout its interval.
        """
        needs_all = field in (*WEIGHTS, "tranche_time") or holds_at_end(field)
        return (self.count == 0) | (self.cut & needs_all)


@dataclass(frozen=True)
class Steps:
    """The steps of a case. A row without an end lasts `usual`, the length of a step before any division."""

    starts: np.ndarray
    length: int
    usual: int
    end: int | None  # of the last step; None where steps are uneven and nothing tells it
    from_ends: bool  # whether the rows' ends shaped the steps, which the labels alone would not give

    @property
    def are_divided(self) -> bool:
        return self.from_ends and self.length < self.usual

    def ends_of(self, spans: Spans) -> np.ndarray:
        """Return where each row ends.

        If rows without an end start between the usual steps, they are taken to be shorter than `usual`.
        """
        if not ((spans.starts[spans.lengths == 0] - self.starts[0]) % self.usual).any():
            return spans.ends(self.usual)
        spaced = 0 < spans.spacing < self.usual and not spans.spacing % self.length
        return spans.ends(spans.spacing if spaced else self.length)

    def cover(self, spans: Spans) -> Cover:
        starts, ends = spans.starts, self.ends_of(spans)
        first, stop = np.searchsorted(self.starts, starts), np.searchsorted(self.starts, ends)
        on_a_step = self.starts[first.clip(max=len(self.starts) - 1)] == starts
        is_long = (spans.lengths > 0) | (spans.least > self.usual)
        early = is_long & (starts < self.starts[0]) & ((self.starts[0] - starts) % self.length == 0)
        late = is_long & (self.end is not None and ends > self.end)
        count = np.where(is_long | self.from_ends, stop - first, 1)
        fits = (on_a_step | early) & (spans.lengths % self.length == 0)
        return Cover(first, np.where(fits, count, 0), early | late)

    def first_gap(self) -> int | None:
        """Return the position of the first step that does not follow the one before it at once."""
        return next((int(at) + 1 for at in np.flatnonzero(np.diff(self.starts) != self.length)), None)


def usual_length(spans: Spans) -> int:
    """Return the step that one table implies by itself, or 0 if it has one time and no end."""
    gaps = spans.gaps
    if not spans.lengths.any():
        return int(gaps.min()) if len(gaps) else 0
    origin, open_ended = int(spans.starts.min()), spans.starts[spans.lengths == 0]
    step = gcd(spans.divisor(origin), int(np.gcd.reduce(open_ended - origin)))
    return gcd(step, HOUR) if len(open_ended) and not len(gaps) else step


def common_steps(first: Spans, others: Sequence[Spans], stated: int, weighted: bool, fill: bool) -> Steps:
    """Return steps that cover the `first` table, as long as the common divisor of all intervals.

    A `stated` length overrides that. Weighted steps may be uneven, so they stay the first table's rows
    unless an interval cuts one. With `fill`, the gaps between the rows are steps too.
    """
    origin, starts = int(first.starts.min()), np.unique(first.starts)
    others = [spans.placed() for spans in others]
    divisor = gcd(*(spans.divisor(origin) for spans in others))
    usual = stated or usual_length(first) or min(int(np.min(first.least)), HOUR) or gcd(divisor, HOUR)
    finer = [spans.spacing for spans in others if spans.spacing and not usual % spans.spacing]
    step = stated or gcd(usual, divisor, *(finer if first.tells_lengths or divisor else ()))
    ends = first.ends(usual)
    if weighted and (first.lengths != step).any() and not _cuts_a_row(first, others, step < usual):
        end = int(ends.max()) if first.lengths.all() else None
        return Steps(starts, gcd(step, divisor, first.divisor(origin)), usual, end, from_ends=False)
    if (
        step == usual
        and not first.lengths.any()
        and np.max(first.least) <= step
        and (len(starts) > 1 or not divisor)
    ):
        return Steps(starts, step, usual, int(ends.max()), from_ends=False)
    begins, ends = (
        (starts[:1], ends.max(keepdims=True)) if fill and not weighted else _merged(first.starts, ends)
    )
    counts = -((begins - ends) // step)
    if counts.sum() > limits.DIMENSION:
        what = f"the intervals make {counts.sum():,} steps of {in_words(step)}"
        raise InputError(f"{what}; the limit is {limits.DIMENSION:,}, so check their starts and ends")
    row, within = pieces(counts)
    return Steps(begins[row] + within * step, step, usual, int(ends.max()), from_ends=True)


def _cuts_a_row(first: Spans, others: Sequence[Spans], has_finer: bool) -> bool:
    """Whether a row of any table starts or ends inside a row of the first."""
    ends = replace(first, least=0).ends(usual_length(first) or HOUR)
    edges = [first.starts, ends[first.lengths > 0]]
    for spans in others:
        stated = spans.lengths > 0
        edges += [spans.starts[stated | has_finer], (spans.starts + spans.lengths)[stated]]
    known = np.unique(np.concatenate(edges))
    return bool((np.searchsorted(known, ends) > np.searchsorted(known, first.starts, "right")).any())


def _merged(starts: np.ndarray, ends: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the starts and ends of the stretches of time that rows cover without a gap."""
    order = np.argsort(starts)
    starts, reach = starts[order], np.maximum.accumulate(ends[order])
    after_gap = starts[1:] > reach[:-1]
    return starts[np.append(True, after_gap)], reach[np.append(after_gap, True)]


def pieces(counts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Cut each row into its count of pieces. Return each piece's row, and its position within that row."""
    row = np.repeat(np.arange(len(counts)), counts)
    return row, np.arange(len(row)) - (np.cumsum(counts) - counts)[row]


def holds_at_end(field: str) -> bool:
    return field in LEVEL_BOUNDS or (field in FIELDS and FIELDS[field].at_step_end)


def spread(field: str, values: np.ndarray, count: np.ndarray, within: np.ndarray) -> np.ndarray:
    """Return each piece's value from that of its row, which has `count` pieces.

    A weight is divided among the pieces, a target goes to the last one, and any other value is repeated.
    """
    if field in WEIGHTS:
        return values / count
    if field in FIELDS and FIELDS[field].at_step_end:
        return np.where(within == count - 1, values, np.nan)
    return values


def loosen_level_bounds(variables: dict[str, xr.Variable], field: str, begins: np.ndarray) -> None:
    """Hold a level's bound at its interval's end, and until then the looser of it and the one before.

    Over storage and time, `begins` is the first step of the interval that goes on after a step, or else -1.
    """
    bound = variables[field].values
    initial, cyclic = (
        np.nan_to_num(variables[name].values) if name in variables else np.zeros(len(bound))
        for name in ("storage_initial_level", "storage_cyclic")
    )
    before = np.column_stack([np.where(cyclic, bound[:, -1], initial), bound])
    looser = LEVEL_BOUNDS[field](bound, np.take_along_axis(before, begins, axis=1))
    variables[field] = variables[field].copy(data=np.where(begins >= 0, looser, bound))


def misfit_text(steps: Steps, start: int, end: int, label: object, show: Callable[[int], str]) -> str:
    """Return the message that says why an interval does not fit the steps."""
    interval = f"the interval of {in_words(end - start)} from {label}"
    if (end - start) % steps.length or (start - steps.starts[0]) % steps.length:
        return f"{interval} does not line up with the case's steps, whose length is {in_words(steps.length)}"
    span = f"from {show(steps.starts[0])} to {show(steps.starts[-1])}"
    return f"{interval} is not within the case's {len(steps.starts):,} steps, {span}"


def doubts(steps: Steps, tables: Sequence[Spans]) -> Iterator[tuple[int, int, str]]:
    """Yield the table, the row and a warning if a misaligned interval made the steps shorter than any row."""
    lengths = [steps.ends_of(spans) - spans.starts for spans in tables]
    shortest = int(np.concatenate(lengths).min())
    if not steps.from_ends or steps.length >= shortest or not steps.length % QUARTER:
        return
    for table, (spans, length) in enumerate(zip(tables, lengths, strict=True)):
        misaligned = (spans.lengths > 0) & (spans.starts % QUARTER + length % QUARTER > 0)
        if misaligned.any():
            row = misaligned.argmax()
            what = "an interval does not line up with the others, so the steps were cut to"
            yield table, int(row), f"{what} {in_words(steps.length)}; if that is right, give step_hours"
            return


def one_weight_text(steps: Steps) -> str:
    """Return the warning for a single weight, which was probably meant for the undivided steps."""
    return f"it counts (h) for each step of {in_words(steps.length)}; if that is right, give step_hours"


def in_words(length: int) -> str:
    return f"{length / HOUR:g} h" if not length % HOUR else f"{length * 60 / HOUR:g} min"
