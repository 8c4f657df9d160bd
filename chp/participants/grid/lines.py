"""A nodal DC network: flows that obey Kirchhoff's voltage law around each cycle, within their limits."""

import copy
from collections.abc import Iterator
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import scipy.sparse as sp
import xarray as xr
from linopy import Model

from chp.case import arrays
from chp.errors import Problem
from chp.model.abilities import CLOSE, BindingLimit
from chp.model.algebra import in_each_step, matrix_times, membership, over, weighted_sum
from chp.model.participant import PRICE, Accounts, BaseParticipant, Primal, Solved
from chp.model.priced_rows import ENERGY
from chp.participants.grid import limit_table
from chp.participants.grid.grid import Grid
from chp.participants.grid.limits import Limits
from chp.participants.grid.rent import best_rent, steps_without_flows
from chp.solver.budget import Budget


class Lines(BaseParticipant):
    """Its models have a row for each of its `limits`: all of the grid's, unless it is `watching` some."""

    kind, table = "network", "line"
    is_network = True
    units_of_measure = {
        **dict.fromkeys(("line_flow", "line_overload", "limit_flow", "limit_capacity"), "MW"),
        **dict.fromkeys(("line_congestion_price", "energy_component", "congestion_component"), PRICE),
        "limit_price": PRICE,
    }

    exposed = ("line_flow",)

    def __init__(self, case: xr.Dataset) -> None:
        super().__init__(case)
        self.grid = Grid(case)
        self.incidence = -self.grid.topologies[0].bus_incidence

    @cached_property
    def limits(self) -> Limits:
        return self.grid.all_limits()

    def watching(self, limits: Limits) -> "Lines":
        other = copy.copy(self)
        vars(other).pop("own", None)
        other.limits = limits
        return other

    def _voltage_law(self) -> tuple[sp.csr_array, np.ndarray, xr.DataArray]:
        """Return the voltage law's rows over the flows, their right-hand sides, and a mask.

        The last two are by (cycle, time). The mask is true where the step's topology has such a cycle.
        """
        grid, steps, entries = self.grid, len(self.time), []
        for topology, at in zip(grid.topologies, grid.steps_of, strict=True):
            law = topology.voltage_law.tocoo()
            row, column = (index.astype(int)[:, None] * steps + at for index in (law.row, law.col))
            entries.append((law.data.repeat(len(at)), row.ravel(), column.ravel()))
        factor, row, column = map(np.concatenate, zip(*entries, strict=True))
        cycle = pd.RangeIndex(row.max(initial=-1) // steps + 1, name="cycle")
        rows = sp.csr_array((factor, (row, column)), shape=(len(cycle) * steps, grid.capacity.size))
        closed = over(np.diff(rows.indptr).reshape(-1, steps) > 0, cycle, self.time)
        return rows, (rows @ grid.loop_flows.ravel()).reshape(-1, steps), closed

    @cached_property
    def _may_overload(self) -> np.ndarray:
        grid = self.grid
        return np.isfinite(grid.overload_price) & np.isfinite(
            np.minimum(grid.capacity, grid.emergency_capacity)
        )

    @cached_property
    def _overload_cost(self) -> np.ndarray:
        return np.where(self._may_overload, self.grid.overload_price * self.hours, 0.0)

    def primal(self, model: Model) -> Primal:
        most = self.by_step(np.where(self.grid.in_service, np.inf, 0))
        flow = model.add_variables(-most, most, name="line_flow")
        law, driven, closed = self._voltage_law()
        if closed.size:
            drop = matrix_times(law, flow, *closed.indexes.values())
            model.add_constraints(drop == closed.copy(data=driven), name="voltage_law", mask=closed)

        grid, limits, cost = self.grid, self.limits, None
        variables, on_variables = [flow], [grid.rows(limits)]
        if self._may_overload.any():
            soft = self.by_step(self._may_overload)
            variables.append(model.add_variables(0, coords=soft.coords, name="line_overload", mask=soft))
            on_variables.append(-membership(grid.overload_at(limits), grid.capacity.size).T)
            cost = weighted_sum(self._overload_cost, variables[1])
        if len(limits):
            limit = pd.RangeIndex(len(limits), name="limit")
            flow_less_overload = matrix_times(sp.hstack(on_variables), variables, limit)
            model.add_constraints(
                flow_less_overload <= over(grid.capacity_of(limits), limit), name="line_limit"
            )
        imports = matrix_times(in_each_step(self.incidence, len(self.time)), flow, self.zone, self.time)
        return Primal({ENERGY: imports}, cost)

    def priced_limits(self, solved: Solved) -> Limits:
        """Return the limits that bind in a solution: as its solver found them, or from the model's rows."""
        if solved.limits is not None:
            return solved.limits.binding()
        limits = self.limits
        if not len(limits):
            return limits
        return limits.priced(-solved.shadow("line_limit") / self.hours[limits.step]).binding()

    def quantities(self, solved: Solved) -> dict[str, xr.DataArray]:
        flows = solved.quantity("line_flow")
        if not self._may_overload.any():
            return {"line_flow": self.by_step(flows)}
        overloads = self.grid.overloads(self.grid.screen(flows)) * self._may_overload
        return {"line_flow": self.by_step(flows), "line_overload": self.by_step(overloads)}

    def shadow_prices(self, solved: Solved, worth: np.ndarray, result: xr.Dataset) -> dict[str, Any]:
        limits, prices = self.priced_limits(solved), worth / self.hours
        by_line = np.zeros(self.grid.capacity.shape)
        np.add.at(by_line, (limits.line, limits.step), limits.sign * limits.price)
        energy = self._energy_component(prices)
        return {
            "line_congestion_price": self.by_step(by_line),
            "energy_component": over(energy, self.zone, self.time),
            "congestion_component": over(prices - energy, self.zone, self.time),
            **limit_table.limit_variables(self.grid, limits, result["line_flow"].values),
        }

    def _energy_component(self, prices: np.ndarray) -> np.ndarray:
        """Return each island's load-weighted mean price, or the plain mean if it has no load, by bus."""
        grid, load = self.grid, self.field("demand").clip(0)
        weight = np.where(grid.of_island(grid.by_island(load)) > 0, load, 1.0)
        at_reference = grid.of_island(prices)
        above, weight = (
            grid.of_island(grid.by_island(values)) for values in (weight * (prices - at_reference), weight)
        )
        return at_reference + above / weight

    def best_profit(self, worth: dict[str, np.ndarray], near: xr.Dataset | None) -> np.ndarray:
        flows = near["line_flow"].values if near is not None and "line_flow" in near else None
        return np.array([self.best_rent(worth, flows, limit_table.limits_in(self.grid, near))])

    def best_rent(
        self,
        worth: dict[str, np.ndarray],
        flows: np.ndarray | None,
        limits: Limits,
        budget: Budget | None = None,
    ) -> float:
        """Return the most rent that secure flows can earn. The `flows` and priced `limits` are only hints."""
        at_buses = worth[ENERGY]
        if self.has_terms:
            # A flow is its shift factors times the injections, plus what the phase shifts drive round.
            at_buses = at_buses - self.grid.on_injections(sp.csr_array(worth["line_flow"][None])).toarray()[0]
        rent = best_rent(self.grid, at_buses.reshape(len(self.zone), -1), flows, limits, budget)
        return float(rent.sum()) + self.worth_of_loop_flows(worth)

    def overstated_rent(
        self, worth: dict[str, np.ndarray], flows: np.ndarray, limits: Limits, budget: Budget | None = None
    ) -> float:
        """Return by how much these multipliers' bound on the rent exceeds the best rent: 0 at an optimum."""
        allowed = self.grid.rent_bound(limits).sum() + self.worth_of_loop_flows(worth)
        return float(allowed - self.best_rent(worth, flows, limits, budget))

    def worth_of_loop_flows(self, worth: dict[str, np.ndarray]) -> float:
        """Return what priced rows on `line_flow` pay for the loop flows that phase shifts cause."""
        return float(worth["line_flow"] @ self.grid.loop_flows.ravel()) if self.has_terms else 0.0

    def problems(self) -> Iterator[Problem]:
        text = "with these shifts, no injections keep all lines within their limits (MW)"
        for step in steps_without_flows(self.grid):
            yield Problem(text, "line_phase_shift", {"time": arrays.local_time(self.case)[step]})

    def binding(self, result: xr.Dataset, step: int, zone: int) -> Iterator[BindingLimit]:
        """Yield the limits that bind in a step, with those that move the zone's price most first."""
        limits = limit_table.limits_in(self.grid, result)
        least = CLOSE * np.abs(result["energy_price"].values[:, step]).max()
        limits = limits.take((limits.step == step) & (limits.price > least))
        effect = self.beyond_mean(-limits.price[:, None] * self.grid.shift_factors(limits), step, zone)
        for at in np.argsort(-np.abs(effect), kind="stable"):
            name, outage = self.members[limits.line[at]], limits.outage[at]
            after = f" after the loss of {self.members[outage]}" if outage >= 0 else ""
            yield BindingLimit(f"{name}{after}", "line", limits.sign[at] * limits.price[at], effect[at])

    def beyond_mean(self, by_bus: np.ndarray, step: int, zone: int) -> np.ndarray:
        """Return each price component at the bus `zone`, less its load-weighted mean over the island.

        `by_bus` is by (component, bus).
        """
        island = self.grid.reference[:, step]
        load = self.field("demand")[:, step].clip(0) * (island == island[zone])
        weight = load if load.any() else island == island[zone]
        return by_bus[:, zone] - by_bus @ weight / weight.sum()

    @property
    def may_earn_without_limit(self) -> bool:
        """Whether the rent may be unbounded: some line in service has no capacity, or may be overloaded."""
        grid = self.grid
        return bool((grid.in_service & (np.isinf(grid.capacity) | np.isfinite(grid.overload_price))).any())

    def accounts(self, result: xr.Dataset) -> Accounts:
        flows = result["line_flow"].values
        quantities = {ENERGY: -self.grid.exports(flows), "line_flow": flows}
        cost = 0.0
        if self._may_overload.any():
            cost = (self._overload_cost * result["line_overload"].values).sum()
        as_one = {name: sp.csr_array(values.reshape(1, -1)) for name, values in quantities.items()}
        return Accounts(["lines"], as_one, np.array([cost]))
