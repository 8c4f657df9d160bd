"""The master as one HiGHS model that is mutated and never rebuilt.

`chp.model.master` writes the LP in linopy, with each unit's first plan. From then on only the bounds on
the prices and the cuts change, so dual simplex restarts from its basis. A cut says that a block's
`extra_profit` is at least what one of its plans earns beyond the first. A unit in a pool
(`chp.model.pools`) earns its minimum output at the energy price, and its room above that at the pool's rent.

The LP's multipliers are a schedule: those of the cuts weigh each unit's plans, and those of the other
rows are the convex participants' quantities. This is the *convexified schedule*, and its cost, with any
imbalance shed at the cap or spilled at the floor, is an upper bound on the hull value.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse as sp

from chp.errors import SolverError
from chp.methods.cuts import Cuts
from chp.methods.scaling import Scaling
from chp.model.algebra import membership
from chp.model.market import Market
from chp.model.master import FirstCut, build_master
from chp.model.matrices import program_of
from chp.model.participants.base import Solved
from chp.model.plans import Plans
from chp.model.pools import Pools
from chp.oracle.fleet import Responder
from chp.solver.budget import Budget
from chp.solver.highs import LiveModel, Solution
from chp.solver.program import Program, pick

TOLERANCE = 1e-9
_OPTIONS: dict[str, Any] = {
    "primal_feasibility_tolerance": TOLERANCE,
    "dual_feasibility_tolerance": TOLERANCE,
    "simplex_dual_edge_weight_strategy": 1,
    "simplex_scale_strategy": 0,
    "small_matrix_value": 1e-12,
}


@dataclass(frozen=True)
class Trial:
    """The master's optimum within a box of prices."""

    prices: np.ndarray
    value: float  # of the model there
    gradient: np.ndarray  # of that value in each price: hours times unserved MW
    upper_bound: float
    extra_profit: np.ndarray  # by block
    x: np.ndarray  # with `row_dual`, the LP's solution as HiGHS has it
    row_dual: np.ndarray
    cuts: Cuts


