"""The master as one HiGHS model that is mutated and never rebuilt."""

from dataclasses import dataclass, replace
from typing import Any, Protocol

import numpy as np
import scipy.sparse as sp
from linopy import Model

from chp.budget import Budget
from chp.methods.cuts import Cuts
from chp.model.algebra import membership
from chp.model.highs import LiveModel, Solution
from chp.model.market import Market
from chp.model.master import FirstCut, build_master
from chp.model.participants.base import Solved
from chp.model.plans import Plans
from chp.model.pools import Pools
from chp.model.program import Program, pick

# HiGHS's tolerances are absolute, so it works in units in which a typical price is about 100.
TOLERANCE = 1e-9
_OPTIONS: dict[str, Any] = {
    "primal_feasibility_tolerance": TOLERANCE,
    "dual_feasibility_tolerance": TOLERANCE,
    "simplex_dual_edge_weight_strategy": 1,
    "simplex_scale_strategy": 0,
    "small_matrix_value": 1e-12,
}


class Responder(Protocol):
    """An oracle. Each of its units stands for `count` units of `size` MW, and a `block` acts as one."""

    market: Market
    zone: np.ndarray
    count: np.ndarray
    size: np.ndarray
    block: np.ndarray

    def respond(self, prices: np.ndarray) -> Plans: ...


@dataclass(frozen=True)
class Trial:
    """The master's optimum within a box of prices."""

    prices: np.ndarray
    value: float  # of the model there
    gradient: np.ndarray  # of that value in each price: hours times unserved MW
    upper_bound: float
    extra_profit: np.ndarray
    x: np.ndarray
    row_dual: np.ndarray
    cuts: Cuts


