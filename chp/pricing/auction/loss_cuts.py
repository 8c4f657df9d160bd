"""Cuts that keep a losing order out until something changes that could save it.

Where zones trade over links alone, more supply anywhere lowers every price of that step, or leaves it. So a
sale that loses can be saved only by less supply or more demand in its steps. It is tested at the highest
prices that it could get: with the other sales at their minimum, and the purchases at their maximum. If it
still loses, other sales are taken out and purchases put in for as long as it does. What is left is the cut:
reject this order or one of these sales, or accept one of those purchases. For a purchase all is reversed.

One such cut rules out all the small changes that the search would otherwise try one by one.
"""

from dataclasses import replace
from functools import cached_property

import numpy as np

from chp.scheduling.acceptances import OrderProgram
from chp.solver.budget import Budget
from chp.solver.highs import LiveModel

# The most LPs that are spent on one cut, and the most cuts from one set of orders.
_MOST_TESTS, _MOST_CUTS = 40, 8
# With this much more demand, the LP's prices are at least the highest of those that are open without it.
_NUDGE = 1e-4  # MW
_LOSS_SHARE = 1e-7  # of an order's turnover: a smaller loss may be rounding


class LossCuts:
    """Finds those cuts. `side` is 1 for an order that sells, -1 if it buys, and 0 without tranches."""

    def __init__(self, lp: OrderProgram) -> None:
        self.lp, self.book = lp, lp.orders.book
        self._balance = lp.program.rows["energy_balance"].ravel()
        self._sells, self._buys = (self.book.by_order @ (1.0 * (self.book.sign == s)) > 0 for s in (1, -1))
        self.side = 1 * self._sells - self._buys

    @cached_property
    def _prices_are_monotone(self) -> bool:
        """Whether each order has one side, and all else trades in one zone or carries power between two."""
        program = self.lp.program
        if self.lp.model.grid or (self._sells & self._buys).any():
            return False
        is_other = program.lower < program.upper
        is_other[self.lp.orders.columns(program)] = False
        others = program.matrix[:, is_other]
        balance = others[self._balance]
        ends = [(sign * balance > 0).sum(axis=0).max(initial=0) for sign in (1, -1)]
        return balance.count_nonzero() == others.count_nonzero() and max(ends) <= 1

    @cached_property
    def _live(self) -> LiveModel:
        """The market with its balances alone. Bounds will say what each order trades."""
        program = self.lp.program.relaxed()
        columns = np.arange(len(program.cost))
        return LiveModel(replace(program.part(self._balance, columns), offset=0.0), presolve="off")

    @cached_property
    def _cost_of_change(self) -> np.ndarray:
        """About what it costs to treat each order otherwise than the relaxation does."""
        return np.abs(self.lp.profits(self.lp.relaxation))

    def against(self, accepted: np.ndarray, best_cost: float, budget: Budget) -> list[np.ndarray]:
        """Return cuts that these orders break, and no set with European prices does.

        In each, one order marked +1 must be rejected, or one marked -1 accepted.
        """
        if not self._prices_are_monotone:
            return []
        families, cuts = self.book.families, list[np.ndarray]()
        # An order that no better outcome would change does no harm in a cut.
        is_cheap = self._cost_of_change < best_cost - self.lp.relaxation.objective
        for order in self._losers(accepted, budget)[:_MOST_CUTS]:
            is_own = families.subtree(order)
            if not (self.side[is_own] == -self.side[order]).any():
                cuts += self._cut(order, is_own, accepted, is_cheap, budget)
        return cuts

    def _losers(self, accepted: np.ndarray, budget: Budget) -> np.ndarray:
        """Return the orders that lose with those below them, at some prices of the set, the worst first."""
        found = self.lp.allowing(accepted, budget, whole=True)
        if not found.found:
            return np.zeros(0, int)
        profit = self.book.families.with_descendants(self._best_profit(self.lp.worth(found)) * accepted)
        losers = np.flatnonzero(accepted & (profit < 0) & (self.side != 0))
        return losers[np.argsort(profit[losers], kind="stable")]

    def _best_profit(self, worth: np.ndarray) -> np.ndarray:
        """Return the most that each order can make if it is accepted, with an allowance for rounding."""
        book = self.book
        gain = book.gain_if_accepted(book.margin(worth))
        gain = np.where(book.is_block & (gain < 0), gain * book.min_ratio, gain)
        turnover = book.by_order @ (book.quantity * (np.abs(book.cost) + np.abs(worth.ravel()[book.cell])))
        return gain - book.fixed_cost + _LOSS_SHARE * turnover

    def _cut(
        self, order: int, is_own: np.ndarray, accepted: np.ndarray, is_cheap: np.ndarray, budget: Budget
    ) -> list[np.ndarray]:
        """Return the cut for one order and its subtree, `is_own`, if it can be shown to lose."""
        book, side, losing = self.book, self.side[order], is_own & accepted
        in_steps = np.isin(book.step, book.step[np.append(losing, False)[book.order]])
        could_help = (book.by_order @ (1.0 * in_steps) > 0) & (self.side == np.where(accepted, side, -side))
        could_help &= ~is_own
        if not self._loses(losing, side, accepted, budget):
            return []

        # Change the cheapest orders first, in batches that are halved where they save the loser.
        candidates = np.flatnonzero(could_help & is_cheap)
        batches = [candidates[np.argsort(self._cost_of_change[candidates], kind="stable")]]
        changed = np.zeros(len(accepted), bool)
        for _ in range(_MOST_TESTS):
            if not batches or budget.spent:
                break
            batch, trial = batches.pop(), changed.copy()
            trial[batch] = True
            if self._loses(losing, side, accepted ^ trial, budget):
                changed = trial
            elif len(batch) > 1:
                batches += np.array_split(batch, 2)[::-1]
        return [np.where(accepted, 1.0, -1.0) * (is_own | (could_help & ~changed))]

    def _loses(self, losing: np.ndarray, side: int, accepted: np.ndarray, budget: Budget) -> bool:
        """Whether these orders lose together, even at the best prices that the `accepted` ones allow."""
        lp, book, live = self.lp, self.book, self._live
        orders, program = lp.orders, lp.program
        # A block, or an order with ramps, ties steps together. So it is held at the end that helps the loser.
        is_held = book.is_block | np.isfinite(np.minimum(book.ramp_up, book.ramp_down))
        at_least, at_most = is_held & (self.side == side), is_held & (self.side != side)
        share = accepted * np.where(at_least, book.min_ratio, 1.0)
        of_part = book.order[orders.parts]
        least, most = (power[orders.parts] * accepted[of_part] for power in (book.least, book.quantity))
        on_blocks, on_reserved = (
            [accepted, share[orders.curtailable]],
            np.zeros(orders.sharing_groups.shape[0]),
        )
        lower = np.concatenate([*on_blocks, np.where(at_most[of_part], most, least), on_reserved])
        upper = np.concatenate([*on_blocks, np.where(at_least[of_part], least, most), on_reserved])
        live.set_bounds(orders.columns(program), lower, upper)

        demand = program.row_lower[self._balance]
        demand[np.unique(book.cell[np.append(losing, False)[book.order]])] += side * _NUDGE
        live.set_row_bounds(np.arange(len(demand)), demand, demand)
        found = live.solve(budget, may_fail=True)
        return found.found and bool(self._best_profit(found.row_dual * lp.model.money) @ losing < 0)
