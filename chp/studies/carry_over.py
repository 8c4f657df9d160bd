"""Cut a long case into windows, and carry the state of units and storage from one to the next."""

import copy
from collections.abc import Hashable

import numpy as np
import pandas as pd
import xarray as xr

from chp.case import allowances, arrays
from chp.case.book_steps import cut
from chp.case.timeaxis import whole_steps
from chp.errors import InputError, Problem
from chp.model.book import Book
from chp.model.costs import Fuels
from chp.model.participants import of_tables
from chp.model.units_of_case import units_of
from chp.oracle.dynamic import feasible


def days_of(case: xr.Dataset) -> dict[Hashable, slice]:
    """The steps of each local day. Without dates, a day is 24 hours."""
    time = arrays.local_time(case)
    if isinstance(time, pd.DatetimeIndex):
        day = time.strftime("%Y-%m-%d")
    else:
        day = pd.Index(1 + np.arange(len(time)) // whole_steps(case, 24, "a day"))
    first = np.flatnonzero(~day.duplicated()).tolist()
    return {day[begin]: slice(begin, end) for begin, end in zip(first, [*first[1:], len(time)], strict=True)}


def refuse_orders_across(case: xr.Dataset, days: dict[Hashable, slice]) -> None:
    """Each day is an auction of its own, which cannot decide on an order of another."""
    if not case.sizes.get("order"):
        return
    book, ends = Book(case), [steps.stop for steps in days.values()]
    day = pd.Series(np.searchsorted(ends, book.step[~book.is_free], "right"))
    days_of_family = day.groupby(book.family[book.order[~book.is_free]]).nunique()
    spans = np.isin(book.family, days_of_family.index[days_of_family > 1])
    text = "it, or its family or group, has tranches on several days; price the case in one piece"
    if problems := list(arrays.locate(case, "order_kind", spans, text)):
        raise InputError(problems, arrays.source(case))


def refuse_totals_across(case: xr.Dataset, days: dict[Hashable, slice]) -> None:
    """No day can tell how much of a limit on emissions, say, it should leave to the others."""
    text = "holds the allowances of a limit on a total over all days; price the case in one piece"
    if len(days) > 1 and len(names := arrays.labels(case, "storage")[allowances.stores(case)]):
        raise InputError([Problem(text, where={"storage": name}) for name in names], arrays.source(case))


def _steps_that_matter(case: xr.Dataset) -> int:
    """How far ahead today's state can still bind: two weeks, or twice the longest run and stop."""
    longest = float((case["min_up_time"] + case["min_down_time"]).max())
    return int(np.ceil(max(14 * 24, 2 * longest) / float(case["step_hours"])))


def _with_changing_limits(case: xr.Dataset) -> np.ndarray:
    """Any other generator can go on as it is."""
    limits = (arrays.compact(case, name) for name in ("power_min", "power_max", "availability", "must_run"))
    return np.any([(each != each[:, :1]).any(axis=1) for each in limits], axis=0)


class Rolling:
    """The schedules followed so far. After a failed day, the last look-ahead stands in for it."""

    def __init__(self, case: xr.Dataset) -> None:
        self.case, self.known = case, 0  # the steps that have a schedule
        shape = (case.sizes.get("generator", 0), case.sizes["time"])
        self.on, self.power = np.zeros(shape, bool), np.zeros(shape)
        self.memories = [memory for each in of_tables(case) if (memory := each.memory())]

    @property
    def has_state(self) -> bool:
        """Whether anything ties one day to the next."""
        return bool(len(self.on) or self.memories)

    def follow(self, window: slice, schedule: xr.Dataset) -> None:
        """Take a window's schedule as what happened."""
        self.on[:, self.known : window.start] = self._on_before(self.known)[:, None]
        if len(self.on):
            self.on[:, window] = schedule["commitment"].values
            self.power[:, window] = schedule["power"].values
        for memory in self.memories:
            memory.follow(window, schedule)
        self.known = window.stop

    def case_for(self, window: slice) -> xr.Dataset:
        """The window as a case that begins where the history stands."""
        part, known = cut(self.case, window), min(window.start, self.known)
        if known and len(self.on):
            part = part.assign(self._state_of_generators(known, window.start))
        for memory in self.memories:
            part = memory.continued(part, window, known)
        return part

    def alone(self, window: slice) -> xr.Dataset:
        """The window with no history."""
        part = cut(self.case, window)
        for memory in self.memories:
            part = memory.alone(part, window)
        return part

    def can_go_on(self, window: slice, schedule: xr.Dataset, step: int) -> bool:
        """Whether each generator has some schedule from `step` on, if this one is followed until then."""
        if not len(self.on):
            return True
        trial = copy.copy(self)
        trial.on, trial.power, trial.memories = self.on.copy(), self.power.copy(), []
        trial.follow(window, schedule)
        end = step + _steps_that_matter(self.case)
        changing = _with_changing_limits(self.case.isel(time=slice(step - 1, end)))
        ahead = trial.case_for(slice(step, end)).isel(generator=changing)
        if not ahead.sizes["generator"]:
            return True
        no_reserve = np.zeros((3, ahead.sizes["zone"]), bool)
        return bool(feasible(units_of(ahead, Fuels(ahead), no_reserve)).all())

    def _on_before(self, step: int) -> np.ndarray:
        return self.on[:, step - 1] if step else arrays.values(self.case, "initial_on")

    def _state_of_generators(self, known: int, start: int) -> dict[str, tuple[str, np.ndarray]]:
        """The initial fields for step `start`, from the first `known` steps."""
        on, case = self._on_before(known), self.case
        steps_in_state = np.cumprod(self.on[:, :known][:, ::-1] == on[:, None], axis=1).sum(axis=1)
        never_switched = (steps_in_state == known) & (on == case["initial_on"].values)
        hours = (steps_in_state + start - known) * float(case["step_hours"])
        # Across a gap in the history, the output is not known.
        power = self.power[:, known - 1] if known == start else np.where(on, np.nan, 0.0)
        return {
            "initial_on": ("generator", on),
            "initial_hours": ("generator", hours + np.where(never_switched, case["initial_hours"], 0)),
            "initial_power": ("generator", np.where(case["committable"], power.clip(0) * on, power)),
        }
