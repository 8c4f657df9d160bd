"""The commitment model as a solver's matrices, with the way from columns and rows back to the market."""

from dataclasses import replace
from typing import Any

import numpy as np
import scipy.sparse as sp

from chp.model.algebra import membership
from chp.model.commitment import build_commitment
from chp.model.formulation import UnitFormulation
from chp.model.formulation.unit_model import UnitTerms
from chp.model.market import Market
from chp.model.matrices import affine_of, program_of
from chp.model.participant import Solved
from chp.model.rough_prices import merit_order_prices, typical_price
from chp.participants.generators import ConvexGenerators
from chp.participants.grid.limits import Limits
from chp.participants.grid.live import GridSolution
from chp.participants.grid.secure import SecureModel, Watchlist, without_flows
from chp.solver.highs import LiveModel, Solution
from chp.solver.program import Affine, Program, pick


class CommitmentProgram:
    """`program` is the linopy `model` with its costs in units of `money`, in which a price is about 30.

    `on_at` holds the commitment's columns by (unit, time), and `price_rows` the rows whose multipliers
    are a price vector. `sold[product]` and `unit_cost` are functions of a solution, by (unit, time).

    A grid's limits are left out, and `solver` adds those that bind. Only `with_limits` does the program hold
    the market's own, so that any solver can take it.
    """

    def __init__(
        self, market: Market, formulation: UnitFormulation | None = None, *, with_limits: bool = False
    ) -> None:
        built = build_commitment(market if with_limits else market.watching(Limits.none()), formulation)
        self.grid = market.lines.grid if market.lines and not with_limits else None
        self.watchlist = Watchlist()
        self.market, self.model = market, built.model
        self.money: float = 2.0 ** round(np.log2(typical_price(market, merit_order_prices(market)) / 30))
        self.program = _in_units_of(self.money, program_of(built.model))
        self._locate(built.units)

    def _locate(self, units: UnitTerms | None) -> None:
        market, program = self.market, self.program
        self.on_at = program.columns.get("commitment", np.zeros((0, len(market.time)), int))
        self.price_rows = market.join(
            program.rows["energy_balance"], program.rows.get("requirement", np.zeros(0, int))
        )
        self._has_switches = units is not None and units.startup is not None
        if units:
            products = (units.power, *units.reserves)[: market.products]
            self.sold = [affine_of(each, program) for each in products]
            self.unit_cost = affine_of(units.cost, program)
        else:
            nothing = Affine(sp.csr_array((0, len(program.cost))), np.zeros(self.on_at.shape))
            self.sold, self.unit_cost = [nothing] * market.products, nothing

    def convex_terms(self) -> tuple[Affine, Affine]:
        """Output and cost of the convex generators, over (generator, time)."""
        convex = self.market.participants[0]
        assert isinstance(convex, ConvexGenerators)
        steps, columns = len(self.market.time), self.program.columns["convex_power"].ravel()
        summed = sp.kron(membership(convex.owner, len(convex.names)), sp.eye_array(steps), format="csr")
        picked = membership(columns, len(self.program.cost)).T
        power = Affine(sp.csr_array(summed @ picked), convex.units.power_min)
        cost = Affine(sp.csr_array(summed * convex.slope.ravel() @ picked), convex.units.base_cost)
        return power, cost

    def fixed(
        self, on: np.ndarray, free: np.ndarray | bool = False, program: Program | None = None
    ) -> Program:
        """The program with each unit's commitment held at `on`, except where it is `free`."""
        held = ~np.broadcast_to(free, on.shape)
        return (program or self.program).with_bounds(self.on_at[held], on[held], on[held])

    def with_commitment_fixed(self, on: np.ndarray, program: Program | None = None) -> Program:
        """The program with all of the commitment held at `on`, and with it the starts and stops."""
        program = self.fixed(on, program=program)
        if self._has_switches:
            switch = np.diff(on.astype(int), prepend=self.market.units.initial_on[:, None])
            for name, happens in (("startup", switch > 0), ("shutdown", switch < 0)):
                program = program.with_bounds(program.columns[name], happens, happens)
        return program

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

    def solver(
        self, program: Program, *, single_round: bool = False, **options: Any
    ) -> LiveModel | SecureModel:
        """For this model's program or one made from it. `options` are HiGHS's own."""
        if self.grid:
            return SecureModel(
                self.grid, program, self.money, self.watchlist, single_round=single_round, **options
            )
        return LiveModel(program, **options)

    def violation(self, x: np.ndarray) -> float:
        """How far a solution is from feasible, relatively, with the limits that the program leaves out."""
        if not self.grid:
            return self.program.violation(x)
        flows = x[self.program.columns["line_flow"]]
        hard = self.grid.overloads(self.grid.screen(flows))[np.isinf(self.grid.overload_price)]
        return max(self.program.violation(x), float(hard.max(initial=0) / (1 + np.abs(flows).max())))

    def dual_bound(self, optimum: Solution) -> float:
        """The bound on the program's cost that a solution's multipliers prove, in currency."""
        if not (self.grid and isinstance(optimum, GridSolution)):
            return self.currency(self.program.dual_bound(optimum.row_dual))
        rent = self.grid.rent_bound(optimum.limits).sum()
        return self.currency(without_flows(self.program).dual_bound(optimum.row_dual)) - float(rent)

    def with_limit_rows(self, program: Program, limits: Limits) -> Program:
        """A program of this model with rows for some of the limits that it leaves out."""
        assert self.grid
        grid, count = self.grid, len(program.cost)
        rows = grid.rows(limits) @ membership(program.columns["line_flow"].ravel(), count).T
        if "line_overload" in program.columns:
            at = program.columns["line_overload"].ravel()[grid.overload_at(limits)]
            rows = rows - (membership(at.clip(0), count) * (at >= 0)).T
        return program.with_rows(sp.csr_array(rows), np.full(len(limits), -np.inf), grid.capacity_of(limits))

    def currency(self, objective: float) -> float:
        return float(objective * self.money)

    def commitment(self, x: np.ndarray) -> np.ndarray:
        return x[self.on_at] > 0.5

    def solved(self, x: np.ndarray, priced: Solution | None = None) -> Solved:
        """A solution by the model's names, with the multipliers of one that is `priced`."""
        duals = priced.row_dual if priced else np.zeros(0)
        return Solved(
            quantity=lambda name: pick(x, self.program.columns[name]) + 0.0,
            shadow=lambda name: pick(duals, self.program.rows[name]) * self.money,
            limits=priced.limits if isinstance(priced, GridSolution) else None,
        )

    def unserved(self, x: np.ndarray) -> np.ndarray:
        """MW of load and reserve that are not met, laid out like prices. Spilled power counts below 0."""
        market, quantity = self.market, self.solved(x).quantity
        short = quantity("reserve_short") if len(market.requirement) else np.zeros(0)
        return market.join(quantity("shed") - quantity("spilled"), short)

    def prices(self, row_dual: np.ndarray) -> np.ndarray:
        per_step = row_dual[self.price_rows].reshape(-1, len(self.market.time)) * self.money
        return np.clip((per_step / self.market.hours).ravel(), *self.market.price_bounds)


def _in_units_of(money: float, program: Program) -> Program:
    """Scale the costs, and move the variable that carries the objective's constant to the offset."""
    carrier = program.columns["constant"]
    cost = program.cost / money
    cost[carrier] = 0
    return replace(program, cost=cost, offset=float(program.lower[carrier]) / money)
