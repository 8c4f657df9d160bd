"""The commitment model as a solver's matrices, with maps from its columns and rows back to the market."""

import copy
from dataclasses import replace
from itertools import compress
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np
import scipy.sparse as sp

from chp.model.algebra import Terms, dims_of, membership
from chp.model.commitment import Commitment, build_commitment, quantities_of_units
from chp.model.formulation import UnitFormulation
from chp.model.formulation.unit_model import UnitTerms
from chp.model.market import Market
from chp.model.matrices import affine_of, program_of
from chp.model.participant import Solved
from chp.model.rough_prices import merit_order_prices, typical_price
from chp.participants.generators import ConvexGenerators
from chp.participants.grid.limits import Limits
from chp.participants.grid.live import GridSolution
from chp.participants.grid.secure import SecureModel, Watchlist, terms_of_flows, without_flows
from chp.solver.highs import LiveModel, Solution
from chp.solver.lazy import LazyModel
from chp.solver.program import Affine, Program, pick
from chp.solver.protocol import Solver
from chp.solver.reduced import ReducedModel

# The default model of each market, since every rule of a comparison starts from it.
_BUILT: WeakKeyDictionary[Market, tuple[Commitment, Program]] = WeakKeyDictionary()


class CommitmentProgram:
    """`program` is the linopy `model` with its costs in units of `money`, in which a price is about 30.

    `on_at` holds the commitment's columns by (unit, time), and `price_rows` the rows whose multipliers
    are a price vector. `amounts` has the units' quantities of `GeneratorTerms`, of which the products are
    `sold`. Those and `unit_cost` are functions of a solution, by (unit, time).

    A grid's limits are left out, and `solver` adds those that bind. Only `with_limits` does the program hold
    the market's own, so that any solver can take it.
    """

    def __init__(
        self, market: Market, formulation: UnitFormulation | None = None, *, with_limits: bool = False
    ) -> None:
        is_default = formulation is None and not with_limits
        if not is_default or (known := _BUILT.get(market)) is None:
            built = build_commitment(market if with_limits else market.watching(Limits.none()), formulation)
            known = built, program_of(built.model)
        built, program = _BUILT.setdefault(market, known) if is_default else known
        self.grid = market.lines.grid if market.lines and not with_limits else None
        self.watchlist = Watchlist()
        self.market, self.model = market, built.model
        self.money: float = 2.0 ** round(np.log2(typical_price(market, merit_order_prices(market)) / 30))
        self.program = _in_units_of(self.money, program)
        self._locate(built.units)
        lazy = [program.rows[name] for participant in market.participants for name in participant.lazy_rows]
        self._left_out = {row for rows in lazy for row in rows[rows >= 0].tolist()}

    def _locate(self, units: UnitTerms | None) -> None:
        market, program = self.market, self.program
        self.on_at = program.columns.get("commitment", np.zeros((0, len(market.time)), int))
        others = [program.rows[block.name_in_model] for block in market.rows]
        self.price_rows = market.vector(program.rows["energy_balance"], others)
        switches = (units.startup, units.shutdown) if units else (None, None)
        self.switch_at = [_columns_of(terms, program) for terms in switches]
        nothing = Affine(sp.csr_array((self.on_at.size, len(program.cost))), np.zeros(self.on_at.shape))
        quantities = quantities_of_units(market, units) if units else [None] * market.fleet_terms.shape[1]
        self.amounts = [nothing if terms is None else affine_of(terms, program) for terms in quantities]
        self.sold = self.amounts[: market.products]
        self.unit_cost = affine_of(units.cost, program) if units else nothing

    def for_another_thread(self) -> "CommitmentProgram":
        """Return a copy whose solvers keep their own record of the lazy rows that they have needed."""
        other = copy.copy(self)
        other.watchlist, other._left_out = replace(self.watchlist), set(self._left_out)
        return other

    def places_along(self, dim: str) -> np.ndarray:
        """Return each column's position along "time" or the units, or -1 if its variable lacks `dim`."""
        places = np.full(len(self.program.cost), -1)
        for name, at in self.program.columns.items():
            variable = self.model.variables[name]
            if dim in (dims := dims_of(variable)):
                axis = self.market.time if dim == "time" else self.market.unit_names
                place = axis.get_indexer(variable.labels.get_index(dim))
                along = np.empty(at.shape, int)
                np.moveaxis(along, dims.index(dim), -1)[:] = place
                places[at[at >= 0]] = along[at >= 0]
        return places

    def convex_terms(self) -> tuple[Affine, Affine]:
        """Return the convex generators' output and cost by (generator, time), as functions of a solution."""
        (convex,) = self.market.having(ConvexGenerators)
        return convex.output_and_cost(self.program)

    def fixed(
        self, on: np.ndarray, free: np.ndarray | bool = False, program: Program | None = None
    ) -> Program:
        """Return the program with each unit's commitment fixed at `on`, except where it is `free`."""
        held = ~np.broadcast_to(free, on.shape)
        return (program or self.program).with_bounds(self.on_at[held], on[held], on[held])

    def with_commitment_fixed(self, on: np.ndarray, program: Program | None = None) -> Program:
        """Return the program with the whole commitment fixed at `on`, and with it the starts and stops."""
        program = self.fixed(on, program=program)
        switch = np.diff(on.astype(int), prepend=self.market.units.initial_on[:, None])
        for at, happens in zip(self.switch_at, (switch > 0, switch < 0), strict=True):
            if at is not None:
                program = program.with_bounds(at, happens, happens)
        return program

    def keeping_off(self, on: np.ndarray) -> Program:
        """Return the program in which `indifferent` generators sell nothing where `on` has them off.

        The model treats them as always on, since their commitment is free, but a user's "off" must still
        hold.
        """
        market, program = self.market, self.program
        sales = [(market.unit_at, product) for product in compress(self.sold, market.while_on)]
        if len(market.convex_at):
            sales.append((market.convex_at, self.convex_terms()[0]))
        for at, sold in sales:
            off = np.flatnonzero(~on[at] & market.indifferent[at, None])
            program = program.with_rows(sold.matrix[off], np.zeros(len(off)), 0.0)
        return program

    def solver(
        self, program: Program, *, reduced: bool = False, single_round: bool = False, **options: Any
    ) -> Solver:
        """Return a solver for this model's program, or for one made from it. `options` are HiGHS's own.

        It pays to have a program with many fixed columns `reduced`. Its bounds must then stay as they are.
        """
        if self.market.offers and not self.on_at.size and not program.integer.any():
            # Presolve compares a step's tranches with each other, and finds nothing that the simplex needs.
            options = {"presolve": "off"} | options

        def solver_of(rows: Program) -> Solver:
            if self.grid:
                return SecureModel(
                    self.grid,
                    rows,
                    self.money,
                    self.watchlist,
                    single_round=single_round,
                    tightened=reduced,
                    **options,
                )
            return ReducedModel(rows, **options) if reduced else LiveModel(rows, **options)

        return LazyModel(program, self._left_out, solver_of) if self._left_out else solver_of(program)

    def violation(self, x: np.ndarray) -> float:
        """Return a solution's largest relative violation, also of the grid limits that are left out."""
        if not self.grid:
            return self.program.violation(x)
        flows = x[self.program.columns["line_flow"]]
        hard = self.grid.overloads(self.grid.screen(flows))[np.isinf(self.grid.overload_price)]
        return max(self.program.violation(x), float(hard.max(initial=0) / (1 + np.abs(flows).max())))

    def dual_bound(self, optimum: Solution) -> float:
        """Return the lower bound on the program's cost that a solution's multipliers prove, in currency."""
        if not (self.grid and isinstance(optimum, GridSolution)):
            return self.currency(self.program.dual_bound(optimum.row_dual))
        rent = self.grid.rent_bound(optimum.limits).sum()
        of_loops = optimum.row_dual @ terms_of_flows(self.program) @ self.grid.loop_flows.ravel()
        bound = without_flows(self.program).dual_bound(optimum.row_dual) - of_loops
        return self.currency(bound) - float(rent)

    def with_limit_rows(self, program: Program, limits: Limits) -> Program:
        """Return a program of this model with rows added for some of the grid limits that it leaves out."""
        assert self.grid
        grid, count = self.grid, len(program.cost)
        rows = grid.rows(limits) @ membership(program.columns["line_flow"].ravel(), count).T
        if "line_overload" in program.columns:
            at = program.columns["line_overload"].ravel()[grid.overload_at(limits)]
            rows = rows - (membership(at.clip(0), count) * (at >= 0)).T
        return program.with_rows(sp.csr_array(rows), np.full(len(limits), -np.inf), grid.capacity_of(limits))

    def currency(self, objective: float) -> float:
        return float(objective * self.money)

    def cost_of(self, x: np.ndarray) -> float:
        """Return a solution's cost in currency."""
        return self.currency(self.program.cost @ x + self.program.offset)

    def commitment(self, x: np.ndarray) -> np.ndarray:
        return x[self.on_at] > 0.5

    def solved(self, x: np.ndarray, priced: Solution | None = None) -> Solved:
        """Return `x` for reading by the model's names, with the multipliers of the solution `priced`."""
        duals = priced.row_dual if priced else np.zeros(0)
        return Solved(
            quantity=lambda name: pick(x, self.program.columns[name]) + 0.0,
            shadow=lambda name: pick(duals, self.program.rows[name]) * self.money,
            limits=priced.limits if isinstance(priced, GridSolution) else None,
        )

    def unserved(self, x: np.ndarray) -> np.ndarray:
        """Return by how much each priced row is missed. Spilled power, and any other excess, is negative."""
        market, quantity = self.market, self.solved(x).quantity
        missed = [sum(sign * quantity(name) for name, sign in block.slacks.items()) for block in market.rows]
        return market.vector(quantity("shed") - quantity("spilled"), missed)

    def prices(self, row_dual: np.ndarray) -> np.ndarray:
        return np.clip(row_dual[self.price_rows] * self.money / self.market.weight, *self.market.price_bounds)


def _columns_of(terms: Terms | None, program: Program) -> np.ndarray | None:
    """Return the columns of an expression that is just a variable, whatever its name, or else None."""
    if terms is None:
        return None
    affine = affine_of(terms, program)
    is_variable = (np.diff(affine.matrix.indptr) == 1).all() and (affine.matrix.data == 1).all()
    if not is_variable or affine.const.any():
        return None
    return affine.matrix.indices.reshape(affine.const.shape)


def _in_units_of(money: float, program: Program) -> Program:
    """Scale the costs, and move the variable that carries the objective's constant to the offset."""
    carrier = program.columns["constant"]
    cost = program.cost / money
    cost[carrier] = 0
    return replace(program, cost=cost, offset=float(program.lower[carrier]) / money)
