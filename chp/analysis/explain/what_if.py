"""What would have happened to a book's welfare, prices and orders if a rejected order had been accepted."""

import numpy as np
import xarray as xr

from chp.case import arrays
from chp.errors import counted, first_few
from chp.model.market import Market
from chp.pricing.auction.forced_order import with_order_in
from chp.results.accounts import total_cost
from chp.results.noise import HALF_CENT

_MOST_LISTED = 5


class WhatIf:
    """`before` is the European outcome, and `after` the one with the order at `order` in, if there is one."""

    def __init__(self, market: Market, european: xr.Dataset, order: int) -> None:
        self.market, self.before, self.order = market, european, order
        self.names = european["order"].values
        self.after, cost, self.is_proven = with_order_in(market, european, self.names[order])
        self.welfare_change = total_cost(market, european) - cost
        offers = market.field("tranche_quantity")[
            arrays.positions(market.case, "tranche_order") == order
        ].any()
        self.stays_idle = self.after is not None and offers and not self.after["order_share"][order]

    def variables(self) -> dict[str, xr.DataArray]:
        """Return the figures for an explanation. The book's orders run along `other_order`."""
        if self.after is None:
            return {}
        of_orders = {f"{name}_if_accepted": self.after[name] for name in ("order_status", "order_profit")}
        return {name: data.rename(order="other_order") for name, data in of_orders.items()} | {
            "energy_price_if_accepted": self.after["energy_price"],
            "welfare_change_if_accepted": xr.DataArray(self.welfare_change, attrs={"units": "currency"}),
        }

    def reason(self) -> str:
        """Return why the rule leaves the order out, as the end of a sentence."""
        if self.after is None:
            return (
                "the market cannot be balanced with it" if self.is_proven else "no outcome with it was found"
            )
        if self.stays_idle:
            return "even with it in, the outcome of most welfare has no room for any share of it"
        if self.welfare_change < -HALF_CENT:
            return f"accepting it would lower welfare by {-self.welfare_change:,.2f}"
        if len(losers := self._losers()):
            who = "it" if losers[0] == self.order else f"order {self.names[losers[0]]}"
            if np.abs(np.subtract(*self._values("energy_price"))).max() < HALF_CENT:
                return f"with it in, {who} would lose {self._loss(losers[0]):,.2f}"
            return f"accepting it would move the prices until {who} lost {self._loss(losers[0]):,.2f}"
        if self.welfare_change <= HALF_CENT:
            return "accepting it would add no welfare"
        return "the search did not find the better outcome that has it"

    def lines(self) -> list[str]:
        if self.after is None or self.stays_idle:
            return []
        change = self.welfare_change
        welfare = f"{'rises' if change > 0 else 'falls'} by {abs(change):,.2f}"
        lines = [f"Welfare {welfare if abs(change) > HALF_CENT else 'stays the same'}."]
        lines += [*self._price_moves(), *self._other_orders(), *self._imbalances()]
        losses = [f"Order {self.names[loser]} loses {self._loss(loser):,.2f}." for loser in self._losers()]
        lines += losses[:_MOST_LISTED] or ["No accepted order loses."]
        if len(losses) > _MOST_LISTED:
            lines.append(f"... and {len(losses) - _MOST_LISTED:,} more orders lose.")
        if not self.is_proven:
            lines.append("This search ran out of time, so there may be a better outcome with the order in.")
        return ["", "Cleared again with it in:", *(f"  {line}" for line in lines)]

    def _values(self, name: str) -> tuple[np.ndarray, np.ndarray]:
        assert self.after is not None
        return self.before[name].values, self.after[name].values

    def _losers(self) -> np.ndarray:
        """Return the orders whose loss no linked block covers, the worst first."""
        losers = np.flatnonzero(self._values("order_status")[1] == "paradoxically accepted")
        losers = losers[self._values("order_profit")[1][losers] < 0]
        return losers[np.argsort(self._values("order_profit")[1][losers], kind="stable")]

    def _loss(self, order: int) -> float:
        return -float(self._values("order_profit")[1][order])

    def _price_moves(self) -> list[str]:
        (before, after), time = self._values("energy_price"), arrays.local_time(self.market.case)
        move = np.abs(after - before).ravel()
        moved = np.argsort(-move, kind="stable")[: np.count_nonzero(move >= HALF_CENT)]
        if not len(moved):
            return ["No price moves."]
        opening = f"It moves {counted(len(moved), 'price')}"
        lines = [f"{opening}, these the most:" if len(moved) > _MOST_LISTED else f"{opening}:"]
        for zone, step in zip(*np.unravel_index(moved[:_MOST_LISTED], before.shape), strict=True):
            where = f"{self.market.zone[zone]}, {time[step]}"
            lines.append(f"  {where}: from {before[zone, step]:,.2f} to {after[zone, step]:,.2f}")
        return lines

    def _other_orders(self) -> list[str]:
        before, after = (accepted > 0.5 for accepted in self._values("order_accepted"))
        is_other = np.arange(len(before)) != self.order
        changes = {"Accepted with it": after & ~before & is_other, "Rejected to make way": before & ~after}
        return [
            f"{text}: {first_few(self.names[which], _MOST_LISTED)}."
            for text, which in changes.items()
            if which.any()
        ]

    def _imbalances(self) -> list[str]:
        lines = []
        for name in ("shed", "spilled"):
            before, after = (power.sum(axis=0) @ self.market.hours for power in self._values(name))
            if after - before > HALF_CENT:
                lines.append(f"{after - before:,.6g} MWh more are {name}.")
        return lines
