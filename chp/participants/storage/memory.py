"""How stores pass from one window of a long case to the next.

A window begins at the levels that the last one left. It cannot see what water is worth after its
end, so it ends on a straight line towards the next target, or at least within reach of later bounds.
"""

import numpy as np
import xarray as xr

from chp.case import arrays
from chp.participants.storage.levels import Levels


class StorageMemory:
    """`whole` has the bounds of the long case, and `level` the levels of the schedules followed so far."""

    def __init__(self, case: xr.Dataset) -> None:
        self.case, self.whole = case, Levels(case)
        self.level = np.zeros(self.whole.lowest.shape)

    def follow(self, window: slice, schedule: xr.Dataset) -> None:
        self.level[:, window] = schedule["storage_level"].values
        if self.whole.wraps.any():
            # The level that a cyclic store chose to begin with is the one that it must end on.
            self._fix_initial_level(self.whole.wraps, self.level[:, window.stop - 1])

    def _fix_initial_level(self, stores: np.ndarray, level: np.ndarray) -> None:
        chosen = np.where(stores, level, self.case["storage_initial_level"])
        self.case = self.case.assign(storage_initial_level=("storage", chosen))
        self.whole = Levels(self.case)

    def _with_cyclic_range(self, part: xr.Dataset, last: int) -> xr.Dataset:
        """Limit the level that a cyclic store picks in the first window to those that suit the whole case.

        If the window has no such level to begin and end on, the store takes the middle of the case's.
        """
        (low, high), (needed, allowed) = self.whole.cyclic_range(), self.whole.still_feasible(last)
        least, most = (arrays.values(part, f"storage_{name}").copy() for name in ("level_min", "capacity"))
        own_low, own_high = Levels(part).cyclic_range()
        lowest, highest = np.max([low, needed, own_low], axis=0), np.min([high, allowed, own_high], axis=0)
        self._fix_initial_level(self.whole.wraps & (lowest > highest), (low + high) / 2)
        wraps = self.whole.wraps
        least[wraps, -1], most[wraps, -1] = lowest[wraps], highest[wraps]
        dims = ("storage", "time")
        return part.assign(storage_level_min=(dims, least), storage_capacity=(dims, most))

    def continued(self, part: xr.Dataset, window: slice, known: int) -> xr.Dataset:
        if self.whole.wraps.any():
            part = self._with_cyclic_range(part, window.stop - 1)
        return self._with_end(self._with_beginning(part, self._level_after(known)), window.stop - 1)

    def open_ended(self, part: xr.Dataset, window: slice, known: int) -> xr.Dataset:
        """Set the window's initial levels, and no end but the long case's: cyclic stores return there."""
        target = arrays.values(part, "storage_target").copy()
        if window.stop == self.case.sizes["time"]:
            returns = arrays.values(self.case, "storage_cyclic") & ~self.whole.wraps
            target[returns, -1] = self.whole.initial[returns]
        part = part.assign(storage_target=(("storage", "time"), target))
        return self._with_beginning(part, self._level_after(known))

    def _level_after(self, steps: int) -> np.ndarray:
        return self.level[:, steps - 1] if steps else self.whole.initial

    def alone(self, part: xr.Dataset, window: slice) -> xr.Dataset:
        """Set the window's initial and final levels. A store with a target ahead begins on the way to it."""
        begin = self._course(window.start - 1) if window.start else self.whole.initial
        begin = np.where(np.isnan(begin), self.whole.initial, begin)
        return self._with_end(self._with_beginning(part, begin), window.stop - 1)

    def _course(self, step: int) -> np.ndarray:
        """Return each store's level on a straight line between its targets, or NaN if none lies ahead."""
        whole, course = self.whole, np.full(len(self.level), np.nan)
        low, high = whole.still_feasible(step)
        for store, (lowest, highest) in enumerate(zip(whole.lowest, whole.highest, strict=True)):
            fixed = np.flatnonzero(lowest == highest)
            if len(fixed) and fixed[-1] >= step:
                line = np.interp(step, [-1, *fixed], [whole.initial[store], *lowest[fixed]])
                course[store] = min(max(line, low[store]), high[store])
        return course

    def _with_beginning(self, part: xr.Dataset, level: np.ndarray) -> xr.Dataset:
        """Set the window's initial levels.

        They may lie above its capacity, which holds only from the end of its first step.
        """
        if "storage_end_value" in part:
            part = part.assign(storage_end_value=("storage", self.whole.end_value))
        return part.assign(
            storage_initial_level=("storage", np.where(self.whole.wraps, np.nan, level.clip(0))),
            storage_cyclic=("storage", self.whole.wraps),
        )

    def _with_end(self, part: xr.Dataset, last: int) -> xr.Dataset:
        """Set the levels in the window's `last` step to `_course`, or as near as can be reached."""
        target, least, most = (
            arrays.values(part, f"storage_{name}").copy() for name in ("target", "level_min", "capacity")
        )
        low, high = list(Levels(part).reachable())[-1]
        lowest, highest = self.whole.lowest[:, last], self.whole.highest[:, last]
        course = self._course(last)
        course = np.where(lowest == highest, course, course.clip(low, high).clip(lowest, highest))
        target[:, -1] = np.where(self.whole.wraps, target[:, -1], course)

        # Without a target too, the last level must leave the later bounds within reach.
        needed, allowed = self.whole.still_feasible(last)
        open_end = np.isnan(target[:, -1]) & ~self.whole.wraps
        least[open_end, -1] = np.clip(np.minimum(needed, high), least[:, -1], most[:, -1])[open_end]
        most[open_end, -1] = np.clip(np.maximum(allowed, low), least[:, -1], most[:, -1])[open_end]
        bounds = {"storage_target": target, "storage_level_min": least, "storage_capacity": most}
        return part.assign({name: (("storage", "time"), bound) for name, bound in bounds.items()})
