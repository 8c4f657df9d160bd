"""The master (3.21) and (A.9): the LP that proposes prices.

It maximises the Lagrangian, which is what consumers pay less the best profit of everyone who supplies
them. The convex participants' profit is exact, through their LP duals. The units' profit is known only
from the plans seen so far, each of which bounds it from below by a *cut*. So the master overestimates
the Lagrangian, and its maximum is an upper bound on the hull value.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd
from linopy import LinearExpression, Model

from chp.model.algebra import add_rows, add_up, over, set_objective, strict, total
from chp.model.market import Market


class FirstCut(NamedTuple):
    """The units' first plans together: what they earn for each unit of each price, and cost."""

    supply: np.ndarray
    cost: float


def build_master(
    market: Market, first: FirstCut, blocks: int, periods: int, *, without_grid: bool = False
) -> Model:
    """The master with its first cut for each block of units.

    A *block* is some units that share their cuts: usually one, but all in the thesis's own methods.
    A block's profit is that of its first plan, plus `extra_profit`, which later cuts push up. So a
    block with one cut needs no row, and a later cut holds only the steps in which its plan differs.
    With more than one period there is an extra profit for each step, so that a cut can cover only some.

    `without_grid` leaves out the lines, shedding and the bounds on energy prices, for a solver that adds
    only those that bind.
    """
    zone, time = market.zone, market.time
    unserved, unheld = market.split(market.payment - first.supply)
    with strict():
        model = Model()
        floor, ceiling = (-np.inf, np.inf) if without_grid else (market.floor, market.ceiling)
        price = model.add_variables(over(floor, zone, time), over(ceiling, zone, time), name="energy_price")
        payment = [total(price, unserved)]
        if len(market.requirement):
            axes = [market.requirement, time]
            reserve_price = model.add_variables(0, over(market.penalty, *axes), name="requirement_price")
            payment.append(total(reserve_price, unheld))
        worth = add_up((market.hours, price))
        left_out = market.lines if without_grid else None
        profits = [each.dual(model, worth) for each in market.participants if each is not left_out]
        may_earn = (market.lost_load_price < market.ceiling) & (market.sheddable > 0)
        if may_earn.any() and not without_grid:
            profits.append(_shedding(model, market, worth, may_earn))
        if blocks:
            axes = [pd.RangeIndex(blocks, name="block"), time][: 1 + (periods > 1)]
            profits.append(total(model.add_variables(0, coords=axes, name="extra_profit")))
        set_objective(model, add_up(*payment, *((-1, each) for each in profits), const=first.cost), "max")
    return model


def _shedding(model: Model, market: Market, worth: LinearExpression, where: np.ndarray) -> LinearExpression:
    """Shedding is an offer of the zone's demand at the lost-load price, dualised as in (3.19)."""
    mask = over(where, market.zone, market.time)
    rent = model.add_variables(0, coords=mask.coords, name="shed_rent", mask=mask)
    margin = add_up(worth, (-1, rent), const=-market.lost_load_price * market.hours)
    add_rows(model, "shed", margin, "<=", where)
    return total(rent, market.sheddable)
