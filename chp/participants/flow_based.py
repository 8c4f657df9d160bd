"""Flow-based regions: (A.3) and its dual (A.4), with the rows of the intuitive patch."""

from collections.abc import Iterator
from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from linopy import LinearExpression, Model, Variable

from chp.case import arrays
from chp.errors import Problem
from chp.model.abilities import BindingLimit, priced_limits
from chp.model.algebra import Terms, in_each_step, matrix_times, membership, over, strict, weighted_sum
from chp.model.dualising import best_margin
from chp.model.matrices import program_of
from chp.model.participant import PRICE, Accounts, BaseParticipant, Primal, Solved, in_own_place
from chp.model.priced_rows import ENERGY
from chp.participants.grid.limits import OVERLOAD_NOISE
from chp.solver.highs import LiveModel
from chp.solver.program import pick


class FlowBased(BaseParticipant):
    """`patched[branch, time]` marks the rows that count only the exchanges which load the branch."""

    kind = "region"
    is_network = True
    units_of_measure = {"region_position": "MW", "branch_flow": "MW", "branch_congestion_price": PRICE}

    def __init__(self, case: xr.Dataset, patched: np.ndarray | None = None) -> None:
        super().__init__(case)
        self._read_regions()
        self._read_branches()
        self._read_exchanges()
        self._apply_patch(self.present & (False if patched is None else patched))

    def _read_regions(self) -> None:
        """Read the regions. `inside` has the positions of the zones in any, and `member` their labels."""
        region = self.field("zone_region")
        self.inside = np.flatnonzero(region != "")
        self.member = self.zone[self.inside].rename("member")
        names, self.region_of = np.unique(region[self.inside], return_inverse=True)
        self.region = pd.Index(names, name="region")
        self.regions = membership(self.region_of, len(names))

    def _read_branches(self) -> None:
        self.branch = arrays.labels(self.case, "branch")
        self.ram, self.ptdf = self.field("branch_ram"), self.field("branch_ptdf")[:, self.inside]
        self.present = np.isfinite(self.ram) & self.ptdf.any(axis=1)
        self.branch_region = self.region_of[self.ptdf.any(axis=2).argmax(axis=1)]

    def _read_exchanges(self) -> None:
        """List the exchanges, one for each way over a border. `exports` sums them to net positions."""
        self.exporter, self.importer = self._borders()
        self.exchange = pd.RangeIndex(len(self.exporter), name="exchange")
        members = len(self.member)
        self.exports = membership(self.exporter, members) - membership(self.importer, members)

    def _apply_patch(self, patched: np.ndarray) -> None:
        """Set the patched rows' factors, and where net positions are `split` into exchanges.

        They are split only in the regions and steps with a patched row.
        """
        self.patched = patched
        self.split = (membership(self.branch_region, len(self.region)) @ patched > 0)[self.region_of]
        self.factors = self.ptdf * ~patched[:, None]
        loading = (self.ptdf[:, self.exporter] - self.ptdf[:, self.importer]).clip(0)
        self.patched_factors = loading * patched[:, None]

    def _borders(self) -> tuple[np.ndarray, np.ndarray]:
        sides = (arrays.positions(self.case, f"border_{side}") for side in ("from", "to"))
        pairs = list(zip(*(np.searchsorted(self.inside, side) for side in sides), strict=True))
        for region in set(range(len(self.region))) - {self.region_of[one] for one, _ in pairs}:
            pairs += combinations(np.flatnonzero(self.region_of == region), 2)
        one, other = np.array(pairs, dtype=int).reshape(-1, 2).T
        return np.concatenate([one, other]), np.concatenate([other, one])

    def _by_branch(self, values: np.ndarray) -> xr.DataArray:
        return over(values, self.branch, self.time)

    def _times(self, matrix: Any, terms: Terms, onto: pd.Index) -> LinearExpression:
        """Multiply by a matrix between members, which is the same in each step."""
        return matrix_times(in_each_step(matrix, len(self.time)), terms, onto, self.time)

    def _positions(self, model: Model) -> tuple[Variable, LinearExpression]:
        """Add net positions that sum to 0. Return them, and the flow that they put on each branch."""
        position = model.add_variables(coords=[self.member, self.time], name="net_position")
        model.add_constraints(self._times(self.regions, position, self.region) == 0, name="region_balance")
        flow = (over(self.factors, self.branch, self.member, self.time) * position).sum("member")
        if self.patched.any():
            wanted = over(self.split[self.exporter], self.exchange, self.time)
            exchange = model.add_variables(0, coords=wanted.coords, name="exchange", mask=wanted)
            exports, split = (
                self._times(self.exports, exchange, self.member),
                over(self.split, self.member, self.time),
            )
            model.add_constraints(position - exports == 0, name="exchange_balance", mask=split)
            loading = over(self.patched_factors, self.branch, self.exchange, self.time)
            flow += (loading * exchange.fillna(0)).sum("exchange")
        return position, flow

    def _limit(self, model: Model, flow: LinearExpression) -> None:
        if self.present.any():
            margin = self._by_branch(np.where(self.present, self.ram, 0))
            model.add_constraints(flow <= margin, name="branch_limit", mask=self._by_branch(self.present))

    def primal(self, model: Model) -> Primal:
        """Add (A.3)."""
        position, flow = self._positions(model)
        self._limit(model, flow)
        return Primal({ENERGY: -self.into_zones(position, self.inside)})

    def written_dual(self, model: Model, worth: LinearExpression) -> LinearExpression:
        """Add (A.4), with the patched rows."""
        hub = model.add_variables(coords=[self.region, self.time], name="region_balance")
        member_worth = self.at_zones(worth, self.inside, self.member)
        margin = self._times(self.regions.T, hub, self.member) - member_worth
        profit = 0 * hub.sum()
        if self.present.any():
            present = self._by_branch(self.present)
            limit = model.add_variables(upper=0, coords=present.coords, name="branch_limit", mask=present)
            factors = over(self.factors, self.branch, self.member, self.time)
            margin += (factors * limit.fillna(0)).sum("branch")
            profit = weighted_sum(np.where(self.present, -self.ram, 0), limit)
        if self.patched.any():
            split = over(self.split, self.member, self.time)
            balance = model.add_variables(coords=split.coords, name="exchange_balance", mask=split)
            margin += balance.fillna(0)
            loading = over(self.patched_factors, self.branch, self.exchange, self.time)
            gain = (loading * limit.fillna(0)).sum("branch") - self._times(
                self.exports.T, balance, self.exchange
            )
            wanted = over(self.split[self.exporter], self.exchange, self.time)
            model.add_constraints(gain <= 0, name="exchange", mask=wanted)
        return profit + best_margin(model, "net_position", margin, 0, -np.inf, np.inf)

    def quantities(self, solved: Solved) -> dict[str, xr.DataArray]:
        position = solved.quantity("net_position")
        spread = membership(self.inside, len(self.zone)) @ position
        variables = {"region_position": over(spread, self.zone, self.time)}
        if len(self.branch):
            flow = np.where(self.present, (self.ptdf * position).sum(axis=1), np.nan)
            variables["branch_flow"] = self._by_branch(flow)
        if self.patched.any():
            variables["patched"] = self._by_branch(self.patched)
        return variables

    def shadow_prices(self, solved: Solved, worth: np.ndarray, result: xr.Dataset) -> dict[str, xr.DataArray]:
        if not len(self.branch):
            return {}
        shadow = -solved.shadow("branch_limit") / self.hours if self.present.any() else 0.0
        return {"branch_congestion_price": self._by_branch(np.where(self.present, shadow, np.nan))}

    def binding(self, result: xr.Dataset, step: int, zone: int) -> Iterator[BindingLimit]:
        return priced_limits(result, "branch_congestion_price", "branch", step)

    def accounts(self, result: xr.Dataset) -> Accounts:
        imports = in_own_place(self.inside, -result["region_position"].values[self.inside], len(self.zone))
        return Accounts(list(self.region), {ENERGY: self.regions @ imports}, np.zeros(len(self.region)))

    def problems(self) -> Iterator[Problem]:
        """Yield the regions and steps whose flow-based domain is empty.

        Zero positions meet every margin that is not negative. Otherwise an LP finds the least overload.
        """
        if not (self.present & (self.ram < 0)).any():
            return
        with strict():
            model = Model()
            overload = model.add_variables(0, coords=[self.region, self.time], name="overload")
            branch_overload = self._times(
                membership(self.branch_region, len(self.region)).T, overload, self.branch
            )
            self._limit(model, self._positions(model)[1] - branch_overload)
            model.add_objective(overload.sum())
        program = program_of(model)
        excess = pick(
            LiveModel(program).solve().require("the flow-based domain").x, program.columns["overload"]
        )
        for region, step in np.argwhere(excess > OVERLOAD_NOISE):
            yield Problem(
                f"the {'patched ' if self.patched[:, step].any() else ''}flow-based domain is empty: "
                f"no net positions come within {excess[region, step]:.6g} MW of every margin",
                "branch_ram",
                {"region": self.region[region], "time": arrays.local_time(self.case)[step]},
            )
