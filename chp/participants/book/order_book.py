"""An order book: its free tranches (`pools.py`) and its orders (`orders.py`) as one kind of participant.

Its members are the families of orders, the free tranches that have names, and the other free tranches by
zone and side.
"""

from collections.abc import Iterator
from functools import cached_property

import numpy as np
import pandas as pd
import scipy.sparse as sp
import xarray as xr
from linopy import LinearExpression, Model

from chp.case.book_steps import with_ancestors
from chp.model.algebra import add_up, membership, over
from chp.model.participant import Account, Participant, Primal, Solved, Trades, at_price, only_zone
from chp.participants.book import pools
from chp.participants.book.book import Book
from chp.participants.book.orders import ACCEPTED, Orders
from chp.participants.book.outcomes import order_outcomes
from chp.solver.program import Program

# A share of an order below this is the solver's rounding.
NO_SHARE = 1e-9


class OrderBook(Participant):
    kind, table = "order", "tranche"
    units_of_measure = {
        **dict.fromkeys(("tranche_accepted", "volume_sold", "volume_bought"), "MW"),
        **dict.fromkeys(("order_profit", "order_lost_profit"), "currency"),
    }
    fixable = ("tranche_accepted", ACCEPTED)

    def __init__(self, case: xr.Dataset) -> None:
        super().__init__(case)
        self.book = book = Book(case)
        self.pools = pools.Pools(book, self.zone, self.time) if book.is_free.any() else None
        self.orders = Orders(book, self.zone, self.time) if len(book.orders) else None
        self._parts = [each for each in (self.pools, self.orders) if each]

    def primal(self, model: Model) -> Primal:
        return Primal(
            *(add_up(*each) for each in zip(*(part.primal(model) for part in self._parts), strict=True))
        )

    def dual(self, model: Model, worth: LinearExpression) -> LinearExpression:
        return add_up(*(part.dual(model, worth) for part in self._parts))

    def quantities(self, solved: Solved) -> dict[str, xr.DataArray]:
        book = self.book
        power = self.pools.accepted(solved) if self.pools else np.zeros(len(book.quantity))
        found = {}
        if self.orders:
            vector = self.orders.vector(solved)
            accepted = self.acceptance(vector)
            power += (self.orders.power @ vector) * (accepted > 0)[book.order]
            found = {
                ACCEPTED: over(accepted, book.orders),
                "order_share": over(book.share(power), book.orders),
            }
        for name, sign in (("volume_sold", 1), ("volume_bought", -1)):
            volume = np.bincount(book.cell, power * (book.sign == sign), book.cells)
            found[name] = over(volume.reshape(len(self.zone), -1), self.zone, self.time)
        return found | {"tranche_accepted": over(power, book.tranches)}

    def acceptance(self, vector: np.ndarray) -> np.ndarray:
        """Each order's, from the variables of `Orders`. Where a solver was free to choose, it is made plain.

        An order that trades nothing is rejected, and one that could trade the same if accepted whole is that.
        """
        assert self.orders
        book, given, power = self.book, self.orders.accepted @ vector, self.orders.power @ vector
        trades = with_ancestors(self.case, np.flatnonzero(book.share(power) > NO_SHARE))
        too_little = np.where(
            book.is_block,
            self.orders.share @ vector < book.min_ratio - NO_SHARE,
            book.by_order @ (1.0 * (power < book.least * (1 - NO_SHARE))) > 0,
        )
        shares_choice = np.bincount(book.choice, trades)[book.choice] > 1
        is_free = book.fixed_cost == 0
        accepted = np.where(is_free & ~too_little & ~shares_choice, 1.0, given) * (trades | ~is_free)
        return np.where(np.abs(accepted - accepted.round()) <= NO_SHARE, accepted.round(), accepted)

    def outcomes(self, result: xr.Dataset, worth: np.ndarray) -> dict[str, xr.DataArray]:
        if not self.orders:
            return {}
        found = order_outcomes(self.book, result, worth, self.orders.profit_if_accepted(worth))
        return {name: over(each, self.book.orders).copy() for name, each in found.items()}

    @cached_property
    def members(self) -> tuple[list[str], sp.csr_array]:
        """Their names, the families first, and the (member, tranche) matrix."""
        book, free = self.book, self.book.is_free
        if book.tranches.dtype.kind in "iu":
            kinds, among_free = np.unique(2 * book.zone[free] + (book.sign[free] > 0), return_inverse=True)
            names = [f"{('buy', 'sell')[kind % 2]} tranches in {self.zone[kind // 2]}" for kind in kinds]
        else:
            names, among_free = list(map(str, book.tranches[free])), np.arange(free.sum())
        member = np.append(book.family, 0)[book.order]
        member[free] = len(book.families) + among_free
        return book.families + names, membership(member, len(book.families) + len(names))

    def by_member(self, of_orders: np.ndarray) -> np.ndarray:
        return np.bincount(self.book.family, of_orders, len(self.members[0]))

    def account(self, result: xr.Dataset, worth: np.ndarray) -> Account:
        book, (names, of_tranches), power = self.book, self.members, result["tranche_accepted"].values
        revenue, cost = book.sign * worth.ravel()[book.cell] * power, book.cost * power
        fixed = self.by_member(book.fixed_cost * result[ACCEPTED].values) if self.orders else 0.0
        of_families = (of_tranches @ ((cost - revenue) * ~book.is_free) + fixed).clip(0)
        loss = of_families + of_tranches @ ((cost - revenue) * book.is_free).clip(0)
        zone = only_zone(of_tranches @ membership(book.zone, len(self.zone)).T)
        return Account(names, of_tranches @ revenue, of_tranches @ cost + fixed, zone, loss)

    def trades(self, result: xr.Dataset) -> Trades:
        """The families, and then each pool that trades."""
        book, power = self.book, result["tranche_accepted"].values
        traders = [self.members[1][: len(book.families)]]
        if self.pools:
            by_pool = (
                membership(self.pools.pool_of, len(self.pools.cost))
                @ membership(self.pools.members, len(power)).T
            )
            traders.append(sp.csr_array(by_pool)[self.pools.pooled(power) > 0])
        traded = sp.csr_array(sp.vstack(traders, format="csr") @ sp.diags_array(power))
        cost = traded @ book.cost
        if self.orders:
            cost[: len(book.families)] += np.bincount(book.family, book.fixed_cost * result[ACCEPTED].values)
        return Trades(sp.csr_array(traded @ book.into_cells().T), cost)

    def supplying_at_most(self, program: Program, schedule: xr.Dataset, slack: float) -> Program:
        """An order may be accepted in any part of what it was, and its sales shrink with that part.

        As with a generator, a complex order's sales have no minimum.
        """
        power = schedule["tranche_accepted"].values
        if self.pools:
            at, most = program.columns[pools.NAME], self.pools.pooled(power) + slack
            program = program.with_bounds(
                at, 0, np.minimum(program.upper[at], np.where(self.pools.sign > 0, most, np.inf))
            )
        if orders := self.orders:
            sales = np.flatnonzero(~self.book.is_free & (self.book.sign > 0))
            rows = (
                orders.power[sales] - sp.diags_array(power[sales]) @ orders.accepted[self.book.order[sales]]
            )
            columns = np.concatenate(
                [program.columns[name] for name in orders.upper if name in program.columns]
            )
            rows = sp.csr_array(rows @ membership(columns, len(program.cost)).T)
            program = program.with_rows(rows, np.full(len(sales), -np.inf), slack)
            program = program.with_bounds(program.columns[ACCEPTED], 0, schedule[ACCEPTED].values)
            program = orders.without_least_sales(program)
        return program

    def best_profit(self, worth: np.ndarray, near: xr.Dataset | None) -> np.ndarray:
        book = self.book
        best = self.members[1] @ (book.margin(worth).clip(0) * book.quantity * book.is_free)
        if self.orders:
            profit = self.orders.profit_if_accepted(worth)
            best += self.by_member(profit * book.best_choice(profit))
        return best

    def paid_for_energy(self, result: xr.Dataset, worth: np.ndarray) -> float:
        return float((worth * result["volume_bought"].values).sum())

    def rough_supply(self, worth: np.ndarray) -> np.ndarray:
        book = self.book
        return (book.into_cells() @ (book.quantity * (book.margin(worth) > 0))).reshape(worth.shape)

    def marginal(self, result: xr.Dataset, step: int) -> Iterator[tuple[str, int]]:
        """Tranches at the price, and accepted orders that just break even, in part or whole."""
        book, here = self.book, np.flatnonzero((self.book.step == step) & (self.book.quantity > 0))
        accepted = np.append(result[ACCEPTED].values if self.orders else [], 1)[book.order[here]]
        share = result["tranche_accepted"].values[here] / book.quantity[here]
        least = np.append(book.min_ratio, 0)[book.order[here]]
        in_part = (accepted % 1 > 0) | (
            book.in_block[here] & (share > least + NO_SHARE) & (share < 1 - NO_SHARE)
        )
        in_part |= (share > NO_SHARE) & self._breaks_even(result)[book.order[here]]
        for at in np.unique(book.order[here[in_part]], return_index=True)[1]:
            tranche = here[in_part][at]
            yield f"order {book.orders[book.order[tranche]]}", book.zone[tranche]
        price = result["energy_price"].values[book.zone[here], step]
        setting = here[at_price(book.price[here], price) & ~book.in_block[here] & (accepted > 0)]
        for tranche in setting:
            of_order = "" if book.is_free[tranche] else f" of order {book.orders[book.order[tranche]]}"
            side = "sell" if book.sign[tranche] > 0 else "buy"
            yield f"{side} tranche {book.tranches[tranche]}{of_order}", book.zone[tranche]

    def _breaks_even(self, result: xr.Dataset) -> np.ndarray:
        """For each order, and last for no order: whether it is a block or has a fixed cost, and earns 0."""
        book = self.book
        if not self.orders:
            return np.array([False])
        turnover = book.by_order @ np.abs(book.cost * result["tranche_accepted"].values) + book.fixed_cost
        is_even = np.abs(result["order_profit"].values) <= 1e-7 * turnover
        return np.append(is_even & (book.is_block | (book.fixed_cost > 0)), False)

    def axes_of(self, name: str) -> list[pd.Index]:
        return [self.book.orders if name == ACCEPTED else self.book.tranches]

    def fixed_values(self, name: str, given: np.ndarray) -> dict[str, np.ndarray]:
        if name == ACCEPTED:
            return {name: given}
        values = {pools.NAME: self.pools.pooled(given)} if self.pools else {}
        if orders := self.orders:
            share = self.book.share(given)
            values |= {"block_share": share[orders.curtailable], "complex_power": given[orders.parts]}
            values[ACCEPTED] = 1.0 * with_ancestors(self.case, np.flatnonzero(share > NO_SHARE))
        return {name: each for name, each in values.items() if len(each)}
