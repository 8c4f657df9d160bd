"""Cut a long case into windows, and carry the state of units and storage from one to the next."""

from collections.abc import Hashable

import numpy as np
import pandas as pd
import xarray as xr

from chp.case import arrays
from chp.case.timeaxis import whole_steps
from chp.model.participants.storage import Storage


def days_of(case: xr.Dataset) -> dict[Hashable, slice]:
    """The steps of each local day. Without dates, a day is 24 hours."""
    time = arrays.local_time(case)
    if isinstance(time, pd.DatetimeIndex):
        day = time.strftime("%Y-%m-%d")
    else:
        day = pd.Index(1 + np.arange(len(time)) // whole_steps(case, 24, "a day"))
    first = np.flatnonzero(~day.duplicated()).tolist()
    return {day[begin]: slice(begin, end) for begin, end in zip(first, [*first[1:], len(time)], strict=True)}


class Rolling:
    """The schedules followed so far. After a failed day, the last look-ahead stands in for it."""

    def __init__(self, case: xr.Dataset) -> None:
        self.case, self.known = case, 0
        shape = (case.sizes.get("generator", 0), case.sizes["time"])
        self.on, self.power = np.zeros(shape, bool), np.zeros(shape)
        self.stores = Storage(case) if case.sizes.get("storage") else None
        self.level = np.zeros((case.sizes.get("storage", 0), shape[1]))

    def follow(self, window: slice, schedule: xr.Dataset) -> None:
        skipped = slice(self.known, window.start)
        self.on[:, skipped] = self._on_before(self.known)[:, None]
        if len(self.on):
            self.on[:, window], self.power[:, window] = (
                schedule["commitment"].values,
                schedule["power"].values,
            )
        if self.stores:
            self.level[:, window] = schedule["storage_level"].values
            if not self.known and self.stores.wraps.any():
                # The level that a cyclic store chose to begin with is the one that it must end on.
                chosen = np.where(
                    self.stores.wraps, self.level[:, window.stop - 1], self.case["storage_initial_level"]
                )
                self.stores = Storage(self.case.assign(storage_initial_level=("storage", chosen)))
        self.known = window.stop

    def _on_before(self, step: int) -> np.ndarray:
        return self.on[:, step - 1] if step else arrays.values(self.case, "initial_on")

    def case_for(self, window: slice) -> xr.Dataset:
        """The window as a case that begins where the history stands."""
        part, step = self.case.isel(time=window), min(window.start, self.known)
        if step and len(self.on):
            on, history = self._on_before(step), self.on[:, :step]
            unbroken = np.cumprod(history[:, ::-1] == on[:, None], axis=1).sum(axis=1)
            from_before = (unbroken == step) & (on == self.case["initial_on"].values)
            hours = (unbroken + window.start - step) * float(self.case["step_hours"])
            # Across a gap in the history, the output is not known.
            power = self.power[:, step - 1] if step == window.start else np.where(on, np.nan, 0.0)
            part = part.assign(
                initial_on=("generator", on),
                initial_hours=("generator", hours + np.where(from_before, self.case["initial_hours"], 0)),
                initial_power=("generator", np.where(self.case["committable"], power.clip(0) * on, power)),
            )
        if self.stores:
            part = self._with_levels(part, window, self.level[:, step - 1] if step else self.stores.initial)
        return part

    def alone(self, window: slice) -> xr.Dataset:
        """The window with no history. A store with a target ahead begins on the way to it."""
        part = self.case.isel(time=window)
        if not self.stores:
            return part
        begin = self._course(window.start - 1) if window.start else self.stores.initial
        return self._with_levels(part, window, np.where(np.isnan(begin), self.stores.initial, begin))

    def _course(self, step: int) -> np.ndarray:
        """Each store's level on a straight line between its targets; NaN where none lies ahead."""
        assert self.stores
        course = np.full(len(self.level), np.nan)
        low, high = self.stores.still_feasible(step)
        for store, (lowest, highest) in enumerate(zip(self.stores.lowest, self.stores.highest, strict=True)):
            fixed = np.flatnonzero(lowest == highest)
            if len(fixed) and fixed[-1] >= step:
                line = np.interp(step, [-1, *fixed], [self.stores.initial[store], *lowest[fixed]])
                course[store] = min(max(line, low[store]), high[store])
        return course

    def _with_levels(self, part: xr.Dataset, window: slice, begin: np.ndarray) -> xr.Dataset:
        """Begin at these levels, and end on course, or as near to it as can be reached."""
        assert self.stores
        wraps = self.stores.wraps
        begin = begin.clip(0, arrays.values(part, "storage_capacity").max(axis=1))
        part = part.assign(
            storage_initial_level=("storage", np.where(wraps, np.nan, begin)),
            storage_cyclic=("storage", wraps),
        )
        target = arrays.values(part, "storage_target").copy()
        low, high = list(Storage(part).reachable())[-1]
        end = self._course(window.stop - 1)
        binding = self.stores.lowest[:, window.stop - 1] == self.stores.highest[:, window.stop - 1]
        end = np.where(
            binding,
            end,
            np.clip(end, low, high).clip(
                self.stores.lowest[:, window.stop - 1], self.stores.highest[:, window.stop - 1]
            ),
        )
        target[:, -1] = np.where(wraps, target[:, -1], end)
        # Without a target too, the last level must leave the later bounds within reach.
        least, most = (arrays.values(part, f"storage_{name}").copy() for name in ("level_min", "capacity"))
        needed, allowed = self.stores.still_feasible(window.stop - 1)
        open_end = np.isnan(target[:, -1]) & ~wraps
        least[open_end, -1] = np.clip(np.minimum(needed, high), least[:, -1], most[:, -1])[open_end]
        most[open_end, -1] = np.clip(np.maximum(allowed, low), least[:, -1], most[:, -1])[open_end]
        levels = {"storage_target": target, "storage_level_min": least, "storage_capacity": most}
        return part.assign({name: (("storage", "time"), each) for name, each in levels.items()})
