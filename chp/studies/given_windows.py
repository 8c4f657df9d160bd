"""A user's schedule for a long case, cut to its windows."""

import numpy as np
import pandas as pd
import xarray as xr

from chp.case import arrays
from chp.errors import InputError
from chp.participants.storage.levels import Levels
from chp.results.user_input import aligned_in_part, positions_in_part
from chp.scheduling.given import as_dataset

_CUT_BY_DAY = ("time", "tranche", "order")


class GivenWindows:
    """A user's schedule for a long case, from which each window takes its part.

    `fixes_stores` is true if the schedule determines the stores' flows. `case` then has the cyclic stores'
    initial levels from the schedule.
    """

    def __init__(self, case: xr.Dataset, given: xr.Dataset | xr.DataArray) -> None:
        given, self.case = as_dataset(given), case
        self._given = self._with_labels_of_case(given)
        self.fixes_stores = bool(case.sizes.get("storage")) and self._leaves_stores_no_choice()
        if self.fixes_stores and (wraps := Levels(case).wraps).any():
            self.case = with_cyclic_levels(case, self._last_levels(wraps))

    def _with_labels_of_case(self, given: xr.Dataset) -> xr.Dataset:
        for dim in _CUT_BY_DAY:
            if dim not in (*given.dims, *given.coords):
                continue
            given = given if dim in given.dims else given.expand_dims(dim)
            axis = arrays.labels(self.case, dim)
            some = next(data for data in given.values() if dim in data.dims)
            at = positions_in_part(some, axis, arrays.source(given))
            given = given.isel({dim: at[at >= 0]}).assign_coords({dim: axis[at >= 0]})
        return given

    def _values(self, name: str, dim: str) -> np.ndarray:
        axes: list[pd.Index] = [arrays.labels(self.case, axis_name) for axis_name in (dim, "time")]
        if name not in self._given:
            return np.full([len(axis) for axis in axes], np.nan)
        return aligned_in_part(self._given, name, *axes)

    def _leaves_stores_no_choice(self) -> bool:
        flows = [self._values(f"storage_{way}", "storage") for way in ("charge", "discharge")]
        has_all_outputs = "power" in self._given and not np.isnan(self._values("power", "generator")).any()
        return has_all_outputs or not np.isnan(flows).all()

    def _last_levels(self, wraps: np.ndarray) -> np.ndarray:
        level = self._values("storage_level", "storage")[:, -1]
        text = "is cyclic, so give this field, or the storage_level that goes with the schedule (MWh)"
        if problems := list(arrays.locate(self.case, "storage_initial_level", wraps & np.isnan(level), text)):
            raise InputError(problems, arrays.source(self.case))
        return level

    def within(self, window: xr.Dataset) -> xr.Dataset | None:
        """Return the part of the schedule that lies in a window's case, or None if there is none."""
        given = self._given
        cut = [dim for dim in _CUT_BY_DAY if dim in given.dims]
        part = given.isel({dim: given.indexes[dim].isin(arrays.labels(window, dim)) for dim in cut})
        part = part.drop_dims([dim for dim in cut if not part.sizes[dim]])
        return part if part.data_vars else None


def with_cyclic_levels(case: xr.Dataset, level: np.ndarray) -> xr.Dataset:
    """Return the case with `level` as the initial level of each cyclic store that leaves it free."""
    if not len(level):
        return case
    chosen = np.where(Levels(case).wraps, level, arrays.values(case, "storage_initial_level"))
    return case.assign(storage_initial_level=("storage", chosen))
