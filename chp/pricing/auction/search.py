"""Search for the set of orders of most welfare that has European prices.

A set has such prices exactly if the LP that may accept any part of its orders does no better than accepting
them whole, and that LP's duals are the prices. The search is that of Madani and Van Vyve (2018):

1. Solve the MILP of most welfare. If its orders pass that test, they are the answer.
2. Otherwise forbid accepting them all together, and go back.

The cut is safe, with linked and exclusive orders too. A larger set has at least the same LP welfare, which is
more than the MILP's bound allows any outcome that is left, so it fails the test as well. The same holds for
any part of the set whose LP passes that bound, so the cut is made on as small a part as is quickly found.
`loss_cuts.py` adds a cut for each order that loses.

In a sharing group, a block need only not lose, however much the others would earn with its share. So the test
keeps each accepted block's minimum ratio from the others. One more block in such a group takes room from the
LP, and so lifts the cut.
"""

from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from chp.case import arrays
from chp.errors import InputError
from chp.hull.log import announce
from chp.hull.request import Request
from chp.model.algebra import membership
from chp.pricing.auction.loss_cuts import LossCuts
from chp.pricing.auction.ties import traded_volume
from chp.scheduling.acceptances import OrderProgram
from chp.scheduling.outcome import require_solution
from chp.solver.budget import overtime
from chp.solver.highs import Solution
from chp.solver.program import Program

# Costs within this share of each other, or within a solver's tolerance, are equal.
_SAME_COST, _SOLVER_TOLERANCE = 1e-12, 1e-6
# The most LPs that are spent on making one cut smaller, and the most MILPs on a tie.
_TRIES = 12
_WORTH_OF_VOLUME = 1e-4  # of a MWh, in the model's unit of money, in which a price is about 30
_SAME_VOLUME = 1e-6  # MWh
# Most books are proven by then. For the others, a good outcome narrows the MILP and serves if time runs out.
_ROUNDS_BEFORE_DIVE = 2


def cost_rounding(lp: OrderProgram) -> float:
    return _SOLVER_TOLERANCE + _SAME_COST * abs(lp.relaxation.objective)


def price_test(lp: OrderProgram, accepted: np.ndarray) -> tuple[Solution | None, Solution]:
    """Test whether a set of orders has European prices.

    Return its outcome with those prices as duals, or None if it has none, and the solution of the test's LP.
    """
    whole = lp.allowing(accepted, overtime(), whole=True)
    in_part = lp.allowing(accepted, overtime(), reserving=accepted)
    if not in_part.found or whole.objective - in_part.objective > cost_rounding(lp):
        return None, in_part
    return replace(in_part, x=whole.x, objective=whole.objective), in_part


