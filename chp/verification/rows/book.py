"""Checks of an order book: what is accepted of each tranche and order, and the European rule's conditions."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
import scipy.sparse as sp
import xarray as xr

from chp.case.parents import Parents
from chp.errors import Problem
from chp.verification.rows.reading import Reading, tolerance

_AT_THE_MONEY_SHARE = 1e-7  # of the price: a tranche with a smaller margin may trade any amount


class BookCheck:
    """Checks a result's acceptances against the order book. Partial acceptance scales an order's limits."""

    def __init__(self, read: Reading, result: xr.Dataset) -> None:
        self.read, self.power = read, result["tranche_accepted"].values
        self.names = (
            read.case.indexes["order"].astype(str) if "order" in read.case.sizes else pd.Index([], dtype=str)
        )
        self.order, self.links = self.names.get_indexer(read["tranche_order"]), Parents.of(read.case)
        self.accepted = result["order_accepted"].values if len(self.names) else np.zeros(0)
        self.zone = read.zone_of("tranche_zone")
        self.step = read.case.indexes["time"].get_indexer(read["tranche_time"])
        self.sign = np.where(read["tranche_side"] == "sell", 1, -1)

    def traded(self, sign: int) -> np.ndarray:
        """The MW sold (1) or bought (-1), by (zone, time)."""
        summed = np.zeros((len(self.read.zones), self.read.steps))
        np.add.at(summed, (self.zone, self.step), self.power * (self.sign == sign))
        return summed

    def cost(self) -> float:
        read = self.read
        return float(
            self.sign * read["tranche_price"] * self.power @ read.hours[self.step]
            + read["order_fixed_cost"] @ self.accepted
        )

    def _by_order(self, values: np.ndarray) -> np.ndarray:
        return np.bincount(self.order + 1, values, len(self.names) + 1)[1:]

    def _broken(
        self, dim: str, excess: np.ndarray, text: str, size: np.ndarray | float = 1.0
    ) -> Iterator[Problem]:
        for at in np.flatnonzero(excess > tolerance(size)):
            yield Problem(f"{text} by {excess[at]:.6g}", where={dim: self.read.case[dim].values[at]})

    def faults(self) -> Iterator[Problem]:
        read, quantity = self.read, self.read["tranche_quantity"]
        most = quantity * np.append(self.accepted, 1)[self.order]
        yield from self._broken(
            "tranche", self.power - most, "tranche_accepted (MW) is above its limit", quantity
        )
        least = most * read["tranche_min_ratio"]
        yield from self._broken(
            "tranche", least - self.power, "tranche_accepted (MW) is below its limit", quantity
        )
        if len(self.names):
            yield from self._broken(
                "order", np.abs(self.accepted - 0.5) - 0.5, "order_accepted leaves 0 to 1"
            )
            yield from self._blocks()
            yield from self._ramps()

    def _blocks(self) -> Iterator[Problem]:
        read = self.read
        quantity = self.read["tranche_quantity"]
        is_block = self.read["order_kind"] == "block"
        offered = self._by_order(quantity)
        share = np.where(
            offered > 0, self._by_order(self.power) / np.where(offered > 0, offered, 1), self.accepted
        )
        uneven = np.abs(self.power - share[self.order] * quantity) * np.append(is_block, False)[self.order]
        yield from self._broken("tranche", uneven, "tranche_accepted (MW) misses its block's share", quantity)
        short = (read["order_min_ratio"] * self.accepted - share) * is_block
        yield from self._broken("order", short, "its share is below min_ratio")
        group = read["order_group"]

        def with_rivals(values: np.ndarray) -> np.ndarray:
            return np.where(group == "", values, pd.Series(values).groupby(group).transform("sum"))

        above = np.zeros(len(share))
        np.maximum.at(
            above, self.links.child, with_rivals(share)[self.links.child] - share[self.links.parent]
        )
        yield from self._broken("order", above, "its share is above its parent's")
        sharing = read["order_group_shares"].astype(bool)
        excess = with_rivals(np.where(sharing, share, self.accepted)) - 1
        yield from self._broken("order", excess * ~sharing, "its group's acceptances pass 1")
        yield from self._broken("order", excess * sharing, "its group's shares pass 1")

    def _ramps(self) -> Iterator[Problem]:
        read, in_order = self.read, self.order >= 0
        volume = np.zeros((len(self.names), read.steps))
        np.add.at(volume, (self.order[in_order], self.step[in_order]), (self.sign * self.power)[in_order])
        rise = np.diff(volume) * np.where(self._by_order(self.sign > 0) > 0, 1, -1)[:, None]
        # Ramps hold only from the first to the last day on which an order has tranches.
        day = read.days()
        span = (
            pd.Series(day[self.step]).groupby(self.order).agg(["min", "max"]).reindex(range(len(self.names)))
        )
        rise *= (day[:-1] >= span[["min"]].to_numpy()) & (day[1:] <= span[["max"]].to_numpy())
        for name, change in (("order_ramp_up", rise), ("order_ramp_down", -rise)):
            limit = np.where(self.accepted > 0, read[name], 0) * read.step * self.accepted
            excess = change.max(axis=1, initial=0) - np.where(np.isinf(read[name]), np.inf, limit)
            yield from self._broken(
                "order", excess, f"its volume (MW) passes {name}", np.abs(volume).max(axis=1)
            )

    def european_faults(self, price: np.ndarray) -> Iterator[Problem]:
        """Yield violations of the European rule at these prices.

        A tranche must trade what is best for it, unless it is in a block, or in a complex order that is
        rejected or has a ramp. No accepted order may lose money, counting the blocks linked below it.
        """
        read, at_price = self.read, price[self.zone, self.step]
        margin = self.sign * (at_price - read["tranche_price"])
        no_ramp = np.isinf(np.minimum(read["order_ramp_up"], read["order_ramp_down"]))
        chooses = np.append((read["order_kind"] == "complex") & no_ramp & (self.accepted == 1), True)
        is_clear = np.abs(margin) > _AT_THE_MONEY_SHARE * (np.abs(at_price) + np.median(np.abs(price)))
        best = read["tranche_quantity"] * np.where(margin > 0, 1, read["tranche_min_ratio"])
        wrong = np.abs(self.power - best) * is_clear * chooses[self.order]
        yield from self._broken(
            "tranche", wrong, "tranche_accepted (MW) goes against the price", read["tranche_quantity"]
        )
        energy = self.power * read.hours[self.step]
        profit = self._by_order(margin * energy) - read["order_fixed_cost"] * self.accepted
        revenue = self._by_order(np.abs(at_price) * energy)
        yield from self._broken(
            "order",
            self._uncovered(profit),
            "with the blocks linked below it, it loses (currency)",
            10 * revenue + revenue.max(initial=0),
        )

    def _uncovered(self, profit: np.ndarray) -> np.ndarray:
        """Return each order's loss, less what the blocks linked below it can cover from their profits."""
        links = self.links
        if not len(links.child):
            return -profit
        from scipy.optimize import linprog  # it takes longer to import than a small case takes to verify

        handed = np.arange(len(links.child))
        paid_out = sp.coo_array(
            (np.repeat([1.0, -1.0], len(handed)), (np.append(links.child, links.parent), np.tile(handed, 2))),
            shape=(len(profit), len(handed)),
        )
        # Money that is handed on costs a little, so that a loss is left with the order that makes it.
        cost = np.append(np.ones(len(profit)), np.full(len(handed), 1e-6))
        return linprog(cost, sp.hstack([-sp.eye_array(len(profit)), paid_out]), profit).x[: len(profit)]
