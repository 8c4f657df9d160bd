"""The commitment model in a solver's hands, and the reading of its solutions."""

from dataclasses import replace

import numpy as np
import scipy.sparse as sp
import xarray as xr

from chp.budget import Budget
from chp.market import results
from chp.methods.start import merit_order_prices, typical_price
from chp.model.algebra import membership
from chp.model.commitment import build_commitment
from chp.model.formulation import UnitFormulation
from chp.model.highs import LiveModel, Solution
from chp.model.market import Market
from chp.model.participants.base import Solved
from chp.model.participants.generators import ConvexGenerators
from chp.model.program import Affine, Program, pick


class Dispatch:
    """`program` is the commitment model with its costs in units of `money`."""

    def __init__(self, market: Market, formulation: UnitFormulation | None = None) -> None:
        self.market = market
        built = build_commitment(market, formulation)
        self.model, program = built.model, Program.of(built.model)
        self.money: float = 2.0 ** round(np.log2(typical_price(market, merit_order_prices(market)) / 30))
        constant = float(program.lower[program.columns["constant"]])
        cost = program.cost / self.money
        cost[program.columns["constant"]] = 0
        self.program = replace(program, cost=cost, offset=constant / self.money)
        self.on_at = program.columns.get("commitment", np.zeros((0, len(market.time)), int))
        self.price_rows = market.join(
            program.rows["energy_balance"], program.rows.get("requirement", np.zeros(0, int))
        )
        nothing = Affine(sp.csr_array((0, len(cost))), np.zeros(self.on_at.shape))
        self.sold, self.unit_cost = [nothing] * market.products, nothing
        if built.units:
            self.sold = [
                program.affine(each) for each in (built.units.power, *built.units.reserves)[: market.products]
            ]
            self.unit_cost = program.affine(built.units.cost)

    def currency(self, objective: float) -> float:
        return float(objective * self.money)

    def convex_terms(self) -> tuple[Affine, Affine]:
        """Output and cost of the convex generators, over (generator, time)."""
        convex = self.market.participants[0]
        assert isinstance(convex, ConvexGenerators)
        steps, columns = len(self.market.time), self.program.columns["convex_power"].ravel()
        summed = sp.kron(membership(convex.owner, len(convex.names)), sp.eye_array(steps), format="csr")
        picked = membership(columns, len(self.program.cost)).T
        cost = sp.csr_array(summed * convex.slope.ravel() @ picked)
        return Affine(sp.csr_array(summed @ picked), convex.units.power_min), Affine(
            cost, convex.units.base_cost
        )

    def fixed(
        self, on: np.ndarray, free: np.ndarray | bool = False, program: Program | None = None
    ) -> Program:
        """The program with each unit's commitment held at `on`, except where it is `free`."""
        program = program or self.program
        held = ~np.broadcast_to(free, on.shape)
        lower, upper = program.lower.copy(), program.upper.copy()
        lower[self.on_at[held]] = upper[self.on_at[held]] = on[held]
        return replace(program, lower=lower, upper=upper)

    def keeping_off(self, on: np.ndarray) -> Program:
        """The model treats a generator whose commitment is free as always on. A user's "off" still holds."""
        market, program = self.market, self.program
        sales = [(market.unit_at, each) for each in self.sold[:3]]
        if len(market.convex_at):
            sales.append((market.convex_at, self.convex_terms()[0]))
        for at, sold in sales:
            off = np.flatnonzero(~on[at] & market.indifferent[at, None])
            program = program.with_rows(sold.matrix[off], np.zeros(len(off)), 0.0)
        return program

    def complete(self, on: np.ndarray, program: Program | None = None) -> Solution:
        """The best dispatch of a commitment, as an LP with its duals."""
        program = self.fixed(on, program=program)
        # Only a dented curve or a user's rows leave a choice that the commitment does not settle.
        if self.market.units.dented().any() or self.market.constraints:
            whole = LiveModel(program, mip_rel_gap=1e-9).solve()
            if not whole.found:
                return whole
            lower, upper = (
                np.where(program.integer, whole.x.round(), end) for end in (program.lower, program.upper)
            )
            program = replace(program, lower=lower, upper=upper)
        return self.solve_lp(program)

    def solve_lp(self, program: Program, budget: Budget | None = None) -> Solution:
        return LiveModel(program.relaxed()).solve(budget)

    def commitment(self, x: np.ndarray) -> np.ndarray:
        return x[self.on_at] > 0.5

    def solved(self, x: np.ndarray, row_dual: np.ndarray) -> Solved:
        return Solved(
            quantity=lambda name: pick(x, self.program.columns[name]) + 0.0,
            shadow=lambda name: pick(row_dual, self.program.rows[name]) * self.money,
        )

    def prices(self, row_dual: np.ndarray) -> np.ndarray:
        per_hour = (
            row_dual[self.price_rows].reshape(-1, len(self.market.time)) * self.money / self.market.hours
        )
        return np.clip(per_hour.ravel(), *self.market.price_bounds)

    def quantities(self, x: np.ndarray, *, whole: bool) -> xr.Dataset:
        """Who does what. Unless `whole`, commitment may be a fraction."""
        market, solved = self.market, self.solved(x, np.zeros(0))
        on = self.commitment(x).astype(np.int8) if whole else x[self.on_at].clip(0, 1)
        sold = np.stack([each(x) for each in self.sold], axis=1)
        sold[:, :3] *= on[:, None] > 0
        short = solved.quantity("reserve_short") if len(market.requirement) else np.zeros(0)
        result = results.quantities(
            market, solved, on, sold, market.join(solved.quantity("shed") - solved.quantity("spilled"), short)
        )
        # A fraction of a unit burns that fraction of the fuel, at the output that it has while on.
        share, power = result["commitment"].values, result["power"].values
        while_on = np.divide(power, share, out=np.zeros(power.shape), where=share > 0)
        return result.assign(
            results.fuel_use(market, np.arange(len(share)), share, while_on, np.ones(len(share)))
        )