class OrderSearch:
    """The search above. `best` is the best outcome so far that has European prices.

    No such outcome costs less than `bound`. The `cuts` rule out only sets without prices.
    """

    def __init__(self, lp: OrderProgram, request: Request) -> None:
        self.lp, self.budget, self.progress = lp, request.budget, request.progress
        relaxation = require_solution(lp.model, lp.relaxation, "the order book")
        # Rounding down finds nothing where the orders that it leaves cannot balance the market.
        self.best = lp.rounded_down(relaxation, np.ones(len(lp.at), bool), self.budget)
        self.bound, self.rounds, self.cuts = relaxation.objective, 0, list[np.ndarray]()
        self._taken = list[np.ndarray]()  # cuts against sets that have prices, so that none is found twice
        self._rounding, self._loss_cuts = cost_rounding(lp), LossCuts(lp)

    def run(self) -> str:
        """Search until the best outcome is proven or the time is up, and return the status."""
        lp = self.lp
        while self.best.objective - self.bound > self._rounding and not self.budget.spent:
            self.rounds += 1
            gap = lp.model.currency(self.best.objective - self.bound)
            announce(f"round {self.rounds}, gap {gap:,.2f} of welfare", self.progress, self.budget)
            found = self._most_welfare(np.ones(len(lp.at), bool))
            self.bound = max(self.bound, min(found.bound, self.best.objective))
            if found.objective < self.best.objective - self._rounding:
                self._take_or_cut(found)
                if self.rounds == _ROUNDS_BEFORE_DIVE:
                    self._dive(found)
            elif not found.stopped:
                if found.status != "infeasible":
                    found.require("the order book")
                self.bound = self.best.objective
                break
        if not self.best.found:
            self.budget.check("the order book")
            text = "no outcome has European prices: every set of orders that balances the market has a loser"
            raise InputError(text, arrays.source(lp.model.market.case))
        return "optimal" if self.best.objective - self.bound <= self._rounding else self.budget.spent

    def orders_that_trade_most(self) -> np.ndarray:
        """Of the sets that have prices and tie with the proven best, return the one that trades the most.

        The MILP gets a small reward for each MWh. If that leads to a set that is no tie, the set is cut off.
        """
        lp, best = self.lp, self.best
        program, volume = lp.narrowed(best.objective), traded_volume(lp.model, lp.program)
        program = replace(program, cost=program.cost - _WORTH_OF_VOLUME * volume)
        for _ in range(_TRIES):
            found = lp.solve_milp(self._with_cuts(program, self.cuts), best, 0.0, self.budget)
            if not found.found or volume @ (found.x - best.x) <= _SAME_VOLUME:
                break
            priced = price_test(lp, lp.accepted(found))[0]
            if priced and priced.objective <= best.objective + self._rounding:
                return lp.accepted(found)
            self.cuts.append(self._against_only(found))
        return lp.accepted(best)

    def _against_only(self, found: Solution) -> np.ndarray:
        return np.where(found.x[self.lp.at] > 0.5, 1.0, -1.0)

    def _most_welfare(self, allowed: np.ndarray) -> Solution:
        lp, start = self.lp, self.best
        program = lp.narrowed(start.objective).with_bounds(lp.at[~allowed], 0, 0)
        return lp.solve_milp(self._with_cuts(program, self.cuts + self._taken), start, 0.0, self.budget)

    def _dive(self, found: Solution) -> None:
        """Look for a good outcome as the exchanges do: reject the losers for good, and clear again."""
        lp, allowed = self.lp, np.ones(len(self.lp.at), bool)
        while found.objective < self.best.objective - self._rounding:
            priced, in_part = price_test(lp, accepted := lp.accepted(found))
            if priced:
                self._keep_if_cheaper(lp.made_whole(priced))
            if priced or not in_part.found or self.budget.spent:
                return
            if not (losers := accepted & (lp.acceptance(in_part) < 1)).any():
                return
            allowed &= ~losers
            found = self._most_welfare(allowed)

    def _take_or_cut(self, found: Solution) -> None:
        lp, book, accepted = self.lp, self.lp.orders.book, self.lp.accepted(found)
        priced, in_part = price_test(lp, accepted)
        if priced:
            self._keep_if_cheaper(lp.made_whole(priced))
        elif in_part.found:
            self._keep_if_cheaper(lp.rounded_down(lp.allowing(accepted), accepted, self.budget))
            self.cuts += self._loss_cuts.against(accepted, self.best.objective, self.budget)
        if in_part.objective < self.bound - self._rounding:
            needed = self._smaller(in_part, accepted)
            takes_room = book.families.sharing & (book.min_ratio > 0) & ~accepted
            self.cuts.append(1.0 * needed - (takes_room & (book.families.sum_over_group(needed) > 0)))
        else:
            # Within the MILP's tolerance, only the very set can be ruled out.
            (self._taken if priced else self.cuts).append(self._against_only(found))

    def _keep_if_cheaper(self, found: Solution) -> None:
        self.best = min(self.best, found, key=lambda solution: solution.objective)

    def _smaller(self, found: Solution, accepted: np.ndarray) -> np.ndarray:
        """Of the orders in an LP whose cost is below the bound, return as few as keep it there.

        Without an order the cost rises by its profit at least, so those of least profit are tried first.
        """
        lp, needed = self.lp, np.zeros(len(accepted), bool)
        for _ in range(_TRIES):
            used = lp.acceptance(found) > 0
            profit = lp.orders.book.families.with_descendants(lp.profits(found) * used)
            droppable = np.flatnonzero(used & ~needed & (profit < self.bound - found.objective))
            if not len(droppable) or self.budget.spent:
                break
            order = droppable[profit[droppable].argmax()]
            without = lp.allowing(used & (np.arange(len(used)) != order), self.budget, reserving=accepted)
            needed[order] = not without.objective < self.bound - self._rounding
            found = found if needed[order] else without
        return lp.acceptance(found) > 0

    def _with_cuts(self, program: Program, listed: list[np.ndarray]) -> Program:
        """Add the cuts as rows: reject an order marked +1, or accept one marked -1."""
        cuts = np.reshape(listed, (len(listed), len(self.lp.at)))
        rows = sp.csr_array(cuts) @ membership(self.lp.at, len(program.cost)).T
        return program.with_rows(
            sp.csr_array(rows), np.full(len(cuts), -np.inf), (cuts > 0).sum(axis=1) - 1.0
        )
