"""The data and variables that the pieces of a formulation share."""

from collections.abc import Hashable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
import xarray as xr
from linopy import LinearExpression, Model, Variable

from chp.case.reserves import DOWN, UP
from chp.model.algebra import Terms, over
from chp.model.extensions import UnitVariables
from chp.model.formulation.sums import linear, plus
from chp.model.units import Units


@dataclass(frozen=True)
class UnitTerms:
    """What a formulation hands back, over (generator, time)."""

    commitment: LinearExpression
    startup: LinearExpression | None
    shutdown: LinearExpression | None
    power: LinearExpression
    reserves: tuple[LinearExpression, ...]  # by product
    spinning: tuple[LinearExpression, LinearExpression]  # all upward products together, and all downward ones
    cost: LinearExpression
    added_cost: LinearExpression | None = None  # the part of `cost` that users' rules have returned

    def variables(self, generators: list[Hashable]) -> UnitVariables:
        assert self.startup is not None and self.shutdown is not None
        shown = (self.commitment, self.startup, self.shutdown, self.power, *self.spinning)
        return UnitVariables(*(terms.sel(generator=generators) for terms in shown))


def unit_data(units: Units, names: pd.Index, time: pd.Index) -> xr.Dataset:
    """Return the units' data as a labelled Dataset, with the rows' derived coefficients, finite and in MW.

    Limits named `_room` and `_need` are above minimum output. A known initial output stands as both limits of
    the step before the first, so that output above minimum is 0 there.
    """
    known = np.isfinite(units.initial_power)
    low, high = units.power_min, units.power_max
    before = np.where(known, units.initial_power, 0.0)
    low_before, high_before = (np.column_stack([before, limit[:, :-1]]) for limit in (low, high))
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
        "base_cost": units.base_cost,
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
    variables: dict = {name: (("generator", "time"), values) for name, values in timed.items()}
    variables |= {name: ("generator", values) for name, values in fixed.items()}
    return xr.Dataset(variables, {"generator": names, "time": time})


class UnitModel:
    """What a piece works with: `model`, `data`, and expressions over (generator, time).

    In the thesis's letters `commitment` is u, `startup` v, `shutdown` w, `above_minimum` p and
    `reserve_up` r, of all upward products. Under a 1-bin status there are no `startup` and `shutdown`.
    """

    startup: Variable
    shutdown: Variable

    def __init__(self, model: Model, units: Units, names: pd.Index, time: pd.Index) -> None:
        self.model, self.arrays, self.axes = model, units, (names, time)
        self.data = unit_data(units, names, time)
        self.step = over(np.arange(len(time)), time)
        # (2.2n). The initial state's minimum times are in these bounds.
        bounds = self.over(units.must_on * 1.0), self.over(units.may_on * 1.0)
        self.commitment = model.add_variables(*bounds, binary=True, name="commitment")
        # `is_on`, `starts` and `stops` are u, v and w as expressions, so that no row converts them again.
        self.is_on = linear(self.commitment)
        self.was_on = self.before(self.is_on, self.data.initial_on)
        room = self.data.room.values
        self.above_minimum = self.variable("above_minimum", room)
        self.reserves: dict[int, LinearExpression] = {}  # by product
        self.reserve_up = self._spinning("reserve_up", UP, units.reserve_up_max)
        self.reserve_down = self._spinning("reserve_down", DOWN, units.reserve_down_max)
        self.power = plus(self.data.power_min * self.is_on, self.above_minimum)

    def products(self, direction: int) -> np.ndarray:
        """Return the positions of the reserve products of one direction."""
        return np.flatnonzero(self.arrays.reserve_direction[0] == direction)

    def add_reserves(self, name: str, direction: int, room: np.ndarray) -> LinearExpression:
        """Add a variable for each product of a direction, within its limit and the room. Return their sum."""
        products = self.products(direction)
        for nth, product in enumerate(products, 1):
            most = np.minimum(self.arrays.reserve_max[:, product, None], room)
            self.reserves[product] = self.variable(f"{name}_{nth}" if len(products) > 1 else name, most)
        return plus(self.zero(), *(self.reserves[product] for product in products))

    def limits_sum(self, direction: int, most: np.ndarray) -> xr.DataArray:
        """Return where `most`, a limit on a direction's total, is below its products' limits and the room."""
        apart = self.arrays.reserve_max[:, self.products(direction)].sum(axis=1)
        return self.over(most[:, None] < np.minimum(apart[:, None], self.data.room.values))

    def _spinning(self, name: str, direction: int, most: np.ndarray) -> LinearExpression:
        held = self.add_reserves(name, direction, self.data.room.values)
        if (binds := self.limits_sum(direction, most)).any():
            self.at_most(f"{name}_max", held, self.over(np.nan_to_num(most, posinf=0)[:, None]), binds)
        return held

    @property
    def has_switches(self) -> bool:
        return hasattr(self, "startup")

    @cached_property
    def starts(self) -> LinearExpression:
        return linear(self.startup)

    @cached_property
    def stops(self) -> LinearExpression:
        return linear(self.shutdown)

    @cached_property
    def on_next(self) -> LinearExpression:
        """The commitment in the next step. No unit has to stop at the horizon, so it is 1 there."""
        return self.is_on.shift(time=-1).fillna(1)

    @cached_property
    def stays_on(self) -> LinearExpression:
        return self.is_on - self.starts

    @cached_property
    def change(self) -> LinearExpression:
        """The change of output above minimum since the step before."""
        return self.above_minimum - self.above_minimum.shift(time=1).fillna(0)

    @cached_property
    def start_types(self) -> xr.Dataset:
        """Each unit's `number` of types, their `cost`, and the steps `offline` from which they apply."""
        units, kind = self.arrays, pd.RangeIndex(self.arrays.type_cost.shape[1], name="start_type")
        by_type = {"cost": units.type_cost, "offline": units.type_lag, "first_step": units.type_first_step}
        types = xr.Dataset({name: over(values, self.axes[0], kind) for name, values in by_type.items()})
        return types.assign(number=("generator", units.start_types))

    def before(self, terms: LinearExpression, initial: xr.DataArray) -> LinearExpression:
        """Return an expression in the step before, which is `initial` for the first step."""
        earlier = terms.shift(time=1).fillna(0)
        return earlier + initial * (self.step == 0) * 1.0 if initial.any() else earlier

    def over(self, values: np.ndarray | float, *extra: pd.Index) -> xr.DataArray:
        return over(values, *self.axes, *extra)

    def zero(self) -> LinearExpression:
        return self._zero

    @cached_property
    def _zero(self) -> LinearExpression:
        return LinearExpression(self.over(0.0), self.model)

    def variable(
        self, name: str, upper: np.ndarray, *extra: pd.Index, binary: bool = False
    ) -> LinearExpression:
        """Add a variable from 0 to `upper`, left out where that is 0, and return it as an expression."""
        most = self.over(upper * 1.0, *extra)
        if not most.any():
            return LinearExpression(most, self.model) if extra else self.zero()
        return linear(self.model.add_variables(0, most, name=name, mask=most > 0, binary=binary))

    def at_most(
        self, name: str, left: Terms, right: Terms | xr.DataArray | float, where: xr.DataArray
    ) -> None:
        """Add the rows `left <= right` where they can bind."""
        # linopy refuses rows without variables, such as those between two reserves that nobody holds.
        empty = all(isinstance(side, LinearExpression) and not side.nterm for side in (left, right))
        if where.any() and not empty:
            self.model.add_constraints(left <= right, name=name, mask=where)
