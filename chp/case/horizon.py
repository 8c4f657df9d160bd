"""The steps of a case that `make_case` builds, and how series and tranches with intervals fall on them."""

from collections.abc import Sequence
from dataclasses import dataclass
from math import isnan
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from chp.case import intervals, quarter_names
from chp.case.intervals import HOUR, NO_STEP, Spans
from chp.case.schema import Field
from chp.case.steps import dated_spans, states_ends, zone_of
from chp.case.time_labels import axis_of
from chp.errors import Problem, warn

_NAMED = 5  # the most tranches that are listed for fitting no step


class Horizon:
    """The steps of a case. Here they are the labels as given, and a series has a value for each."""

    def __init__(self, labels: pd.Index) -> None:
        self.labels = labels

    def on_steps(self, field: Field, member: int, index: pd.Index | None, values: np.ndarray) -> np.ndarray:
        """Return a series' value in each step. Raise ValueError with the cause if it does not fit them."""
        if values.shape != self.labels.shape:
            raise ValueError(f"has {len(values)} values for {len(self.labels)} steps")
        if index is not None and not _same_steps(index, self.labels):
            raise ValueError("its index is not the case's time")
        return values

    def complete(
        self, variables: dict[str, xr.Variable], tranches: pd.DataFrame, problems: list[Problem]
    ) -> np.ndarray:
        """Add to the case's variables what the intervals imply. Return how many steps each tranche lasts."""
        return np.ones(len(tranches), int)


@dataclass
class Times:
    """All that `make_case` is told about time."""

    first: pd.Index  # the labels that give the horizon
    source: str  # where `first` came from: "time", "series" or "tranches"
    series: Sequence[pd.Index]
    tranches: pd.Index  # their distinct times
    step_hours: float  # 0 if not given
    weighted: bool
    timezone: str


