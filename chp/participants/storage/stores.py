"""Pump storage, reservoirs and batteries: (A.7) and its dual (A.8).

Storage is convex, as in (A.7): it may charge and discharge in one step, which pays only at prices
low enough that wasting energy earns money. Prices, schedules and uplift all use this one rule.
"""

from collections.abc import Iterator

import numpy as np
import pandas as pd
import scipy.sparse as sp
import xarray as xr
from linopy import LinearExpression, Model

from chp.case import arrays
from chp.errors import Problem
from chp.model.abilities import CLOSE, BindingLimit
from chp.model.algebra import Terms, in_each_step, matrix_times, membership, over, sum_of, weighted_sum
from chp.model.dualising import best_margin
from chp.model.participant import PRICE, Accounts, BaseParticipant, Primal, Solved, in_own_place
from chp.model.priced_rows import ENERGY, reserve_product
from chp.participants.storage.levels import Levels, flows_of
from chp.participants.storage.memory import StorageMemory
from chp.participants.storage.reserve import HELD, StoredReserve
from chp.solver.program import Program


class Storage(BaseParticipant):
    kind = table = "storage"
    units_of_measure = {
        **dict.fromkeys(("storage_charge", "storage_discharge", "storage_spill", HELD), "MW"),
        "storage_level": "MWh",
        "water_value": PRICE,
    }
    exposed = ("storage_charge", "storage_discharge", "storage_spill", "storage_level")
    fixable: tuple[str, ...] = ("storage_charge", "storage_discharge")
    stocks = ("storage_level",)

    def __init__(self, case: xr.Dataset) -> None:
        super().__init__(case)
        self.at = arrays.positions(case, "storage_zone")
        self.flows, self.levels, self.reserve = flows_of(case), Levels(case), StoredReserve(case)
        self.reserves = tuple(map(reserve_product, self.reserve.names[self.reserve.sold]))
        if self.reserves:
            self.fixable += (HELD,)

    def axes_of(self, name: str) -> list[pd.Index]:
        return self.reserve.axes if name == HELD else super().axes_of(name)

    def primal(self, model: Model) -> Primal:
        """Add (A.7). The last step's level feeds the first only in a store that `wraps`."""
        levels, by_step = self.levels, self.by_step
        level = model.add_variables(by_step(levels.lowest), by_step(levels.highest), name="storage_level")
        flows = {
            name: model.add_variables(0, by_step(flow.most), name=name) for name, flow in self.flows.items()
        }
        kept = by_step(levels.carried) * level.roll(time=1)
        added = [by_step(flow.stored) * flows[name] for name, flow in self.flows.items()]
        model.add_constraints(
            level - sum_of([kept, *added]) == by_step(levels.gained), name="storage_balance"
        )

        output = flows["storage_discharge"] - flows["storage_charge"]
        costs = [weighted_sum(flow.cost, flows[name]) for name, flow in self.flows.items() if flow.cost.any()]
        if levels.end_value.any():
            costs.append(weighted_sum(-levels.worth, level, levels.end_value @ levels.initial))
        terms: dict[str, Terms] = {ENERGY: self.into_zones(output, self.at)}
        if self.reserves:
            held = self.reserve.add(model, output, level)
            costs.append(weighted_sum(self.reserve.cost, held))
            by_zone = in_each_step(membership(self.at, len(self.zone)), len(self.time))
            for name, product in zip(self.reserves, self.reserve.sold, strict=True):
                picking = sp.kron(by_zone, np.eye(len(self.reserve.names))[[product]])
                terms[name] = matrix_times(picking, held, self.zone, self.time)
        return Primal(terms, sum_of(costs) if costs else None)

    def written_dual(self, model: Model, worth: LinearExpression) -> LinearExpression:
        """Add (A.8). The shadow price of the balance is minus the water value."""
        levels, by_step = self.levels, self.by_step
        shadow = model.add_variables(coords=[self.members, self.time], name="storage_balance")
        holding = shadow - (by_step(levels.carried) * shadow).roll(time=-1)
        profit = (by_step(-levels.gained) * shadow).sum() - float(levels.end_value @ levels.initial)
        bounds = levels.lowest, levels.highest
        profit += best_margin(model, "storage_level", holding, by_step(-levels.worth), *bounds)
        for name, flow in self.flows.items():
            revenue = flow.injection * self.at_zones(worth, self.at) - by_step(flow.stored) * shadow
            profit += best_margin(model, name, revenue, by_step(flow.cost), 0, flow.most)
        return profit

    def quantities(self, solved: Solved) -> dict[str, xr.DataArray]:
        variables = {name: solved.quantity(name) for name in self.exposed}
        # Where it neither loses nor costs anything, a solver may charge and discharge at once for no reason.
        charge, discharge = (self.flows[f"storage_{way}"] for way in ("charge", "discharge"))
        is_idle = (
            (charge.stored + discharge.stored == 0)
            & (charge.cost + discharge.cost == 0)
            & (not self.has_terms)
        )
        both = np.minimum(variables["storage_charge"], variables["storage_discharge"]) * is_idle
        variables |= {name: variables[name] - both for name in ("storage_charge", "storage_discharge")}
        if self.reserves:
            variables[HELD] = solved.quantity(HELD)
        return {name: over(values, *self.axes_of(name)) for name, values in variables.items()}

    def shadow_prices(self, solved: Solved, worth: np.ndarray, result: xr.Dataset) -> dict[str, xr.DataArray]:
        return {"water_value": self.by_step(-solved.shadow("storage_balance"))}

    def accounts(self, result: xr.Dataset) -> Accounts:
        output = result["storage_discharge"].values - result["storage_charge"].values
        cost = np.sum([result[name].values * flow.cost for name, flow in self.flows.items()], axis=(0, 2))
        cost = cost - self.levels.end_value * (result["storage_level"].values[:, -1] - self.levels.initial)
        quantities = self.sales(self.at, output) | self.own_entries(result)
        if self.reserves:
            held = result[HELD].values
            cost = cost + (held * self.reserve.cost).sum(axis=(1, 2))
            for name, product in zip(self.reserves, self.reserve.sold, strict=True):
                quantities[name] = in_own_place(self.at, held[..., product], len(self.zone))
        return Accounts(list(map(str, self.members)), quantities, cost)

    def supplying_at_most(self, program: Program, schedule: xr.Dataset, slack: float) -> Program:
        for name in ("storage_discharge", HELD) if self.reserves else ("storage_discharge",):
            at = program.columns[name]
            program = program.with_bounds(at, 0, np.minimum(program.upper[at], schedule[name].values + slack))
        return program

    def marginal(self, result: xr.Dataset, step: int) -> Iterator[tuple[str, int]]:
        between_limits = np.zeros(len(self.members), bool)
        for name in ("storage_charge", "storage_discharge"):
            power = result[name].values[:, step]
            between_limits |= (power > CLOSE) & (power < self.flows[name].most[:, step] - CLOSE)
        yield from ((str(self.members[store]), self.at[store]) for store in np.flatnonzero(between_limits))

    def binding(self, result: xr.Dataset, step: int, zone: int) -> Iterator[BindingLimit]:
        level = result["storage_level"].values[:, step]
        water_value = result["water_value"].values[:, step] if "water_value" in result else level * np.nan
        for bound, state in (("capacity", "full"), ("level_min", "empty"), ("target", "target")):
            for store in np.flatnonzero(np.abs(level - self.field(f"storage_{bound}")[:, step]) < CLOSE):
                yield BindingLimit(str(self.members[store]), f"storage {state}", float(water_value[store]))

    def memory(self) -> StorageMemory:
        return StorageMemory(self.case)

    def problems(self) -> Iterator[Problem]:
        return self.levels.out_of_reach()
