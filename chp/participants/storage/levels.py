"""The levels that a store may hold, and those that it can reach, in plain arithmetic."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import xarray as xr

from chp.case import arrays
from chp.errors import Problem

_LEAST_RETENTION = 1e-12  # avoids a division by 0
_LEVEL_TOLERANCE_SHARE = 1e-12  # of the highest level allowed
_LEVEL_TOLERANCE = 1e-9  # MWh


class Flow(NamedTuple):
    """One way in or out of a store; each entry is for one MW during a step."""

    most: np.ndarray
    injection: int  # MW given to the grid
    stored: np.ndarray  # MWh added to the level
    cost: np.ndarray


def flows_of(case: xr.Dataset) -> dict[str, Flow]:
    """Return the stores' charge, discharge and spill, under their names in a result."""

    def field(name: str) -> np.ndarray:
        return arrays.values(case, f"storage_{name}")

    elapsed, hours = arrays.hours(case, "level_weight"), arrays.hours(case)
    return {
        f"storage_{name}": Flow(field(most), injection, stored * elapsed, field(f"{name}_cost") * hours)
        for name, most, injection, stored in (
            ("charge", "charge_max", -1, field("charge_efficiency")),
            ("discharge", "discharge_max", 1, -1 / field("discharge_efficiency")),
            ("spill", "inflow", 0, -np.ones_like(field("inflow"))),
        )
    }


class Levels:
    """The stores' bounds and balance, in MWh by (store, time).

    A step's level is `carried` times the level before, plus `gained`, plus what the flows store.
    """

    def __init__(self, case: xr.Dataset) -> None:
        self.case, self.flows = case, flows_of(case)
        self.initial = np.nan_to_num(self._field("initial_level"))
        # A cyclic store with no initial level picks its own: the last level feeds the first step.
        self.wraps = self._field("cyclic") & np.isnan(self._field("initial_level"))
        # The worth of each level, which only the last has. A cyclic store's does not change.
        self.end_value = self._field("end_value") * ~self._field("cyclic")
        self.worth = np.outer(self.end_value, np.arange(case.sizes["time"]) == case.sizes["time"] - 1)
        self._read_bounds()
        self._read_balance()

    def _field(self, name: str) -> np.ndarray:
        return arrays.values(self.case, f"storage_{name}")

    def _read_bounds(self) -> None:
        self.lowest = np.fmax(self._field("level_min"), self._field("target"))
        self.highest = np.fmin(self._field("capacity"), self._field("target"))
        returns = self._field("cyclic") & ~self.wraps
        self.lowest[returns, -1] = np.maximum(self.lowest[:, -1], self.initial)[returns]
        self.highest[returns, -1] = np.minimum(self.highest[:, -1], self.initial)[returns]

    def _read_balance(self) -> None:
        elapsed = arrays.hours(self.case, "level_weight")
        self.inflow, self.retention = self._field("inflow") * elapsed, (1 - self._field("loss")) ** elapsed
        self.gained, self.carried = self.inflow.copy(), self.retention.copy()
        self.gained[:, 0] += self.retention[:, 0] * self.initial
        self.carried[:, 0] *= self.wraps

    def _swings(self) -> tuple[np.ndarray, ...]:
        """Return the most and the least that each step can add to the level."""
        return tuple(
            self.inflow + np.sum([flow.most * side(flow.stored, 0) for flow in self.flows.values()], axis=0)
            for side in (np.maximum, np.minimum)
        )

    def _first_range(self) -> tuple[np.ndarray, np.ndarray]:
        """Return the lowest and highest level before the first step.

        For a store that wraps that is its last level, so it lies between what each step's bounds and the
        extreme flows after it lead to, and not above the level that the most inflow keeps steady.
        """
        most_added, least_added = self._swings()
        remains = np.cumprod(self.retention[:, ::-1], axis=1)[:, ::-1]
        after, leak = np.column_stack([remains[:, 1:], np.ones(len(remains))]), 1 - remains[:, 0]
        steady = np.divide(
            (most_added * after).sum(axis=1), leak, out=np.full(len(leak), np.inf), where=leak > 0
        )
        fall, rise = (
            np.cumsum((added * after)[:, ::-1], axis=1)[:, ::-1] - added * after
            for added in (least_added, most_added)
        )
        low = (self.lowest * after + fall).max(axis=1)
        high = np.minimum((self.highest * after + rise).min(axis=1), steady)
        return np.where(self.wraps, low, self.initial), np.where(self.wraps, high, self.initial)

    def cyclic_range(self) -> tuple[np.ndarray, np.ndarray]:
        """Return the lowest and highest level at which a store that `wraps` can both begin and end."""
        (low, high), (needed, allowed) = self._first_range(), self.still_feasible(-1)
        return np.maximum(low, needed), np.minimum(high, allowed)

    def reachable(self) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """Yield, for each step, the lowest and highest level that the earlier steps allow."""
        (low, high), (most_added, least_added) = self._first_range(), self._swings()
        for step, retention in enumerate(self.retention.T):
            low, high = retention * low + least_added[:, step], retention * high + most_added[:, step]
            yield low, high
            low, high = np.maximum(low, self.lowest[:, step]), np.minimum(high, self.highest[:, step])

    def still_feasible(self, step: int) -> tuple[np.ndarray, np.ndarray]:
        """Return the lowest and highest level after a step from which all later bounds can be met."""
        (most_added, least_added), low, high = self._swings(), self.lowest[:, -1], self.highest[:, -1]
        for later in range(self.retention.shape[1] - 1, step, -1):
            retention = np.maximum(self.retention[:, later], _LEAST_RETENTION)
            low = np.maximum((low - most_added[:, later]) / retention, self.lowest[:, later - 1])
            high = np.minimum((high - least_added[:, later]) / retention, self.highest[:, later - 1])
        return low, high

    def out_of_reach(self) -> Iterator[Problem]:
        """Yield, for each store that cannot keep its bounds, the first bound that it misses."""
        reported = np.zeros(len(self.initial), bool)
        for step, (low, high) in enumerate(self.reachable()):
            lowest, highest = self.lowest[:, step], self.highest[:, step]
            missed = (
                np.maximum(low, lowest) - np.minimum(high, highest)
                > _LEVEL_TOLERANCE_SHARE * highest + _LEVEL_TOLERANCE
            )
            for store in np.flatnonzero(missed & ~reported):
                yield self._missed(int(store), step, low[store], high[store])
            reported |= missed

    def _missed(self, store: int, step: int, low: float, high: float) -> Problem:
        lowest, highest = self.lowest[store, step], self.highest[store, step]
        if lowest >= highest:
            field, wanted = "storage_target", f"{lowest:g}"
        else:
            field = "storage_level_min" if high < lowest else "storage_capacity"
            wanted = f"{lowest:g} to {highest:g}"
        return Problem(
            f"a level of {wanted} MWh cannot be reached: "
            f"it can only be {max(low, 0):g} to {high:g} MWh by then",
            field,
            {
                "storage": arrays.labels(self.case, "storage")[store],
                "time": arrays.local_time(self.case)[step],
            },
        )