class LiveMaster:
    """`first_plans` has a plan for each of the oracle's units, and units of one `block` share their cuts."""

    def __init__(
        self,
        oracle: Responder,
        first_plans: Plans,
        block: np.ndarray,
        typical_price: float,
        pools: Pools | None = None,
    ) -> None:
        self.market, self.zone, self.count = oracle.market, oracle.zone, oracle.count
        self.pools = pools or None
        self._form_blocks(block)
        self._build_model(first_plans)
        self._hand_to_solver(typical_price, oracle.size)
        self.cuts = Cuts.none(len(self.program.cost), first_plans)
        self._slack_solves = np.zeros(0, int)
        self.tracked = _faced_by_units(self.market, self.zone)

    def _form_blocks(self, block: np.ndarray) -> None:
        self.block, self.blocks = block, int(block.max(initial=-1)) + 1
        self._in_block = sp.csr_array(membership(block, self.blocks) * self.count)

    def _build_model(self, plans: Plans) -> None:
        self.first_plans, pool_room = plans, np.zeros(0)
        if pools := self.pools:
            self.first_plans, self._first_pool_room = pools.at_minimum(plans), pools.room(plans)
            pool_room = self.count @ pools.by_pool_step(plans.unit, self._first_pool_room)
        cut = FirstCut(self.supply(self.first_plans), pool_room, float(self.count @ self.first_plans.cost))
        self.model = build_master(self.market, cut, self.blocks, pools)

    def _hand_to_solver(self, typical_price: float, unit_size: np.ndarray) -> None:
        program = program_of(self.model)
        self._locate(program)
        block_size = self._in_block @ np.where(unit_size > 0, unit_size, 1.0) * self.market.hours.mean()
        self.scaling = Scaling.of(program, typical_price, block_size)
        self.program = self.scaling.apply(program, self.extra_at)
        self.live = LiveModel(self.program, **_OPTIONS)
        self._transposed = sp.csr_array(program.matrix.T)
        # The finite side of each row of the linopy model. The cuts come after these rows.
        lower, upper = self.program.row_lower, self.program.row_upper
        self._model_sides = np.where(np.isfinite(lower), lower, upper)

    def _locate(self, program: Program) -> None:
        """Find the columns of the prices, the blocks' extra profits and the pools' rents."""
        columns, none = program.columns, np.zeros(0, int)
        self.price_at = self.market.join(columns["energy_price"], columns.get("requirement_price", none))
        self.extra_at = columns.get("extra_profit", none)
        self.rent_at = columns.get("pool_rent", none).ravel()
        self._constant = float(program.lower[columns["constant"]])
        self._worth_by_column = self.market.worth_matrix @ membership(self.price_at, len(program.cost)).T

    def _by_worth_entry(self, unit: np.ndarray, quantity: np.ndarray) -> sp.csr_array:
        """Each unit's quantities, placed at its zone's entries of the flattened worth."""
        flat = quantity.reshape(len(unit), quantity.shape[1] * quantity.shape[2])
        row, entry = np.nonzero(flat)
        starts = np.concatenate([[0], np.cumsum(np.bincount(row, minlength=len(unit)))])
        shape = (len(unit), self.market.worth_matrix.shape[0])
        return sp.csr_array(
            (flat[row, entry], entry + flat.shape[1] * self.zone[unit[row]], starts), shape=shape
        )

    def supply(self, plans: Plans, weight: np.ndarray | float = 1.0) -> np.ndarray:
        """What these plans earn for each unit of each price."""
        return (
            (self.count[plans.unit] * weight)
            @ self._by_worth_entry(plans.unit, plans.quantity)
            @ self.market.worth_matrix
        )

    def missed_profit(self, plans: Plans, trial: Trial) -> np.ndarray:
        """What each block earns with these plans at a trial's prices, beyond what the model allowed it."""
        change = plans._replace(
            quantity=plans.quantity - self.first_plans.quantity, cost=plans.cost - self.first_plans.cost
        )
        gain = change.profit(self.market.worth(trial.prices), self.zone)
        if self.pools:
            gain -= (
                self.pools.by_pool_step(plans.unit, self._first_pool_room)
                @ trial.x[self.rent_at]
                * self.scaling.money
            )
        return self._in_block @ gain - trial.extra_profit

    def add_cuts(self, plans: Plans, missed: np.ndarray) -> int:
        """Add a cut for each block whose profit the model misses by more than rounding."""
        violated = missed > 4 * TOLERANCE * self.scaling.money * self.scaling.block_size
        self.add_plans(plans.take(violated[self.block[plans.unit]]))
        return int(violated.sum())

    def add_plans(self, plans: Plans) -> None:
        """A cut for each plan. The n-th plans of the units of one block make one cut together."""
        if not len(plans.unit):
            return
        cuts = self._cuts_for(self.pools.at_minimum(plans) if self.pools else plans)
        self.live.add_rows(cuts.matrix, cuts.side, np.full(len(cuts), np.inf))
        self.cuts += cuts
        self._slack_solves = np.concatenate([self._slack_solves, np.zeros(len(cuts), int)])

    def _cuts_for(self, plans: Plans) -> Cuts:
        """The rows: extra_profit - (revenue beyond the first plan's) >= -(cost beyond the first plan's)."""
        keys = _occurrence(plans.unit) * self.blocks + self.block[plans.unit]
        keys, cut_of_plan = np.unique(keys, return_inverse=True)
        block, columns = keys % self.blocks, len(self.program.cost)
        share = self.count[plans.unit] / self.scaling.block_size[block][cut_of_plan]
        into_cuts = sp.csr_array(
            (share, (cut_of_plan, np.arange(len(share)))), shape=(len(block), len(share))
        )

        change = plans.quantity - self.first_plans.quantity[plans.unit]
        change[np.abs(change) < 1e-13 * np.abs(plans.quantity)] = 0
        revenue = into_cuts @ self._by_worth_entry(plans.unit, change) @ self._worth_by_column
        matrix = sp.csr_array(membership(self.extra_at[block], columns).T) - revenue
        if self.pools:
            room = self.pools.by_pool_step(
                plans.unit, self.pools.room(plans) - self._first_pool_room[plans.unit]
            )
            matrix -= into_cuts @ room @ membership(self.rent_at, columns).T
        side = into_cuts @ (self.first_plans.cost[plans.unit] - plans.cost) / self.scaling.money
        return Cuts(matrix, side, block, plans, cut_of_plan)

    def drop_slack_cuts(self, solves: int) -> None:
        """Drop the cuts that have been slack in this many solves in a row."""
        if (dropped := self._slack_solves >= solves).any():
            self.live.delete_rows(len(self._model_sides) + np.flatnonzero(dropped))
            self.cuts, self._slack_solves = self.cuts.keep(~dropped), self._slack_solves[~dropped]

    def solve(self, lower: np.ndarray, upper: np.ndarray, budget: Budget | None = None) -> Trial | None:
        """None if a participant's profit is unbounded everywhere in the box."""
        self.live.set_bounds(self.price_at, lower / self.scaling.money, upper / self.scaling.money)
        solution = self.live.solve(budget)
        return None if solution.status == "infeasible" else self._trial(solution.require("the master"))

    def lean(self, direction: np.ndarray) -> None:
        """From now on, of equally good prices take those that lie least far along a direction."""
        self.live.set_costs(self.price_at, self.program.cost[self.price_at] + 1000 * TOLERANCE * direction)

    def solve_at(self, prices: np.ndarray) -> Trial:
        """The master at prices where every profit is known to be bounded, but for rounding."""
        rounding = 1e-7 * self.scaling.money
        return _found(self.solve(prices, prices) or self.solve(prices - rounding, prices + rounding))

    def solve_anywhere(self) -> Trial:
        return _found(self.solve(*self.market.price_bounds))

    def hold_tight(self, optimum: Trial, allowance: float) -> None:
        """Keep each row and bound so near binding that it costs at most `allowance` of the optimum.

        This is for `OptimalFace`. From then on the master serves `minimise` only.
        """
        program, x = self.program, optimum.x
        allowance /= self.scaling.currency
        reduced = self._reduced_costs(optimum.row_dual, optimum.cuts)
        with np.errstate(divide="ignore"):
            slack, shift = allowance / np.abs(optimum.row_dual), allowance / np.abs(reduced)
        lower = np.concatenate([program.row_lower, optimum.cuts.side])
        upper = np.concatenate([program.row_upper, np.full(len(optimum.cuts.side), np.inf)])
        side = np.concatenate([self._model_sides, optimum.cuts.side])
        self.live.set_row_bounds(
            np.arange(len(slack)), np.maximum(lower, side - slack), np.minimum(upper, side + slack)
        )
        self.live.set_bounds(
            np.arange(len(x)), np.maximum(program.lower, x - shift), np.minimum(program.upper, x + shift)
        )

    def minimise(self, direction: np.ndarray, budget: Budget) -> Trial | None:
        """The prices that lie least far along a direction, after `hold_tight`."""
        cost = np.zeros(len(self.program.cost))
        cost[self.price_at] = direction / (np.abs(direction).max() or 1.0)
        self.live.set_costs(np.arange(len(cost)), cost)
        solution = self.live.solve(budget)
        return self._trial(solution.require("the master")) if solution.found or solution.stopped else None

    def _reduced_costs(self, row_dual: np.ndarray, cuts: Cuts) -> np.ndarray:
        fixed, cost = len(self._model_sides), self.program.cost
        reduced = cost - self._transposed @ row_dual[:fixed] - row_dual[fixed:].clip(0) @ cuts.matrix
        return np.where(np.abs(reduced) > 1e-11 * (1 + np.abs(cost)), reduced, 0.0)

    def _trial(self, solution: Solution) -> Trial:
        x, scaling = solution.x, self.scaling
        reduced = self._reduced_costs(solution.row_dual, self.cuts)
        cut_slack = self.cuts.matrix @ x - self.cuts.side
        self._slack_solves = np.where(cut_slack > 100 * TOLERANCE, self._slack_solves + 1, 0)
        value = self._constant - float(self.program.cost @ x) * scaling.currency
        return Trial(
            prices=np.clip(x[self.price_at] * scaling.money, *self.market.price_bounds) + 0.0,
            value=value,
            gradient=-reduced[self.price_at] * scaling.megawatts,
            upper_bound=value + self._most_left_to_gain(solution, reduced, cut_slack) * scaling.currency,
            extra_profit=x[self.extra_at] * scaling.block_size * scaling.money,
            x=x,
            row_dual=solution.row_dual,
            cuts=self.cuts,
        )

    def _most_left_to_gain(self, solution: Solution, reduced: np.ndarray, cut_slack: np.ndarray) -> float:
        """How much higher the model can be anywhere in Q, by weak duality.

        Every residual of the multipliers is priced at the worst point of Q, which makes the bound a proof.
        """
        program, x, rows = self.program, solution.x, len(self._model_sides)
        room = np.where(reduced > 0, x - program.lower, program.upper - x)
        open_ended = np.isinf(room)
        if (np.abs(reduced) > 100 * TOLERANCE * (1 + np.abs(program.cost)))[open_ended].any():
            return np.inf
        return float(
            np.abs(reduced[~open_ended]) @ room[~open_ended]
            + solution.row_dual[rows:].clip(0) @ cut_slack
            + solution.row_dual[:rows] @ (program.matrix @ x - self._model_sides)
        )

    def plans_as_rows(self, prices: np.ndarray) -> tuple[sp.csr_array, np.ndarray, np.ndarray]:
        """For each plan known: its supply beyond the first, the profit that it forgoes, its block."""
        scale = self.scaling.block_size[self.cuts.block]
        beyond = sp.csr_array(-self.cuts.matrix[:, self.price_at] * scale[:, None])
        rows = sp.vstack([sp.csr_array((self.blocks, len(prices))), beyond], format="csr")
        profit = np.concatenate(
            [np.zeros(self.blocks), beyond @ prices + self.cuts.side * scale * self.scaling.money]
        )
        block, best = np.concatenate([np.arange(self.blocks), self.cuts.block]), np.zeros(self.blocks)
        np.maximum.at(best, block, profit)
        return rows, best[block] - profit, block

    def mix(self, trial: Trial) -> tuple[Plans, np.ndarray]:
        """The plans that the multipliers combine, and their weights, which sum to 1 for each unit."""
        first_weight, cut_weight = self._weights(trial)
        weight = np.concatenate([first_weight[self.block], cut_weight[trial.cuts.owner]])
        plans, weight = Plans.join([self.first_plans, trial.cuts.plans]).take(weight > 0), weight[weight > 0]
        if self.pools:
            power = self.solved(trial).quantity("pool_power")
            plans = self.pools.sharing(power, plans, weight * self.count[plans.unit])
        return plans, weight

    def _weights(self, trial: Trial) -> tuple[np.ndarray, np.ndarray]:
        """Of each block's first plan, and of each cut. The first plan takes what the cuts leave."""
        block = trial.cuts.block
        of_cut = trial.row_dual[len(self._model_sides) :] / self.program.cost[self.extra_at][block]
        of_cut = np.where(of_cut > 1e-13, of_cut, 0.0)
        of_cuts = np.bincount(block, of_cut, self.blocks)
        of_first = np.where(of_cuts < 1 - 1e-13, 1 - of_cuts, 0.0)
        return of_first / (of_first + of_cuts), of_cut / (of_first + of_cuts)[block]

    def solved(self, trial: Trial) -> Solved:
        """The convex participants' quantities and shadow prices."""
        return Solved(
            quantity=lambda name: (
                -pick(trial.row_dual, self.program.rows[name]) * self.scaling.megawatts + 0.0
            ),
            shadow=lambda name: pick(trial.x, self.program.columns[name]) * self.scaling.money,
            from_master=True,
        )


def _found(trial: Trial | None) -> Trial:
    if trial is None:
        raise SolverError("HiGHS did not solve the master")
    return trial


def _faced_by_units(market: Market, zone: np.ndarray) -> np.ndarray:
    """Which prices can move and matter to a unit in one of these zones."""
    faced = np.zeros((len(market.zone), market.products * len(market.time)))
    faced[zone] = 1
    return (faced.ravel() @ market.worth_matrix > 0) & np.less(*market.price_bounds)


def _occurrence(unit: np.ndarray) -> np.ndarray:
    """For each entry, how many of the same unit come before it."""
    order, turn = np.argsort(unit, kind="stable"), np.empty(len(unit), int)
    turn[order] = np.arange(len(unit)) - np.searchsorted(unit[order], unit[order])
    return turn
