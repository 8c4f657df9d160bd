"""Pump storage, reservoirs and batteries: (A.7) and its dual (A.8).

Storage is convex, as in (A.7): it may charge and discharge in one step, which pays only at prices
low enough that wasting energy earns money. Prices, schedules and uplift all use this one rule.
"""

from collections.abc import Iterator

import numpy as np
import xarray as xr
from linopy import LinearExpression, Model

from chp.case import arrays
from chp.errors import Problem
from chp.model.algebra import add_rows, add_up, over, shifted, total
from chp.model.participant import (
    CLOSE,
    PRICE,
    Account,
    Limit,
    Participant,
    Primal,
    Solved,
    Trades,
    best_margin,
)
from chp.participants.storage.levels import Levels, flows_of
from chp.participants.storage.memory import StorageMemory
from chp.solver.program import Program


class Storage(Participant):
    kind = table = "storage"
    units_of_measure = {
        **dict.fromkeys(("storage_charge", "storage_discharge", "storage_spill"), "MW"),
        "storage_level": "MWh",
        "water_value": PRICE,
    }
    fixable = ("storage_charge", "storage_discharge")
    stocks = ("storage_level",)

    def __init__(self, case: xr.Dataset) -> None:
        super().__init__(case)
        self.names, self.at = arrays.labels(case, "storage"), arrays.positions(case, "storage_zone")
        self.flows, self.levels = flows_of(case), Levels(case)

    def _over(self, values: np.ndarray) -> xr.DataArray:
        return over(values, self.names, self.time)

    def primal(self, model: Model) -> Primal:
        level = model.add_variables(
            self._over(self.levels.lowest), self._over(self.levels.highest), name="storage_level"
        )
        flows = {
            name: model.add_variables(0, self._over(flow.most), name=name)
            for name, flow in self.flows.items()
        }
        added = [(-flow.stored, flows[name]) for name, flow in self.flows.items()]
        before = (-self.levels.carried, shifted(level, 1, wrap=True))
        add_rows(model, "storage_balance", add_up(level, before, *added, const=-self.levels.gained), "=")
        return Primal(
            self.into_zones(add_up(flows["storage_discharge"], (-1, flows["storage_charge"])), self.at),
            add_up(*(total(flows[name], flow.cost) for name, flow in self.flows.items())),
        )

    def dual(self, model: Model, worth: LinearExpression) -> LinearExpression:
        # The shadow price of the balance is minus the water value.
        shadow = model.add_variables(coords=[self.names, self.time], name="storage_balance")
        own = self.at_zones(worth, self.at, self.names)
        holding = add_up(shadow, (-np.roll(self.levels.carried, -1, axis=1), shifted(shadow, -1, wrap=True)))
        profit = [
            total(shadow, -self.levels.gained),
            best_margin(model, "storage_level", holding, self.levels.lowest, self.levels.highest),
        ]
        for name, flow in self.flows.items():
            margin = add_up((flow.injection, own), (-flow.stored, shadow), const=-flow.cost)
            profit.append(best_margin(model, name, margin, 0.0, flow.most))
        return add_up(*profit)

    def quantities(self, solved: Solved) -> dict[str, xr.DataArray]:
        found = {name: solved.quantity(name) for name in (*self.flows, "storage_level")}
        # Where it neither loses nor costs anything, a solver may charge and discharge at once for no reason.
        charge, discharge = (self.flows[f"storage_{way}"] for way in ("charge", "discharge"))
        is_idle = (charge.stored + discharge.stored == 0) & (charge.cost + discharge.cost == 0)
        both = np.minimum(found["storage_charge"], found["storage_discharge"]) * is_idle
        found |= {name: found[name] - both for name in ("storage_charge", "storage_discharge")}
        return {name: self._over(each) for name, each in found.items()}

    def shadow_prices(self, solved: Solved, worth: np.ndarray) -> dict[str, xr.DataArray]:
        return {"water_value": self._over(-solved.shadow("storage_balance"))}

    def account(self, result: xr.Dataset, worth: np.ndarray) -> Account:
        output = result["storage_discharge"].values - result["storage_charge"].values
        cost = np.sum([result[name].values * flow.cost for name, flow in self.flows.items()], axis=(0, 2))
        return Account(list(map(str, self.names)), (worth[self.at] * output).sum(axis=1), cost, self.at)

    def trades(self, result: xr.Dataset) -> Trades:
        return self.trades_at(
            self.at, (result["storage_discharge"] - result["storage_charge"]).values, result
        )

    def supplying_at_most(self, program: Program, schedule: xr.Dataset, slack: float) -> Program:
        at = program.columns["storage_discharge"]
        return program.with_bounds(
            at, 0, np.minimum(program.upper[at], schedule["storage_discharge"].values + slack)
        )

    def marginal(self, result: xr.Dataset, step: int) -> Iterator[tuple[str, int]]:
        between_limits = np.zeros(len(self.names), bool)
        for name in ("storage_charge", "storage_discharge"):
            power = result[name].values[:, step]
            between_limits |= (power > CLOSE) & (power < self.flows[name].most[:, step] - CLOSE)
        yield from ((str(self.names[store]), self.at[store]) for store in np.flatnonzero(between_limits))

    def binding(self, result: xr.Dataset, step: int, zone: int) -> Iterator[Limit]:
        level = result["storage_level"].values[:, step]
        water_value = result["water_value"].values[:, step] if "water_value" in result else level * np.nan
        for bound, state in (("capacity", "full"), ("level_min", "empty"), ("target", "target")):
            for store in np.flatnonzero(np.abs(level - self.field(f"storage_{bound}")[:, step]) < CLOSE):
                yield Limit(str(self.names[store]), f"storage {state}", float(water_value[store]))

    def memory(self) -> StorageMemory:
        return StorageMemory(self.case)

    def problems(self) -> Iterator[Problem]:
        return self.levels.out_of_reach()
