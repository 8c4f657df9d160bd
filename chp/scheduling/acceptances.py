"""Choose which orders to accept, in a program of the commitment model that leaves nothing else to choose.

The relaxation accepts only a few orders in part. Rejecting those, bit by bit, gives a first outcome in which
no accepted order loses. How far its cost lies above the relaxation's then tells which tranches can still
change, so the MILP gets only those near the prices.
"""

from dataclasses import replace
from typing import Any

import numpy as np

from chp.model.commitment_program import CommitmentProgram
from chp.participants.book import pools
from chp.participants.book.order_book import OrderBook
from chp.participants.book.orders import ACCEPTED, RESERVED
from chp.solver.budget import Budget, overtime
from chp.solver.highs import WITHOUT_HEURISTICS, Solution
from chp.solver.program import Program

_SHARP: dict[str, Any] = {"primal_feasibility_tolerance": 1e-9, "dual_feasibility_tolerance": 1e-9}

# Margins for rounding in what a cheaper outcome may lose against the LP.
_LOSS_MARGIN_SHARE, _LOSS_MARGIN, _COST_NOISE_SHARE = 1e-6, 1e-6, 1e-12
_ABSOLUTE_GAP = 1e-7  # in the model's unit of money


class OrderProgram:
    """The LPs and the MILP that choose among a book's orders. Sets of orders are arrays of booleans.

    `relaxation` is the optimum with every order allowed in part.
    """

    def __init__(self, model: CommitmentProgram, program: Program) -> None:
        self.book: OrderBook = model.market.having(OrderBook)[0]
        assert self.book.orders
        self.model, self.program, self.at = model, program, program.columns[ACCEPTED]
        self.orders = self.book.orders
        self._live = model.solver(program.relaxed(), **_SHARP, presolve="off")
        self.relaxation = self.allowing(np.ones(len(self.at), bool))

    def allowing(
        self,
        allowed: np.ndarray,
        budget: Budget | None = None,
        *,
        whole: bool = False,
        reserving: np.ndarray | bool = False,
    ) -> Solution:
        """Solve the LP in which only these orders may be accepted: in any part, or else `whole`.

        In a sharing group, the minimum ratios of the blocks in `reserving` are kept from the others.
        """
        self._live.set_bounds(*self._bounds(allowed, whole, reserving))
        return self._live.solve(budget, may_fail=whole)

    def with_only(
        self, allowed: np.ndarray, *, whole: bool = False, reserving: np.ndarray | bool = False
    ) -> Program:
        """Return the LP that `allowing` solves."""
        return self.program.with_bounds(*self._bounds(allowed, whole, reserving)).relaxed()

    def _bounds(self, allowed: np.ndarray, whole: bool, reserving: np.ndarray | bool) -> list[np.ndarray]:
        upper = np.minimum(allowed, self.program.upper[self.at])
        lower = upper if whole else np.minimum(upper, self.program.lower[self.at])
        reserved = (self.orders.sharing_groups @ (self.orders.book.min_ratio * reserving)).clip(max=1)
        columns = np.append(self.at, self.program.columns.get(RESERVED, self.at[:0]))
        return [columns, np.append(lower, reserved), np.append(upper, reserved)]

    def accepted(self, found: Solution) -> np.ndarray:
        return self.acceptance(found) > 0.5

    def acceptance(self, found: Solution) -> np.ndarray:
        return self.book.acceptance(self.orders.vector(self.model.solved(found.x)))

    def worth(self, found: Solution) -> np.ndarray:
        """Return an LP's prices times hours, in currency, by (zone, time)."""
        market = self.model.market
        return market.energy(market.worth(self.model.prices(found.row_dual)))

    def profits(self, found: Solution) -> np.ndarray:
        """Return what each order would make at an LP's prices, in the model's unit of money."""
        return self.orders.profit_if_accepted(self.worth(found)) / self.model.money

    def made_whole(self, found: Solution) -> Solution:
        """Return the solution with each order's acceptance column set to exactly 0 or 1."""
        x = found.x.copy()
        x[self.at] = self.acceptance(found).round()
        return replace(found, x=x)

    def rounded_down(self, found: Solution, allowed: np.ndarray, budget: Budget) -> Solution:
        """Reject the least accepted orders and solve again, until none is accepted in part.

        The result is the optimum of an LP that might have left out any order, so at its prices none loses.
        """
        while found.found and len(in_part := np.flatnonzero((accepted := self.acceptance(found)) % 1 > 0)):
            allowed, in_part = allowed.copy(), in_part[np.argsort(accepted[in_part], kind="stable")]
            if budget.spent:
                allowed &= accepted == 1
            allowed[in_part[: 1 + len(in_part) // 3]] = False
            found = self.allowing(allowed, overtime())
        return self.made_whole(found) if found.found else found

    def narrowed(self, cost: float) -> Program:
        """Return the program with the tranches fixed that no outcome up to this cost would change.

        Going against the relaxation's prices costs the margin for each MW, and a zone's tranches give way in
        their merit order. So a tranche keeps its value in the relaxation if moving all those before it would
        already cost more than the gap between `cost` and the relaxation.
        """
        program, relaxation = self.program, self.relaxation
        if not self.book.pools or not np.isfinite(cost):
            return program
        tranches, at, model = self.book.pools, program.columns[pools.NAME], self.model
        worth = relaxation.row_dual[program.rows["energy_balance"].ravel()]
        margin = tranches.sign * worth[tranches.cell] - tranches.cost / model.money
        curve = 2 * tranches.cell + (tranches.sign * margin > 0)
        order = np.lexsort((np.abs(margin), curve))
        to_lose = (cost - relaxation.objective) * (1 + _LOSS_MARGIN_SHARE)
        to_lose += _LOSS_MARGIN + _COST_NOISE_SHARE * abs(cost)
        lost = np.minimum(np.abs(margin) * tranches.quantity, 2 * to_lose)[order]
        before = np.cumsum(lost) - lost
        stays = order[before - before[np.searchsorted(curve[order], curve[order])] > to_lose]
        stays = stays[program.lower[at[stays]] < program.upper[at[stays]]]
        return program.with_bounds(at[stays], relaxation.x[at[stays]], relaxation.x[at[stays]])

    def solve_milp(self, program: Program, start: Solution, gap: float, budget: Budget) -> Solution:
        """Solve the MILP from `start`. Its bound holds for every outcome that costs less than that."""
        # HiGHS's cuts close a book's gap near the root. Presolve and heuristics only hold them up.
        options: dict[str, Any] = WITHOUT_HEURISTICS | {"presolve": "off"} if start.found else {}
        live = self.model.solver(program, reduced=True, mip_rel_gap=gap, mip_abs_gap=_ABSOLUTE_GAP, **options)
        if start.found:
            live.suggest(np.arange(len(start.x)), start.x)
        return live.solve(budget)


def best_acceptances(model: CommitmentProgram, program: Program, gap: float, budget: Budget) -> Solution:
    """Return the outcome of most welfare with its bound, or the best so far if time runs out."""
    search = OrderProgram(model, program)
    if not (relaxation := search.relaxation).found:
        return relaxation
    best = search.rounded_down(relaxation, np.ones(len(search.at), bool), budget)
    if best.objective - relaxation.objective <= gap * abs(relaxation.objective) + _ABSOLUTE_GAP:
        return replace(best, bound=relaxation.objective)
    if budget.spent and best.found:
        return replace(best, status=budget.spent, bound=relaxation.objective)
    found = search.solve_milp(search.narrowed(best.objective), best, gap, budget)
    if not found.found and not best.found:
        return found
    bound = max(relaxation.objective, min(found.bound, best.objective))
    if found.objective < best.objective:
        dispatched = search.allowing(search.accepted(found), overtime(), whole=True)
        best = min(best, dispatched, key=lambda solution: solution.objective)
    return replace(search.made_whole(best) if best.found else found, status=found.status, bound=bound)
