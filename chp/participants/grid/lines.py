"""A nodal DC network: flows that obey Kirchhoff's voltage law around each cycle, within their limits."""

import copy
from collections.abc import Iterator
from functools import cached_property

import numpy as np
import pandas as pd
import scipy.sparse as sp
import xarray as xr
from linopy import LinearExpression, Model

from chp.case import arrays
from chp.errors import Problem
from chp.model.algebra import add_rows, add_up, flat_product, membership, over, product, total
from chp.model.participant import CLOSE, PRICE, Account, Limit, Participant, Primal, Solved, best_margin
from chp.participants.grid import limit_table
from chp.participants.grid.grid import Grid
from chp.participants.grid.limits import Limits
from chp.participants.grid.rent import best_rent, steps_without_flows


class Lines(Participant):
    """Its models have a row for each of its `limits`: all of the grid's, unless it is `watching` some."""

    kind, table = "network", "line"
    is_network = True
    units_of_measure = {
        **dict.fromkeys(("line_flow", "line_overload", "limit_flow", "limit_capacity"), "MW"),
        **dict.fromkeys(("line_congestion_price", "energy_component", "congestion_component"), PRICE),
        "limit_price": PRICE,
    }

    def __init__(self, case: xr.Dataset) -> None:
        super().__init__(case)
        self.names, self.grid = arrays.labels(case, "line"), Grid(case)
        self.incidence = -self.grid.topologies[0].bus_incidence

    @cached_property
    def limits(self) -> Limits:
        return self.grid.all_limits()

    def watching(self, limits: Limits) -> "Lines":
        other = copy.copy(self)
        vars(other).pop("own_program", None)
        other.limits = limits
        return other

    def _over(self, values: np.ndarray) -> xr.DataArray:
        return over(values, self.names, self.time)

    def _voltage_law(self) -> tuple[sp.csr_array, np.ndarray, xr.DataArray]:
        """Rows over the flows, their sides by (cycle, time), and where a topology has such a cycle."""
        grid, steps, entries = self.grid, len(self.time), []
        for topology, at in zip(grid.topologies, grid.steps_of, strict=True):
            law = topology.voltage_law.tocoo()
            row, column = (each.astype(int)[:, None] * steps + at for each in (law.row, law.col))
            entries.append((law.data.repeat(len(at)), row.ravel(), column.ravel()))
        factor, row, column = map(np.concatenate, zip(*entries, strict=True))
        cycle = pd.RangeIndex(row.max(initial=-1) // steps + 1, name="cycle")
        rows = sp.csr_array((factor, (row, column)), shape=(len(cycle) * steps, grid.capacity.size))
        closed = over(np.diff(rows.indptr).reshape(-1, steps) > 0, cycle, self.time)
        return rows, (rows @ grid.loop_flows.ravel()).reshape(-1, steps), closed

    def _limit_rows(self) -> tuple[pd.Index, sp.csr_array, sp.csr_array]:
        """The limits' axis, and their rows over the flows and over the overloads."""
        grid, limits = self.grid, self.limits
        overloads = membership(grid.overload_at(limits), grid.capacity.size).T
        return pd.RangeIndex(len(limits), name="limit"), grid.rows(limits), sp.csr_array(overloads)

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
        most = self._over(np.where(self.grid.in_service, np.inf, 0))
        flow = model.add_variables(-most, most, name="line_flow")
        law, driven, closed = self._voltage_law()
        if closed.size:
            drop = flat_product(law, flow, *closed.indexes.values())
            add_rows(model, "voltage_law", add_up(drop, const=-driven), "=", closed.values)
        (limit, on_flows, on_overloads), cost = self._limit_rows(), total(flow, 0.0)
        loading = [flat_product(on_flows, flow, limit)] if len(limit) else []
        if self._may_overload.any():
            soft = self._over(self._may_overload)
            overload = model.add_variables(0, coords=soft.coords, name="line_overload", mask=soft)
            loading += [flat_product(-on_overloads, overload, limit)] if len(limit) else []
            cost = total(overload, self._overload_cost)
        if len(limit):
            add_rows(model, "line_limit", add_up(*loading, const=-self.grid.capacity_of(self.limits)), "<=")
        return Primal(product(self.incidence, flow, self.zone), cost)

    def dual(self, model: Model, worth: LinearExpression) -> LinearExpression:
        margin, profit = [product(self.incidence.T, worth, self.names)], []
        law, driven, closed = self._voltage_law()
        if closed.size:
            loop = model.add_variables(coords=closed.coords, name="voltage_law", mask=closed)
            margin.append(flat_product(law.T, loop, self.names, self.time))
            profit.append(total(loop, -driven))
        limit, on_flows, on_overloads = self._limit_rows()
        if len(limit):
            shadow = model.add_variables(upper=0, coords=[limit], name="line_limit")
            margin.append(flat_product(on_flows.T, shadow, self.names, self.time))
            profit.append(total(shadow, -self.grid.capacity_of(self.limits)))
            if (
                soft := self._may_overload & (on_overloads.sum(axis=0) > 0).reshape(-1, len(self.time))
            ).any():
                saved = flat_product(-on_overloads.T, shadow, self.names, self.time)
                add_rows(model, "line_overload", add_up(saved, const=-self._overload_cost), "<=", soft)
        most = np.where(self.grid.in_service, np.inf, 0)
        return add_up(*profit, best_margin(model, "line_flow", add_up(*margin), -most, most))

    def priced_limits(self, solved: Solved) -> Limits:
        """The limits that bind in a solution: as its solver found them, or else from the model's rows."""
        if solved.limits is not None:
            return solved.limits.binding()
        limits = self.limits
        return (
            limits.priced(-solved.shadow("line_limit") / self.hours[limits.step]).binding()
            if len(limits)
            else limits
        )

    def quantities(self, solved: Solved) -> dict[str, xr.DataArray]:
        flows = solved.quantity("line_flow")
        if not self._may_overload.any():
            return {"line_flow": self._over(flows)}
        overloads = self.grid.overloads(self.grid.screen(flows)) * self._may_overload
        return {"line_flow": self._over(flows), "line_overload": self._over(overloads)}

    def shadow_prices(self, solved: Solved, worth: np.ndarray) -> dict[str, xr.DataArray]:
        limits, prices = self.priced_limits(solved), worth / self.hours
        by_line = np.zeros(self.grid.capacity.shape)
        np.add.at(by_line, (limits.line, limits.step), limits.sign * limits.price)
        energy = self._energy_component(prices)
        return {
            "line_congestion_price": self._over(by_line),
            "energy_component": over(energy, self.zone, self.time),
            "congestion_component": over(prices - energy, self.zone, self.time),
        }

    def _energy_component(self, prices: np.ndarray) -> np.ndarray:
        """The mean price of each island's load, or of its buses if it has none."""
        grid, load = self.grid, self.field("demand").clip(0)
        weight = np.where(grid.of_island(grid.by_island(load)) > 0, load, 1.0)
        at_reference = grid.of_island(prices)
        above, weight = (
            grid.of_island(grid.by_island(each)) for each in (weight * (prices - at_reference), weight)
        )
        return at_reference + above / weight

    def best_profit(self, worth: np.ndarray, near: xr.Dataset | None) -> np.ndarray | None:
        flows = near["line_flow"].values if near is not None and "line_flow" in near else None
        return np.array([best_rent(self.grid, worth, flows, limit_table.limits_in(self.grid, near)).sum()])

    def problems(self) -> Iterator[Problem]:
        text = "with these shifts, no injections keep all lines within their limits (MW)"
        for step in steps_without_flows(self.grid):
            yield Problem(text, "line_phase_shift", {"time": arrays.local_time(self.case)[step]})

    def binding(self, result: xr.Dataset, step: int, zone: int) -> Iterator[Limit]:
        """Those that move the zone's price most come first."""
        limits = limit_table.limits_in(self.grid, result)
        least = CLOSE * np.abs(result["energy_price"].values[:, step]).max()
        limits = limits.take((limits.step == step) & (limits.price > least))
        factors, island = self.grid.shift_factors(limits), self.grid.reference[:, step]
        load = self.field("demand")[:, step].clip(0) * (island == island[zone])
        weight = load if load.any() else island == island[zone]
        effect = -limits.price * (factors[:, zone] - factors @ weight / weight.sum())
        for at in np.argsort(-np.abs(effect), kind="stable"):
            name, outage = self.names[limits.line[at]], limits.outage[at]
            after = f" after the loss of {self.names[outage]}" if outage >= 0 else ""
            yield Limit(f"{name}{after}", "line", limits.sign[at] * limits.price[at], effect[at])

    def may_earn_without_limit(self) -> bool:
        grid = self.grid
        return bool((grid.in_service & (np.isinf(grid.capacity) | np.isfinite(grid.overload_price))).any())

    def net_export(self, result: xr.Dataset) -> np.ndarray:
        return self.grid.exports(result["line_flow"].values)

    def account(self, result: xr.Dataset, worth: np.ndarray) -> Account:
        rent = -(worth * self.net_export(result)).sum()
        cost = (
            (self._overload_cost * result["line_overload"].values).sum() if self._may_overload.any() else 0.0
        )
        return Account(["lines"], np.array([rent]), np.array([cost]))
