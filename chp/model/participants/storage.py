"""Pump storage, reservoirs and batteries: (A.7) and its dual (A.8).

Storage is convex, as in (A.7): it may charge and discharge in one step, which pays only at prices
low enough that wasting energy earns money. Prices, schedules and uplift all use this one rule.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import xarray as xr
from linopy import LinearExpression, Model

from chp.case import arrays
from chp.errors import Problem
from chp.model.algebra import add_up, over, shifted, total
from chp.model.participants.base import Account, Participant, Primal, Solved, best_margin


class Flow(NamedTuple):
    """One way in or out of a store; each entry is for one MW during a step."""

    most: np.ndarray
    injection: int  # MW given to the grid
    stored: np.ndarray  # MWh added to the level
    cost: np.ndarray


class Storage(Participant):
    kind = "storage"

    def __init__(self, case: xr.Dataset) -> None:
        super().__init__(case)
        self.names, self.at = arrays.labels(case, "storage"), arrays.zone_positions(case, "storage_zone")

        def field(name: str) -> np.ndarray:
            return self.field(f"storage_{name}")

        elapsed = arrays.hours(case, "level_weight")
        self.flows = {
            f"storage_{name}": Flow(
                field(most), injection, stored * elapsed, field(f"{name}_cost") * self.hours
            )
            for name, most, injection, stored in (
                ("charge", "charge_max", -1, field("charge_efficiency")),
                ("discharge", "discharge_max", 1, -1 / field("discharge_efficiency")),
                ("spill", "inflow", 0, -np.ones_like(field("inflow"))),
            )
        }
        self.inflow, self.kept = field("inflow") * elapsed, (1 - field("loss")) ** elapsed
        self.initial = np.nan_to_num(field("initial_level"))
        # A cyclic store with no initial level picks its own: the last level feeds the first step.
        self.wraps = field("cyclic") & np.isnan(field("initial_level"))
        self.lowest = np.fmax(field("level_min"), field("target"))
        self.highest = np.fmin(field("capacity"), field("target"))
        returns = field("cyclic") & ~self.wraps
        self.lowest[returns, -1] = np.maximum(self.lowest[:, -1], self.initial)[returns]
        self.highest[returns, -1] = np.minimum(self.highest[:, -1], self.initial)[returns]
        self.given = self.inflow.copy()
        self.given[:, 0] += self.kept[:, 0] * self.initial
        self.carried = self.kept.copy()
        self.carried[:, 0] *= self.wraps

    def _over(self, values: np.ndarray) -> xr.DataArray:
        return over(values, self.names, self.time)

    def primal(self, model: Model) -> Primal:
        level = model.add_variables(self._over(self.lowest), self._over(self.highest), name="storage_level")
        flows = {
            name: model.add_variables(0, self._over(flow.most), name=name)
            for name, flow in self.flows.items()
        }
        added = [(-flow.stored, flows[name]) for name, flow in self.flows.items()]
        before = (-self.carried, shifted(level, 1, wrap=True))
        model.add_constraints(add_up(level, before, *added) == self._over(self.given), name="storage_balance")
        return Primal(
            self.into_zones(add_up(flows["storage_discharge"], (-1, flows["storage_charge"])), self.at),
            add_up(*(total(flows[name], flow.cost) for name, flow in self.flows.items())),
        )

    def dual(self, model: Model, worth: LinearExpression) -> LinearExpression:
        # The shadow price of the balance is minus the water value.
        shadow = model.add_variables(coords=[self.names, self.time], name="storage_balance")
        own = self.at_zones(worth, self.at, self.names)
        holding = add_up(shadow, (-np.roll(self.carried, -1, axis=1), shifted(shadow, -1, wrap=True)))
        profit = [
            total(shadow, -self.given),
            best_margin(model, "storage_level", holding, self.lowest, self.highest),
        ]
        for name, flow in self.flows.items():
            margin = add_up((flow.injection, own), (-flow.stored, shadow), const=-flow.cost)
            profit.append(best_margin(model, name, margin, 0.0, flow.most))
        return add_up(*profit)

    def quantities(self, solved: Solved) -> dict[str, xr.DataArray]:
        return {name: self._over(solved.quantity(name)) for name in (*self.flows, "storage_level")}

    def shadow_prices(self, solved: Solved, worth: np.ndarray) -> dict[str, xr.DataArray]:
        return {"water_value": self._over(-solved.shadow("storage_balance"))}

    def account(self, result: xr.Dataset, worth: np.ndarray) -> Account:
        output = result["storage_discharge"].values - result["storage_charge"].values
        cost = np.sum([result[name].values * flow.cost for name, flow in self.flows.items()], axis=(0, 2))
        return Account(list(map(str, self.names)), (worth[self.at] * output).sum(axis=1), cost)

    def _swings(self) -> tuple[np.ndarray, ...]:
        """The most and the least that each step can add to the level."""
        return tuple(
            self.inflow + np.sum([flow.most * side(flow.stored, 0) for flow in self.flows.values()], axis=0)
            for side in (np.maximum, np.minimum)
        )

    def _first_range(self) -> tuple[np.ndarray, np.ndarray]:
        """The levels before the first step. For a wrap, the fixed points of the extreme paths."""
        gain, loss = self._swings()
        remains = np.cumprod(self.kept[:, ::-1], axis=1)[:, ::-1]
        after, leak = np.column_stack([remains[:, 1:], np.ones(len(remains))]), 1 - remains[:, 0]
        steady = np.divide((gain * after).sum(axis=1), leak, out=np.full(len(leak), np.inf), where=leak > 0)
        fall, rise = (
            np.cumsum((each * after)[:, ::-1], axis=1)[:, ::-1] - each * after for each in (loss, gain)
        )
        low = (self.lowest * after + fall).max(axis=1)
        high = np.minimum((self.highest * after + rise).min(axis=1), steady)
        return np.where(self.wraps, low, self.initial), np.where(self.wraps, high, self.initial)

    def reachable(self) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """For each step, the lowest and highest level that the earlier steps allow."""
        (low, high), (gain, loss) = self._first_range(), self._swings()
        for step, kept in enumerate(self.kept.T):
            low, high = kept * low + loss[:, step], kept * high + gain[:, step]
            yield low, high
            low, high = np.maximum(low, self.lowest[:, step]), np.minimum(high, self.highest[:, step])

    def still_feasible(self, step: int) -> tuple[np.ndarray, np.ndarray]:
        """The levels after a step from which all later bounds can be met."""
        (gain, loss), low, high = self._swings(), self.lowest[:, -1], self.highest[:, -1]
        for later in range(len(self.time) - 1, step, -1):
            kept = np.maximum(self.kept[:, later], 1e-12)
            low = np.maximum((low - gain[:, later]) / kept, self.lowest[:, later - 1])
            high = np.minimum((high - loss[:, later]) / kept, self.highest[:, later - 1])
        return low, high

    def problems(self) -> Iterator[Problem]:
        failed, time = np.zeros(len(self.names), bool), arrays.local_time(self.case)
        for step, (low, high) in enumerate(self.reachable()):
            lowest, highest = self.lowest[:, step], self.highest[:, step]
            missed = np.maximum(low, lowest) - np.minimum(high, highest) > 1e-12 * highest + 1e-9
            for store in np.flatnonzero(missed & ~failed):
                exact = lowest[store] >= highest[store]
                wanted = f"{lowest[store]:g}" + ("" if exact else f" to {highest[store]:g}")
                yield Problem(
                    f"a level of {wanted} MWh cannot be reached: it can only be "
                    f"{max(low[store], 0):g} to {high[store]:g} MWh by then",
                    "storage_target"
                    if exact
                    else "storage_level_min"
                    if high[store] < lowest[store]
                    else "storage_capacity",
                    {"storage": self.names[store], "time": time[step]},
                )
            failed |= missed