class LiveMaster:
    """`first` has a plan for each of the oracle's units, and `price` is a typical price."""

    def __init__(
        self, oracle: Responder, first: Plans, block: np.ndarray, price: float, pools: Pools | None = None
    ) -> None:
        market, count = oracle.market, oracle.count
        self.market, self.zone, self.count, self.block = market, oracle.zone, count, block
        self.blocks = int(block.max(initial=-1)) + 1
        self.in_block = sp.csr_array(membership(block, self.blocks) * count)
        self.pools = pools or None
        self.first = pools.at_minimum(first) if pools else first
        self.first_room: np.ndarray = pools.room(first) if pools else np.zeros(0)
        room = count @ pools.spread(first.unit, self.first_room) if pools else np.zeros(0)
        cut = FirstCut(self.supply(self.first), room, float(count @ self.first.cost))
        self.model: Model = build_master(market, cut, self.blocks, pools)
        program = Program.of(self.model)
        columns, none = program.columns, np.zeros(0, int)
        self.price_at = market.join(columns["energy_price"], columns.get("requirement_price", none))
        self.extra_at, self.rent_at = (
            columns.get("extra_profit", none),
            columns.get("pool_rent", none).ravel(),
        )

        self.money = 2.0 ** np.round(np.log2(price / 100))
        self.size = self.in_block @ np.where(oracle.size > 0, oracle.size, 1.0) * market.hours.mean()
        sizes = self.size if self.blocks else np.abs(program.cost[program.cost != 0])
        self.megawatts = 2.0 ** np.round(np.log2(np.quantile(sizes, 0.5, method="lower")))
        cost = program.cost / self.megawatts
        cost[self.extra_at] *= self.size
        cost[columns["constant"]] = 0
        self.constant = float(program.lower[columns["constant"]])
        sides = ("lower", "upper", "row_lower", "row_upper")
        self.program = replace(
            program, cost=cost, **{name: getattr(program, name) / self.money for name in sides}
        )
        self._transposed = sp.csr_array(program.matrix.T)
        self._fixed_side = np.where(
            np.isfinite(program.row_lower), self.program.row_lower, self.program.row_upper
        )
        self.live = LiveModel(self.program, **_OPTIONS)
        self.cuts = Cuts(sp.csr_array((0, len(cost))), np.zeros(0), none, first.take(none), none)
        self.idle = np.zeros(0, int)
        # The prices that some unit faces. The master is exact in the others.
        faced = np.zeros((len(market.zone), market.products * len(market.time)))
        faced[self.zone] = 1
        self.tracked = (faced.ravel() @ market.worth_matrix > 0) & np.less(*market.price_bounds)
        self._onto_columns = market.worth_matrix @ membership(self.price_at, len(cost)).T

    def _spread(self, unit: np.ndarray, quantity: np.ndarray) -> sp.csr_array:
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
            @ self._spread(plans.unit, plans.quantity)
            @ self.market.worth_matrix
        )

    def missed_profit(self, plans: Plans, trial: Trial) -> np.ndarray:
        """What each block earns with these plans at a trial's prices, beyond what the model allowed it."""
        change = plans._replace(
            quantity=plans.quantity - self.first.quantity, cost=plans.cost - self.first.cost
        )
        gain = change.profit(self.market.worth(trial.prices), self.zone)
        if self.pools:
            gain -= self.pools.spread(plans.unit, self.first_room) @ trial.x[self.rent_at] * self.money
        return self.in_block @ gain - trial.extra_profit

    def add_cuts(self, plans: Plans, missed: np.ndarray) -> int:
        """Add a cut for each block whose profit the model misses by more than rounding."""
        violated = missed > 4 * TOLERANCE * self.money * self.size
        self.add_plans(plans.take(violated[self.block[plans.unit]]))
        return int(violated.sum())

    def add_plans(self, plans: Plans) -> None:
        """A cut for each plan. The n-th plans of the units of one block make one cut together."""
        if not len(plans.unit):
            return
        plans = self.pools.at_minimum(plans) if self.pools else plans
        order = np.argsort(plans.unit, kind="stable")
        turn = np.empty(len(order), int)
        turn[order] = np.arange(len(order)) - np.searchsorted(plans.unit[order], plans.unit[order])
        keys, owner = np.unique(turn * self.blocks + self.block[plans.unit], return_inverse=True)
        blocks = keys % self.blocks
        weight = self.count[plans.unit] / self.size[blocks][owner]
        summed = sp.csr_array((weight, (owner, np.arange(len(owner)))), shape=(len(blocks), len(owner)))
        change = plans.quantity - self.first.quantity[plans.unit]
        change[np.abs(change) < 1e-13 * np.abs(plans.quantity)] = 0
        own = sp.csr_array(
            (np.ones(len(blocks)), self.extra_at[blocks], np.arange(len(blocks) + 1)),
            shape=(len(blocks), len(self.program.cost)),
        )
        matrix = own - summed @ self._spread(plans.unit, change) @ self._onto_columns
        if self.pools:
            room = self.pools.spread(plans.unit, self.pools.room(plans) - self.first_room[plans.unit])
            matrix -= summed @ room @ membership(self.rent_at, len(self.program.cost)).T
        side = summed @ (self.first.cost[plans.unit] - plans.cost) / self.money
        self.live.add_rows(matrix, side, np.full(len(side), np.inf))
        self.cuts += Cuts(matrix, side, blocks, plans, owner)
        self.idle = np.concatenate([self.idle, np.zeros(len(blocks), int)])

    def drop_cuts(self, dropped: np.ndarray) -> None:
        if dropped.any():
            self.live.delete_rows(len(self._fixed_side) + np.flatnonzero(dropped))
            self.cuts, self.idle = self.cuts.keep(~dropped), self.idle[~dropped]

    def solve(self, lower: np.ndarray, upper: np.ndarray, budget: Budget | None = None) -> Trial | None:
        """None if time is up, or if a participant's profit is unbounded everywhere in the box."""
        self.live.set_bounds(self.price_at, lower / self.money, upper / self.money)
        solution = self.live.solve(budget)
        if solution.status != "optimal":
            if solution.status not in ("infeasible", "time_limit", "interrupted"):
                solution.require("the master")
            return None
        return self._trial(solution)

    def hold_tight(self, optimum: Trial, allowance: float) -> None:
        """Keep each row and bound so near binding that it costs at most `allowance` of the optimum."""
        program, x = self.program, optimum.x
        allowance /= self.money * self.megawatts
        reduced = self._reduced_costs(optimum.row_dual, optimum.cuts)
        with np.errstate(divide="ignore"):
            slack, shift = allowance / np.abs(optimum.row_dual), allowance / np.abs(reduced)
        lower = np.concatenate([program.row_lower, optimum.cuts.side])
        upper = np.concatenate([program.row_upper, np.full(len(optimum.cuts.side), np.inf)])
        side = np.concatenate([self._fixed_side, optimum.cuts.side])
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
        return self._trial(solution) if solution.status == "optimal" else None

    def _reduced_costs(self, row_dual: np.ndarray, cuts: Cuts) -> np.ndarray:
        fixed, cost = len(self._fixed_side), self.program.cost
        reduced = cost - self._transposed @ row_dual[:fixed] - row_dual[fixed:].clip(0) @ cuts.matrix
        return np.where(np.abs(reduced) > 1e-11 * (1 + np.abs(cost)), reduced, 0.0)

    def _trial(self, solution: Solution) -> Trial:
        """Price every residual of the multipliers at the worst point of Q, which makes the bound a proof."""
        program, x, fixed = self.program, solution.x, len(self._fixed_side)
        y, weight = solution.row_dual[:fixed], solution.row_dual[fixed:].clip(0)
        reduced = self._reduced_costs(solution.row_dual, self.cuts)
        room = np.where(reduced > 0, x - program.lower, program.upper - x)
        open_ended = np.isinf(room)
        slack = self.cuts.matrix @ x - self.cuts.side
        doubt = (
            np.abs(reduced[~open_ended]) @ room[~open_ended]
            + weight @ slack
            + y @ (program.matrix @ x - self._fixed_side)
        )
        if (np.abs(reduced) > 100 * TOLERANCE * (1 + np.abs(program.cost)))[open_ended].any():
            doubt = np.inf
        self.idle = np.where(slack > 100 * TOLERANCE, self.idle + 1, 0)
        currency = self.money * self.megawatts
        value = self.constant - float(program.cost @ x) * currency
        return Trial(
            prices=np.clip(x[self.price_at] * self.money, *self.market.price_bounds) + 0.0,
            value=value,
            gradient=-reduced[self.price_at] * self.megawatts,
            upper_bound=value + float(doubt) * currency,
            extra_profit=x[self.extra_at] * self.size * self.money,
            x=x,
            row_dual=solution.row_dual,
            cuts=self.cuts,
        )

    def plans_as_rows(self, prices: np.ndarray) -> tuple[sp.csr_array, np.ndarray, np.ndarray]:
        """For each plan known: its supply beyond the first, the profit that it forgoes, its block."""
        scale = self.size[self.cuts.block]
        beyond = sp.csr_array(-self.cuts.matrix[:, self.price_at] * scale[:, None])
        rows = sp.vstack([sp.csr_array((self.blocks, len(prices))), beyond], format="csr")
        profit = np.concatenate(
            [np.zeros(self.blocks), beyond @ prices + self.cuts.side * scale * self.money]
        )
        block, best = np.concatenate([np.arange(self.blocks), self.cuts.block]), np.zeros(self.blocks)
        np.maximum.at(best, block, profit)
        return rows, best[block] - profit, block

    def mix(self, trial: Trial) -> tuple[Plans, np.ndarray]:
        """The plans that the multipliers combine, and their weights, which sum to 1 for each unit."""
        cuts = trial.cuts
        weight = trial.row_dual[len(self._fixed_side) :] / self.program.cost[self.extra_at][cuts.block]
        weight = np.where(weight > 1e-13, weight, 0.0)
        used = np.bincount(cuts.block, weight, self.blocks)
        rest = np.where(used < 1 - 1e-13, 1 - used, 0.0)
        whole = used + rest
        weight = np.concatenate([(rest / whole)[self.block], (weight / whole[cuts.block])[cuts.owner]])
        plans, weight = Plans.join([self.first, cuts.plans]).take(weight > 0), weight[weight > 0]
        if self.pools:
            run = self.solved(trial).quantity("pool_power")
            room = (weight * self.count[plans.unit]) @ self.pools.spread(plans.unit, self.pools.room(plans))
            share = np.divide(run.ravel(), room, out=np.zeros(len(room)), where=room > 0).clip(0, 1)
            plans = self.pools.dispatched(plans, share.reshape(run.shape))
        return plans, weight

    def solved(self, trial: Trial) -> Solved:
        return Solved(
            quantity=lambda name: -pick(trial.row_dual, self.program.rows[name]) * self.megawatts + 0.0,
            shadow=lambda name: pick(trial.x, self.program.columns[name]) * self.money,
            from_master=True,
        )
