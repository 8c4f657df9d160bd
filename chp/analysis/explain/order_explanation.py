"""Why one order of a book was accepted or rejected."""

import numpy as np
import xarray as xr

from chp.analysis.explain.what_if import WhatIf
from chp.case import arrays
from chp.errors import InputError, counted, unknown
from chp.model.market import Market
from chp.participants.book.book import Book
from chp.participants.book.order_book import OrderBook

_TRANCHES_SHOWN = 24


def explain_order(market: Market, prices: xr.Dataset, name: object) -> xr.Dataset:
    """Return an order's outcome, and its tranches beside the prices. `text` says it in words."""
    order_book: OrderBook | None = next(iter(market.having(OrderBook)), None)
    if not (order_book and order_book.orders):
        raise InputError("the case has no orders", arrays.source(market.case))
    book, names = order_book.book, list(map(str, order_book.book.orders))
    if str(name) not in names:
        raise unknown("order", name, names)
    at, energy = names.index(str(name)), prices["energy_price"].values
    tranches = np.flatnonzero(book.order == at)
    tranches = tranches[np.argsort(book.step[tranches], kind="stable")]
    explanation = prices[[key for key, data in prices.items() if data.dims in (("order",), ("tranche",))]]
    explanation = explanation.isel(order=at, tranche=tranches).assign(
        tranche_energy_price=("tranche", energy.ravel()[book.cell[tranches]])
    )
    alone = order_book.orders.profit_if_accepted(energy * market.hours)
    rule, status = prices.attrs["rule"], explanation["order_status"].item()
    lines = [f"Order {name} is {status} under the {rule} rule, because {_reason(book, prices, alone, at)}."]
    details = _tranches(market, book, explanation, tranches)
    if (rule, status) == ("european", "paradoxically rejected"):
        what_if = WhatIf(market, prices, at)
        details = _in_brief(market, book, explanation, tranches)
        explanation = explanation.assign(what_if.variables())
        opening = f"Order {name} is {status} under the {rule} rule: {_gain(alone[at])} at these prices"
        lines = [f"{opening}, but {what_if.reason()}.", *what_if.lines()]
    if prices.attrs["status"] != "optimal":
        lines.append(
            f"The search ended {prices.attrs['status']}, so a better outcome may treat it otherwise."
        )
    lines += ["", *_terms(book, at), *details]
    return explanation.assign_attrs(prices.attrs, chp_kind="explanation", text="\n".join(lines))


def _gain(profit: float) -> str:
    return f"it would have earned {profit:,.2f}" if profit > 0 else "its family would have gained"


def _reason(book: Book, prices: xr.Dataset, alone: np.ndarray, at: int) -> str:
    status, profit, accepted = (prices[f"order_{name}"].values for name in ("status", "profit", "accepted"))
    families = book.families
    family_profit = families.with_descendants(profit)[at]
    if status[at] == "partly accepted":
        return f"it does as well without trading, and {accepted[at]:.1%} of it just balances the market"
    if status[at] == "paradoxically accepted":
        loss = -(family_profit if family_profit < 0 else profit[at])
        return f"the schedule needs it, although it loses {loss:,.2f} at these prices"
    if status[at] == "accepted" and round(profit[at], 2) < 0:
        below = family_profit - profit[at]
        return f"the blocks linked below it earn {below:,.2f}, which covers its loss of {-profit[at]:,.2f}"
    if status[at] == "accepted":
        return f"it earns {round(profit[at], 2) + 0:,.2f} at these prices"
    if status[at] == "paradoxically rejected":
        return f"the schedule has more welfare without it, although {_gain(alone[at])} at these prices"
    rivals = book.orders[(families.choice == families.choice[at]) & (accepted > 0)]
    if round(alone[at], 2) < 0:
        instead = "".join(f", and {rival} of its group is accepted" for rival in rivals)
        return f"it would lose {-alone[at]:,.2f} at these prices{instead}"
    if len(rivals) and families.sharing[at]:
        return f"{rivals[0]} is accepted, and the shares of the group {families.group[at]} may not pass 1"
    if len(rivals):
        return f"{rivals[0]} is accepted, and only one order of the group {families.group[at]} may be"
    if rejected := [parent for parent in families.parents_of(at) if not accepted[parent]]:
        return f"its parent {book.orders[rejected[0]]} is rejected"
    return (
        "it would earn no more than another of its group"
        if round(alone[at], 2)
        else "within its limits it would earn nothing at these prices"
    )


def _terms(book: Book, at: int) -> list[str]:
    parents, group = book.orders[book.families.parents_of(at)], book.families.group[at]
    terms = {
        "A block" if book.is_block[at] else "A complex order": True,
        f"accepted for {book.min_ratio[at]:.0%} or more": book.is_block[at] and 0 < book.min_ratio[at] < 1,
        f"with a fixed cost of {book.fixed_cost[at]:,.2f}": book.fixed_cost[at] > 0,
        f"linked below {' and '.join(map(str, parents))}": len(parents) > 0,
        f"in the group {group}": bool(group),
    }
    return [", ".join(text for text, holds in terms.items() if holds) + ":"]


def _tranches(market: Market, book: Book, explanation: xr.Dataset, tranches: np.ndarray) -> list[str]:
    time = arrays.local_time(market.case)
    power = explanation["tranche_accepted"].values
    price = explanation["tranche_energy_price"].values
    lines = [
        f"  {time[book.step[tranche]]}, {market.zone[book.zone[tranche]]}: "
        f"{'sell' if book.sign[tranche] > 0 else 'buy'} "
        f"{book.quantity[tranche]:,.6g} MW at {book.price[tranche]:.6g}; the price is {price[row]:.6g}, "
        f"and {power[row]:,.6g} MW are accepted"
        for row, tranche in enumerate(tranches[:_TRANCHES_SHOWN])
    ]
    more = len(tranches) - _TRANCHES_SHOWN
    return lines + ([f"  ... and {more:,} more tranches"] if more > 0 else [])


def _in_brief(market: Market, book: Book, explanation: xr.Dataset, tranches: np.ndarray) -> list[str]:
    """Say what an order would trade at the market's prices, with their mean and its own mean price."""
    loses = book.sign[tranches] * (explanation["tranche_energy_price"].values - book.price[tranches]) < 0
    power = np.where(book.in_complex[tranches] & loses, book.least[tranches], book.quantity[tranches])
    energy = power * market.hours[book.step[tranches]]
    if not energy.sum():
        return ["  It would trade nothing itself."]
    sides = " and ".join("sell" if sign > 0 else "buy" for sign in np.unique(book.sign[tranches]))
    steps = counted(len(np.unique(book.step[tranches][energy > 0])), "step")
    zones = ", ".join(map(str, market.zone[np.unique(book.zone[tranches])]))
    asked, price = (
        np.average(p, weights=energy) for p in (book.price[tranches], explanation["tranche_energy_price"])
    )
    return [
        f"  It would {sides} {energy.sum():,.6g} MWh in {zones}, over {steps}.",
        f"  Its own price for that is {asked:,.2f} on average, and the market's is {price:,.2f}.",
    ]
