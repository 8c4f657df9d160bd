"""Units that share a marginal cost, and whose steps are independent once their commitment is known.

Where the price equals that cost, any output is as good as any other. Cuts would have to find the
corners of that box one at a time, for hundreds of iterations. So in the master such a unit sells only its
minimum output as energy, and its room above that to a pool. The pool is convex and is dualised like
(3.19): a MW of room earns a rent, the better of the energy margin and the upward reserve price.
"""

import numpy as np
import pandas as pd
import scipy.sparse as sp
from linopy import LinearExpression, Model

from chp.model.algebra import Terms, add_up, membership, over, product, total
from chp.model.market import Market
from chp.model.plans import Plans
from chp.model.units import UP, Units

# Fewer units do not repay a pool's rows, nor a smaller share of the distinct units the pools' building.
_FEWEST, _LEAST_SHARE = 3, 0.25


class Pools:
    """`of[unit]` is its pool, or -1. Only the units that are `allowed` can join one."""

    def __init__(self, market: Market, units: Units, allowed: np.ndarray) -> None:
        self.market, self.units = market, units
        eligible = allowed & _has_independent_steps(units)
        traits = np.column_stack([units.zone, units.reserve_up_max > 0, units.slope.sum(axis=2)])
        self.of, shared = _group(traits, eligible)
        self.zone, self.holds_reserve, self.slope = shared[:, 0].astype(int), shared[:, 1] > 0, shared[:, 2:]
        self.axis = pd.RangeIndex(len(self.zone), name="pool")

    def __len__(self) -> int:
        return len(self.zone)

    def room(self, plans: Plans) -> np.ndarray:
        """MW above minimum that each plan's commitment allows; 0 outside the pools."""
        room, rows = np.zeros(plans.on.shape), np.flatnonzero(self.of[plans.unit] >= 0)
        units, unit, on = self.units, plans.unit[rows], plans.on[rows]
        first = ~np.column_stack([units.initial_on[unit], on[:, :-1]])
        last = np.pad(~on[:, 1:], [(0, 0), (0, 1)])
        limit = np.minimum(
            np.where(first, units.startup_limit[unit, None], np.inf),
            np.where(last, units.shutdown_limit[unit, None], np.inf),
        )
        room[rows] = on * (np.minimum(units.power_max[unit], limit) - units.power_min[unit])
        return room

    def at_minimum(self, plans: Plans) -> Plans:
        """The plans without what their pools decide."""
        return self.dispatched(plans, np.zeros(self.slope.shape), holding=False) if len(self) else plans

    def dispatched(self, plans: Plans, share: np.ndarray, *, holding: bool = True) -> Plans:
        """The plans with this share of their room, by pool and step, as energy and the rest as reserve."""
        rows = np.flatnonzero(self.of[plans.unit] >= 0)
        pool, room = self.of[plans.unit[rows]], self.room(plans)[rows]
        quantity, cost = plans.quantity.copy(), plans.cost.copy()
        quantity[rows, 0] = plans.on[rows] * self.units.power_min[plans.unit[rows]] + share[pool] * room
        cost[rows] += ((quantity[rows, 0] - plans.quantity[rows, 0]) * self.slope[pool]).sum(axis=1)
        if self.holds_reserve.any():
            quantity[rows, 1 + UP] = (1 - share[pool]) * room * (self.holds_reserve[pool, None] & holding)
        return plans._replace(quantity=quantity, cost=cost)

    def sharing(self, power: np.ndarray, plans: Plans, weight: np.ndarray) -> Plans:
        """The weighted plans, each with its share of its pool's `power`, in proportion to its room."""
        room = weight @ self.by_pool_step(plans.unit, self.room(plans))
        share = np.divide(power.ravel(), room, out=np.zeros(len(room)), where=room > 0).clip(0, 1)
        return self.dispatched(plans, share.reshape(power.shape))

    def by_pool_step(self, unit: np.ndarray, room: np.ndarray) -> sp.csr_array:
        """Each row's room, placed at its pool's entries of a flat (pool, time) vector."""
        row, step = np.nonzero(room)
        return sp.csr_array(
            (room[row, step], (row, self.of[unit[row]] * room.shape[1] + step)),
            shape=(len(unit), self.slope.size),
        )

    def dual(
        self, model: Model, price: Terms, requirement_price: Terms | None, room: np.ndarray
    ) -> LinearExpression:
        """Add the rents, and return what `room` earns at them. `pool_power`'s multiplier is the MW run."""
        market = self.market
        rent = model.add_variables(0, coords=[self.axis, market.time], name="pool_rent")
        energy = product(membership(self.zone, len(market.zone)).T, price, self.axis)
        model.add_constraints(
            add_up((market.hours, energy), (-1, rent), const=-self.slope) <= 0, name="pool_power"
        )
        if requirement_price is not None and self.holds_reserve.any():
            reserve = product(market.counts_towards[UP, self.zone] * 1.0, requirement_price, self.axis)
            holds = over(self.holds_reserve[:, None], self.axis, market.time)
            model.add_constraints(
                add_up((market.hours, reserve), (-1, rent)) <= 0, name="pool_reserve", mask=holds
            )
        return total(rent, room.reshape(self.slope.shape))


def _has_independent_steps(units: Units) -> np.ndarray:
    """Who has one marginal cost in each step, and no limit but its commitment on how it uses its room."""
    straight = ((units.width > 0).sum(axis=2) <= 1).all(axis=1) & units.width.any(axis=(1, 2))
    plain_reserve = np.isin(units.reserve_up_max, (0, np.inf)) & (units.reserve_down_max == 0)
    no_floors = (units.startup_floor == 0) & (units.shutdown_floor == 0)
    one_stop_limit = units.shutdown_power_limit == units.shutdown_limit
    return straight & plain_reserve & no_floors & one_stop_limit & ~units.ramped()


def _group(traits: np.ndarray, eligible: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The pool of each unit, and the traits that each pool's units share."""
    kinds, kind, count = np.unique(traits[eligible], axis=0, return_inverse=True, return_counts=True)
    pooled = count >= _FEWEST
    pooled &= count[pooled].sum() >= _LEAST_SHARE * len(eligible)
    pool = np.full(len(eligible), -1)
    pool[eligible] = np.where(pooled, np.cumsum(pooled) - 1, -1)[kind]
    return pool, kinds[pooled]