def horizon(times: Times) -> Horizon:
    """Return the case's steps: the labels as given, unless a label states when it ends.

    In that case the steps are as long as the greatest common divisor of all intervals.
    """
    stated = round(times.step_hours * 3600) * (HOUR // 3600)
    naming = _naming(times, stated)
    if not naming and not any(map(states_ends, [times.first, *times.series, times.tranches])):
        return Horizon(times.first)
    line = _Line(naming, zone_of(times.first), times.timezone)
    if times.source == "tranches":
        first = line.spans(times.first, local=True).placed()
        is_sound = len(first.starts) > 0
    else:
        first = line.spans(times.first)
        is_sound = NO_STEP not in first.starts and bool(
            first.lengths.all() or (first.starts[1:] > first.starts[:-1]).all()
        )
    if not is_sound:
        return Horizon(times.first)  # validation reports what is wrong with the labels
    return _Intervals(times, line, first, naming.step if naming else stated)


def _naming(times: Times, stated: int) -> quarter_names.Naming | None:
    others = (
        label for index in (*times.series, times.tranches) if index.dtype.kind in "OT" for label in index
    )
    if times.first.dtype.kind not in "OT" or not (naming := quarter_names.naming(times.first, others)):
        return None
    applies, doubt = naming.applies(stated, times.weighted)
    if doubt:
        warn(Problem(doubt, "time"))
    return naming if applies else None


def _same_steps(index: pd.Index, time: pd.Index) -> bool:
    return index.equals(pd.RangeIndex(len(time))) or index is time or list(index) == list(time)


@dataclass
class _Line:
    """Converts labels to microseconds and back. The labels are dates, unless there is a `naming`."""

    naming: quarter_names.Naming | None
    zone: str  # that the horizon's own dates carry
    timezone: str  # the case's attribute

    def spans(self, labels: pd.Index, local: bool = False) -> Spans:
        """Return the start and the length of each label.

        Dates without a time zone are in the horizon's zone. If it has none either, they are in the case's
        `timezone` where `local` is set, as it is for tranches.
        """
        if self.naming:
            return self.naming.spans(labels.tolist())
        return dated_spans(labels, self.zone or (self.timezone if local else ""))

    def labels(self, starts: np.ndarray) -> pd.Index:
        if self.naming:
            return pd.Index([self.naming.name(start) for start in starts.tolist()])
        dates = pd.DatetimeIndex(starts.astype("datetime64[us]"))
        return dates.tz_localize("UTC").tz_convert(self.zone) if self.zone else dates

    def show(self, start: int) -> str:
        return str(self.labels(np.array([start]))[0])


class _Intervals(Horizon):
    """A horizon in which one label may cover several steps.

    Steps given as `time` are not divided to fit other labels.
    """

    def __init__(self, times: Times, line: _Line, first: Spans, stated: int) -> None:
        self.times, self.line, self.first = times, line, first
        is_book, others = times.source == "tranches", []
        if times.source != "time":
            others = [*map(line.spans, times.series), line.spans(times.tranches, local=True)]
        self.steps = intervals.common_steps(first, others, stated, times.weighted, fill=is_book)
        if not stated:
            for _, _, doubt in intervals.doubts(self.steps, [first, *others]):
                warn(Problem(doubt, "time"))
        as_given = not is_book and np.array_equal(self.steps.starts, first.starts)
        super().__init__(times.first if as_given else line.labels(self.steps.starts))
        # By level bound and store: the first step of the interval that goes on after each step, or -1.
        self.begins: dict[str, dict[int, np.ndarray]] = {}

    def _misfit(self, spans: Spans, row: int, label: Any) -> str:
        if spans.starts[row] == NO_STEP or not spans.lengths[row]:
            first, last = map(self.line.show, self.steps.starts[[0, -1]])
            return f"unknown step '{label}'; time runs from {first} to {last}"
        start, end = int(spans.starts[row]), int(spans.starts[row] + spans.lengths[row])
        return intervals.misfit_text(
            self.steps, start, end, label if self.line.naming else self.line.show(start), self.line.show
        )

    def on_steps(self, field: Field, member: int, index: pd.Index | None, values: np.ndarray) -> np.ndarray:
        if index is None or index.equals(pd.RangeIndex(len(index))):
            if len(values) != len(self.first.starts) or self.times.source == "tranches":
                return super().on_steps(field, member, None, values)
            index = self.times.first
        spans = self.first if index is self.times.first else self.line.spans(index)
        cover = self.steps.cover(spans)
        if misfits := np.flatnonzero(cover.misfits(field.name)).tolist():
            what = self._misfit(spans, misfits[0], index[misfits[0]])
            raise ValueError(f"its index is not the case's time: {what}")
        row, within = intervals.pieces(cover.count)
        step = cover.first[row] + within
        self._check_each_once(field, step, may_skip=bool(spans.lengths.all()))
        spread = np.full(len(self.labels), np.nan)
        spread[step] = intervals.spread(field.name, values[row], cover.count[row], within)
        if field.name in intervals.LEVEL_BOUNDS:
            begins = self.begins.setdefault(field.name, {})[member] = np.full(len(self.labels), -1)
            begins[step] = np.where(within < cover.count[row] - 1, cover.first[row], -1)
        return spread

    def _check_each_once(self, field: Field, step: np.ndarray, may_skip: bool) -> None:
        given = np.bincount(step, minlength=len(self.labels))
        unit = f" ({field.unit})" if field.unit else ""
        if given.max() > 1:
            at = self.line.show(self.steps.starts[given.argmax()])
            raise ValueError(f"its intervals overlap at {at}; give one value{unit} for each time")
        sparse = field.name == "branch_ram" or (field.allows_blank and isnan(field.default))
        if not given.min() and not (sparse and may_skip):
            at = self.line.show(self.steps.starts[given.argmin()])
            raise ValueError(f"its index is not the case's time: it has no value{unit} for {at}")

    def complete(
        self, variables: dict[str, xr.Variable], tranches: pd.DataFrame, problems: list[Problem]
    ) -> np.ndarray:
        if self.steps.from_ends:
            variables.setdefault("step_hours", xr.Variable((), self.steps.length / HOUR))
        for name in intervals.WEIGHTS:
            if self.steps.are_divided and name in variables and not variables[name].dims:
                warn(Problem(intervals.one_weight_text(self.steps), name))
        for name, by_store in self.begins.items():
            begins = np.full(variables[name].shape, -1)
            begins[list(by_store)] = list(by_store.values())
            intervals.loosen_level_bounds(variables, name, begins)
        if self.line.naming and not self.times.weighted and (after := self.steps.first_gap()):
            problems.append(
                Problem("no label covers the time before this step", where={"time": self.labels[after]})
            )
        if "tranche_time" not in tranches:
            return super().complete(variables, tranches, problems)
        which, distinct = pd.factorize(tranches["tranche_time"], use_na_sentinel=False)
        spans = self.line.spans(distinct, local=True)
        cover = self.steps.cover(spans)
        misfits = cover.misfits("tranche_time")
        for at in np.flatnonzero(misfits[which])[:_NAMED]:
            what = self._misfit(spans, which[at], distinct[which[at]])
            problems.append(Problem(what, "tranche_time", {"tranche": tranches.index[at]}))
        first = np.where(misfits, 0, cover.first)[which]
        labels = self.labels.to_numpy() if self.line.naming else axis_of(self.labels).labels.to_numpy()
        variables["tranche_time"] = xr.Variable("tranche", labels[first])
        return cover.count[which]
