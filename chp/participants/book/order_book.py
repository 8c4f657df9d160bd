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
from linopy import Model

from chp.errors import Problem
from chp.model.abilities import CLOSE, Offers, at_price
from chp.model.algebra import membership, over, sum_of
from chp.model.dualising import Dual, PriceVariables, joined
from chp.model.participant import Accounts, BaseParticipant, Primal, Solved
from chp.model.priced_rows import ENERGY
from chp.participants.book import pools
from chp.participants.book.book import Book
from chp.participants.book.orders import ACCEPTED, Orders
from chp.participants.book.outcomes import order_outcomes
from chp.solver.program import Program

# A share of an order below this is the solver's rounding.
NO_SHARE = 1e-9

_BREAK_EVEN_SHARE = 1e-7  # of an order's turnover


class OrderBook(BaseParticipant):
    kind, table = "order", "tranche"
    units_of_measure = {
        **dict.fromkeys(("tranche_accepted", "volume_sold", "volume_bought"), "MW"),
        **dict.fromkeys(("order_profit", "order_lost_profit"), "currency"),
    }
    fixable = ("tranche_accepted", ACCEPTED)
    may_earn_without_limit = False

    def __init__(self, case: xr.Dataset) -> None:
        super().__init__(case)
        self.book = book = Book(case)
        self.pools = pools.Pools(book, self.zone, self.time) if book.is_free.any() else None
        self.orders = Orders(book, self.zone, self.time) if len(book.orders) else None
        self._parts = [part for part in (self.pools, self.orders) if part]
        self.choices = (ACCEPTED,) if self.orders else ()

    def primal(self, model: Model) -> Primal:
        parts = [part.primal(model) for part in self._parts]
        cost = sum_of([part.cost for part in parts if part.cost is not None])
        return Primal({ENERGY: sum_of([part.terms[ENERGY] for part in parts])}, cost)

    def dual(self, model: Model, prices: PriceVariables) -> Dual:
        return joined([part.dual(model, prices) for part in self._parts])

    def quantities(self, solved: Solved) -> dict[str, xr.DataArray]:
        book = self.book
        power = self.pools.accepted(solved) if self.pools else np.zeros(len(book.quantity))
        variables = {}
        if self.orders:
            vector = self.orders.vector(solved)
            accepted = self.acceptance(vector)
            power += (self.orders.power @ vector) * (accepted > 0)[book.order]
            variables = {
                ACCEPTED: over(accepted, book.orders),
                "order_share": over(book.share(power), book.orders),
            }
        for name, sign in (("volume_sold", 1), ("volume_bought", -1)):
            volume = np.bincount(book.cell, power * (book.sign == sign), book.cells)
            variables[name] = over(volume.reshape(len(self.zone), -1), self.zone, self.time)
        return variables | {"tranche_accepted": over(power, book.tranches)}

    def acceptance(self, vector: np.ndarray) -> np.ndarray:
        """Return each order's acceptance, with degenerate values resolved to 0 or 1.

        An order without a fixed cost is rejected if neither it nor any linked below it trades. Otherwise it
        is accepted whole, if that allows the same trades.
        """
        assert self.orders
        book, given, power = self.book, self.orders.accepted @ vector, self.orders.power @ vector
        families = book.families
        trades = families.with_ancestors(book.share(power) > NO_SHARE)
        too_little = np.where(
            book.is_block,
            self.orders.share @ vector < book.min_ratio - NO_SHARE,
            book.by_order @ (1.0 * (power < book.least * (1 - NO_SHARE))) > 0,
        )
        has_rival = self._has_rival(trades)
        is_free = book.fixed_cost == 0
        accepted = np.where(is_free & ~too_little & ~has_rival, 1.0, given) * (trades | ~is_free)
        return np.where(np.abs(accepted - accepted.round()) <= NO_SHARE, accepted.round(), accepted)

    def _has_rival(self, accepted: np.ndarray) -> np.ndarray:
        """Return the orders whose group cannot hold all of its `accepted` orders at once."""
        families = self.book.families
        room = np.where(families.sharing, self.book.min_ratio, 1.0)
        return families.sum_over_group(room * accepted) > 1 + NO_SHARE

    def outcomes(self, result: xr.Dataset, worth: np.ndarray) -> dict[str, xr.DataArray]:
        if not self.orders:
            return {}
        outcomes = order_outcomes(self.book, result, worth, self.orders.profit_if_accepted(worth))
        return {name: over(values, self.book.orders).copy() for name, values in outcomes.items()}

    @cached_property
    def _members(self) -> tuple[list[str], np.ndarray]:
        """The members' names, the families first, and the member of each tranche."""
        book, free = self.book, self.book.is_free
        if book.tranches.dtype.kind in "iu":
            kinds, among_free = np.unique(2 * book.zone[free] + (book.sign[free] > 0), return_inverse=True)
            names = [f"{'sell' if kind % 2 else 'buy'} tranches in {self.zone[kind // 2]}" for kind in kinds]
        else:
            names, among_free = list(map(str, book.tranches[free])), np.arange(free.sum())
        member = np.append(book.families.number, 0)[book.order]
        member[free] = len(book.families.names) + among_free
        return book.families.names + names, member

    def accounts(self, result: xr.Dataset) -> Accounts:
        """Return the members' accounts, with the traders within them that are each made whole alone.

        A trader is a family, or one member's part of one pool that trades.
        """
        book, (names, member), power = self.book, self._members, result["tranche_accepted"].values
        families, pool = len(book.families.names), np.zeros(len(power), int)
        if self.pools:
            pool[self.pools.members] = self.pools.pool_of
        trades = np.flatnonzero(book.is_free & (power != 0))
        _, first, part = np.unique(
            member[trades] * len(power) + pool[trades], return_index=True, return_inverse=True
        )
        trader = np.where(book.is_free, -1, member)
        trader[trades] = families + part
        of_trader = np.append(np.arange(families), member[trades[first]])

        traded = (membership(trader + 1, len(of_trader) + 1) * power).tocsr()[1:]
        sold, cost = sp.csr_array(traded @ book.into_cells().T), traded @ book.cost
        if self.orders:
            cost[:families] += np.bincount(book.families.number, book.fixed_cost * result[ACCEPTED].values)
        summing, traders = membership(of_trader, len(names)), Accounts([], {ENERGY: sold}, cost)
        bought = result["volume_bought"].values
        zones = sp.csr_array(membership(member, len(names)) @ membership(book.zone, len(self.zone)).T)
        return Accounts(names, {ENERGY: summing @ sold}, summing @ cost, (traders, of_trader), bought, zones)

    def supplying_at_most(self, program: Program, schedule: xr.Dataset, slack: float) -> Program:
        """Cap each order's acceptance at the schedule's, and its sales at that acceptance times their MW.

        Free sales are capped at their scheduled MW. Each cap on MW has `slack` added.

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
            rows = sp.csr_array(rows @ membership(orders.columns(program), len(program.cost)).T)
            program = program.with_rows(rows, np.full(len(sales), -np.inf), slack)
            program = program.with_bounds(program.columns[ACCEPTED], 0, schedule[ACCEPTED].values)
            program = orders.without_least_sales(program)
        return program

    def purchases(self, program: Program) -> np.ndarray:
        """Return the MWh that are bought for each unit of each column in a program of the market."""
        book, hours, bought = self.book, self.hours, np.zeros(len(program.cost))
        if self.pools:
            bought[program.columns[pools.NAME]] = (self.pools.sign < 0) * hours[self.pools.cell % len(hours)]
        if self.orders:
            bought[self.orders.columns(program)] = ((book.sign < 0) * hours[book.step]) @ self.orders.power
        return bought

    def best_profit(self, worth: dict[str, np.ndarray], near: xr.Dataset | None) -> np.ndarray:
        book, (names, member) = self.book, self._members
        best = np.bincount(
            member, book.margin(worth[ENERGY]).clip(0) * book.quantity * book.is_free, len(names)
        )
        if self.orders:
            profit = self.orders.profit_if_accepted(worth[ENERGY])
            best += np.bincount(book.families.number, profit * book.families.best_choice(profit), len(names))
        return best

    def offers(self) -> Offers:
        book = self.book
        return Offers(book.step, book.sign, book.quantity, book.cost, "tranche_accepted")

    def rough_supply(self, worth: np.ndarray) -> np.ndarray:
        book = self.book
        return (book.into_cells() @ (book.quantity * (book.margin(worth) > 0))).reshape(worth.shape)

    def marginal(self, result: xr.Dataset, step: int) -> Iterator[tuple[str, int]]:
        """Yield the tranches at the price, and the orders that are partly accepted or just break even."""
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
        """Return which blocks and orders with a fixed cost earn 0, with a last False for free tranches."""
        book = self.book
        if not self.orders:
            return np.array([False])
        turnover = book.by_order @ np.abs(book.cost * result["tranche_accepted"].values) + book.fixed_cost
        is_even = np.abs(result["order_profit"].values) <= _BREAK_EVEN_SHARE * turnover
        return np.append(is_even & (book.is_block | (book.fixed_cost > 0)), False)

    def axes_of(self, name: str) -> list[pd.Index]:
        return [self.book.orders if name == ACCEPTED else self.book.tranches]

    def problems_of_given(self, fixed: dict[str, np.ndarray]) -> Iterator[Problem]:
        book, power = self.book, fixed.get("tranche_accepted", np.nan * self.book.quantity)
        if self.pools and "tranche_accepted" in fixed:
            is_open = np.isnan(self.pools.pooled(power))[self.pools.pool_of]
            text = "free tranches of one side, zone, step and price share pro rata; give all or none"
            for at in self.pools.members[is_open & ~np.isnan(power[self.pools.members])][:1]:
                yield Problem(text, "tranche_accepted", {"tranche": book.tranches[at]})
        if ACCEPTED not in fixed:
            return
        accepted, rejected = fixed[ACCEPTED] > 0, fixed[ACCEPTED] == 0
        links, sharing = book.families.links, book.families.sharing
        orphan = accepted & links.any_by_child(rejected[links.parent])
        has_rival = accepted & self._has_rival(accepted)
        trades, is_idle = book.by_order @ np.nan_to_num(power) > CLOSE, book.by_order @ power <= CLOSE
        is_idle &= accepted & book.is_block & (book.min_ratio * (book.by_order @ book.quantity) > 0)
        disagrees = ((trades & rejected) | is_idle) & ("tranche_accepted" in fixed)
        for wrong, text in (
            (orphan, "is 1, but its parent is rejected"),
            (has_rival & ~sharing, "is 1, and so is that of another order in its group"),
            (has_rival & sharing, "is 1, but the min_ratio of its group's accepted blocks adds up to over 1"),
            (disagrees, "disagrees with tranche_accepted (MW); leave that out to have it chosen"),
        ):
            yield from (Problem(text, ACCEPTED, {"order": name}) for name in book.orders[wrong])

    def fixed_values(self, name: str, given: np.ndarray) -> dict[str, np.ndarray]:
        if name == ACCEPTED:
            return {name: given}
        values = {pools.NAME: self.pools.pooled(given)} if self.pools else {}
        if orders := self.orders:
            share = self.book.share(given)
            values |= {"block_share": share[orders.curtailable], "complex_power": given[orders.parts]}
            # Leave acceptance open where a tranche given as NaN may yet need the order to be accepted.
            is_open = np.where(self.book.is_block, np.isnan(share), np.isnan(self.book.by_order @ given))
            trading, open_ = map(self.book.families.with_ancestors, (share > NO_SHARE, is_open))
            values[ACCEPTED] = np.where(trading | ~open_, trading, np.nan)
        return {name: array for name, array in values.items() if len(array)}
