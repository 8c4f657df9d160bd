"""The data and variables that the pieces of a formulation share."""

from collections.abc import Hashable
from dataclasses import dataclass

import numpy as np
import pandas as pd
import xarray as xr
from linopy import LinearExpression, Model, Variable

from chp.model.algebra import Terms, add_rows, add_up, dims_of, expression, over, shifted
from chp.model.extensions import UnitVariables
from chp.model.units import Units


@dataclass(frozen=True)
class UnitTerms:
    """What a formulation hands back, over (generator, time)."""

    commitment: LinearExpression
    startup: LinearExpression | None
    shutdown: LinearExpression | None
    power: LinearExpression
    reserves: tuple[LinearExpression, LinearExpression, LinearExpression]
    cost: LinearExpression
    added_cost: LinearExpression | None = None  # the part of `cost` that users' rules have returned

    def variables(self, generators: list[Hashable]) -> UnitVariables:
        assert self.startup is not None and self.shutdown is not None
        terms = (self.commitment, self.startup, self.shutdown, self.power, *self.reserves[:2])
        return UnitVariables(*(each.sel(generator=generators) for each in terms))


def unit_data(units: Units, names: pd.Index, time: pd.Index) -> xr.Dataset:
    """The units' data under their labels, with the derived terms of the rows, all finite and in MW.

    Limits named `_room` and `_need` are above minimum output. A known initial output stands as both limits of
    the step before the first, so that output above minimum is 0 there.
    """
    known = np.isfinite(units.initial_power)
    low, high = units.power_min, units.power_max
    before = np.where(known, units.initial_power, 0.0)
    low_before, high_before = (np.column_stack([before, each[:, :-1]]) for each in (low, high))
    follows = np.column_stack([known, units.may_on[:, :-1]]) & units.may_on

    def room(limit: np.ndarray, low: np.ndarray = low, high: np.ndarray = high) -> np.ndarray:
        return np.clip(limit[:, None], low, high) - low

    def ramp(rate: np.ndarray, drift: np.ndarray) -> np.ndarray:
        return np.where(np.isfinite(rate)[:, None], rate[:, None] - drift, 0.0)

    timed = {
        "power_min": low,
        "power_max": high,
        "room": high - low,
        "startup_room": room(units.startup_limit),
        "shutdown_room": room(units.shutdown_limit),
        "shutdown_power_room": room(units.shutdown_power_limit),
        "shutdown_power_room_before": room(units.shutdown_power_limit, low_before, high_before),
        "startup_need": (units.startup_floor[:, None] - low).clip(0) * (units.startup_floor[:, None] > 0),
        "shutdown_need": (units.shutdown_floor[:, None] - low).clip(0) * (units.shutdown_floor[:, None] > 0),
        "power_max_before": high_before,
        "ramp_up_room": ramp(units.ramp_up, low - low_before),
        "ramp_down_room": ramp(units.ramp_down, low_before - low),
        "ramp_up_binds": follows & (units.ramp_up[:, None] < high - low_before),
        "ramp_down_binds": follows & (units.ramp_down[:, None] < high_before - low),
        "startup_cost": units.startup_cost,
        "shutdown_cost": units.shutdown_cost,
    }
    fixed = {
        "ramp_up": np.nan_to_num(units.ramp_up, posinf=0),
        "ramp_down": np.nan_to_num(units.ramp_down, posinf=0),
        "min_up": units.min_up,
        "min_down": units.min_down,
        "initial_on": units.initial_on,
        "initial_power": before,
    }
    variables: dict = {name: (("generator", "time"), each) for name, each in timed.items()}
    variables |= {name: ("generator", each) for name, each in fixed.items()}
    return xr.Dataset(variables, {"generator": names, "time": time})


class UnitModel:
    """What a piece works with: `model`, `data`, and expressions over (generator, time).

    In the thesis's letters `commitment` is u, `startup` v, `shutdown` w, `above_minimum` p and
    `reserve_up` r. Under a 1-bin status there are no `startup` and `shutdown`.
    """

    startup: Variable
    shutdown: Variable

    def __init__(self, model: Model, units: Units, names: pd.Index, time: pd.Index) -> None:
        self.model, self.arrays, self.axes = model, units, (names, time)
        self.data = unit_data(units, names, time)
        # (2.2n). The initial state's minimum times are in these bounds.
        bounds = self.over(units.must_on * 1.0), self.over(units.may_on * 1.0)
        self.commitment = model.add_variables(*bounds, binary=True, name="commitment")
        self.was_on = shifted(self.commitment, 1, units.initial_on)
        self.above_minimum = self.variable("above_minimum", self.data.room.values)
        self.reserve_up = self._reserve("reserve_up", units.reserve_up_max)
        self.reserve_down = self._reserve("reserve_down", units.reserve_down_max)
        self.power = add_up((units.power_min, self.commitment), self.above_minimum)

    @property
    def has_switches(self) -> bool:
        return hasattr(self, "startup")

    def over(self, values: np.ndarray | float, *extra: pd.Index) -> xr.DataArray:
        return over(values, *self.axes, *extra)

    def zero(self) -> LinearExpression:
        return expression(self.model, np.zeros((*self.commitment.shape, 0), int), 0.0, *self.axes)

    def variable(
        self, name: str, upper: np.ndarray, *extra: pd.Index, binary: bool = False
    ) -> LinearExpression:
        """A variable from 0 to `upper`, left out where that is 0."""
        most = self.over(upper * 1.0, *extra)
        if not most.any():
            return expression(self.model, np.zeros((*most.shape, 0), int), 0.0, *self.axes, *extra)
        labels = self.model.add_variables(0, most, name=name, mask=most > 0, binary=binary).labels.values
        return expression(self.model, labels[..., None], 1.0, *self.axes, *extra)

    def at_most(
        self, name: str, left: Terms, right: Terms | xr.DataArray | float, where: xr.DataArray
    ) -> None:
        """Add the rows `left <= right` where they can bind."""
        if not where.any():
            return
        if isinstance(right, Terms) and _laid_out_as(where, left, right):
            add_rows(self.model, name, add_up(left, (-1, right)), "<=", where.values)
        else:
            self.model.add_constraints(left <= right, name=name, mask=where)

    def _reserve(self, name: str, most: np.ndarray) -> LinearExpression:
        return self.variable(name, np.minimum(most[:, None], self.data.room.values))


def _laid_out_as(array: xr.DataArray, *terms: Terms) -> bool:
    """Whether the terms have the array's labels in its order, and no gaps, so that nothing needs aligning."""
    return all(
        dims_of(each) == list(array.dims)
        and all(each.indexes[dim].equals(array.indexes.get(dim)) for dim in array.dims)
        and not (
            np.isnan(each.const.values) if isinstance(each, LinearExpression) else each.labels.values < 0
        ).any()
        for each in terms
    )
