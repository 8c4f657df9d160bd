"""The master (3.21) and (A.9): prices, the duals of the convex participants, and a model of the units."""

import numpy as np
import pandas as pd
from linopy import Model

from chp.model.algebra import add_up, over, set_objective, strict, total
from chp.model.market import Market


def build_master(market: Market, supply: np.ndarray, cost: float, blocks: pd.Index) -> Model:
    """The master with its first cut for each block of units.

    A block's profit is that of its first plan, plus `extra_profit`, which later cuts push up. The
    first plans together cost `cost` and earn `supply` for each unit of each price. So a block with
    one cut needs no row, and a later cut holds only the steps in which its plan differs.
    """
    zone, time = market.zone, market.time
    unserved, unheld = market.split(market.payment - supply)
    with strict():
        model = Model()
        price = model.add_variables(
            over(market.floor, zone, time), over(market.cap, zone, time), name="energy_price"
        )
        value = [total(price, unserved)]
        if len(market.requirement):
            axes = [market.requirement, time]
            value.append(
                total(model.add_variables(0, market.price_cap, coords=axes, name="requirement_price"), unheld)
            )
        if len(blocks):
            value.append(total(model.add_variables(0, coords=[blocks], name="extra_profit"), -1.0))
        worth = add_up((market.hours, price))
        profits = [(-1, each.dual(model, worth)) for each in market.participants]
        set_objective(model, add_up(*value, *profits, const=cost), "max")
    return model
