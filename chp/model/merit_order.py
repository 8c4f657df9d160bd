"""The dual (3.19) of many independent offers, with one row for each zone and step.

(3.19) has a row for each offer. Their total profit is one convex piecewise-linear function of the
zone's price, so the price is written as a sum of bounded rises from one offer's cost to the next,
each earning the capacity below it. The value is the same and the basis far smaller.
"""

import numpy as np
import pandas as pd
import scipy.sparse as sp
from linopy import LinearExpression, Model

from chp.model.algebra import in_each_step, matrix_times, membership, over, weighted_sum
from chp.model.dualising import Dual


class MeritOrder:
    """Offers as (offer, time) arrays: up to `width` MW at `cost` for each MW and step."""

    def __init__(
        self, name: str, zone: np.ndarray, cost: np.ndarray, width: np.ndarray, zones: pd.Index
    ) -> None:
        self.name, self.shape, self.zones = name, width.shape, len(zones)
        self.served, group = np.unique(zone, return_inverse=True)
        self.axis = zones[self.served].rename(f"{name}_zone")
        self._sort_by_cost(_padded_groups(group), cost, width)

    def _sort_by_cost(self, member: np.ndarray, cost: np.ndarray, width: np.ndarray) -> None:
        """Arrange the offers by (zone, time, rank), cheapest first.

        Empty offers take the dearest cost, so that they add no rise.
        """
        cost, width = (
            np.vstack([values, 0 * values[:1]])[member].transpose(0, 2, 1) for values in (cost, width)
        )
        dearest = np.where(width > 0, cost, cost.min()).max(axis=2, keepdims=True)
        cost = np.where(width > 0, cost, dearest)
        order = np.argsort(cost, axis=2, kind="stable")
        self.cost, self.width = (np.take_along_axis(values, order, 2) for values in (cost, width))
        self.member = np.take_along_axis(member[:, None, :], order, 2)

    def dual(self, model: Model, worth: LinearExpression) -> Dual:
        """Add the rows, whose multipliers are the MW accepted in each zone."""
        time = worth.indexes["time"]
        axes = [self.axis, time, pd.RangeIndex(self.cost.shape[2] + 1, name=f"{self.name}_rank")]
        span = np.diff(self.cost, axis=2, prepend=self.cost[..., :1], append=np.inf)
        below = np.arange(span.shape[2]) == 0
        rise = model.add_variables(
            over(np.where(below, -np.inf, 0), *axes),
            over(span, *axes),
            name=f"{self.name}_rise",
            mask=over(below | (span > 0), *axes),
        )
        picking = in_each_step(membership(self.served, self.zones).T, len(time))
        adding_ranks = sp.kron(sp.eye_array(picking.shape[0]), np.ones((1, span.shape[2])))
        worth_less_rises = matrix_times(sp.hstack([picking, -adding_ranks]), [worth, rise], self.axis, time)
        model.add_constraints(worth_less_rises == over(self.cost[..., 0], self.axis, time), name=self.name)
        capacity_below = np.pad(np.cumsum(self.width, axis=2), [(0, 0), (0, 0), (1, 0)])
        accepted = {self.name: lambda solved: self.accepted(solved.quantity(self.name))}
        return Dual(weighted_sum(capacity_below, rise), (f"{self.name}_rise",), accepted, {})

    def supply(self, worth: np.ndarray) -> np.ndarray:
        """Return the MW by (zone, time) of the offers that earn more than they cost."""
        supply = np.zeros(worth.shape)
        supply[self.served] = (self.width * (self.cost < worth[self.served, :, None])).sum(axis=2)
        return supply

    def accepted(self, quantity: np.ndarray) -> np.ndarray:
        """Share each zone's total among its offers: cheapest first, and pro rata at equal cost."""
        top = np.cumsum(self.width, axis=2)
        first = np.diff(self.cost, axis=2, prepend=-np.inf) > 0
        last = np.diff(self.cost, axis=2, append=np.inf) > 0
        begin = np.maximum.accumulate(np.where(first, top - self.width, 0), axis=2)
        end = np.minimum.accumulate(np.where(last, top, np.inf)[..., ::-1], axis=2)[..., ::-1]
        share = np.divide(quantity[..., None] - begin, end - begin, out=np.zeros_like(top), where=end > begin)
        result = np.zeros((self.shape[0] + 1, self.shape[1]))
        result[self.member, np.arange(self.shape[1])[:, None]] = share.clip(0, 1) * self.width
        return result[:-1]


def _padded_groups(group: np.ndarray) -> np.ndarray:
    """Return a row of members for each group, padded with the position after the last member."""
    count = np.bincount(group)
    filled = np.arange(count.max()) < count[:, None]
    member = np.full(filled.shape, len(group))
    member[filled] = np.argsort(group, kind="stable")
    return member
