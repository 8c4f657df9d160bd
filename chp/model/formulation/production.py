"""The terms of (2.2a) and the reserves that are the same in every formulation."""

import numpy as np
import pandas as pd
from linopy import LinearExpression

from chp.case.reserves import NON_SPINNING
from chp.model.formulation.sums import plus
from chp.model.formulation.unit_model import UnitModel, UnitTerms


def running_cost(unit: UnitModel) -> LinearExpression:
    """Return the no-load and production cost. Only a curve of several segments adds variables."""
    curved = (unit.arrays.width > 0).sum(axis=2) > 1
    slope = unit.over(np.where(curved, 0, unit.arrays.slope.sum(axis=2)))
    priced = ((unit.data.base_cost, unit.is_on), (slope, unit.above_minimum))
    costs = [price * amount for price, amount in priced if price.any()]
    return plus(*costs, _curve_cost(unit, curved) if curved.any() else unit.zero())


def _curve_cost(unit: UnitModel, curved: np.ndarray) -> LinearExpression:
    units, segment = unit.arrays, pd.RangeIndex(unit.arrays.width.shape[2], name="segment")
    width = unit.over(units.width * curved[..., None], segment)
    filled = unit.variable("segment_power", width.values, segment)
    output = filled.sum("segment")
    unit.model.add_constraints(output == unit.above_minimum, name="segments", mask=unit.over(curved))
    unit.at_most("segment_width", filled, width * unit.is_on, width > 0)
    if (non_convex := units.non_convex_cost()).any():
        # Cheaper segments further up would be filled first, so each waits until the one below is full.
        ordered = unit.over((non_convex[:, None] & curved)[..., None] & (segment.values > 0), segment)
        reached = unit.variable("segment_reached", ordered.values, segment, binary=True)
        unit.at_most("segment_waits", filled, width * reached, ordered & (width > 0))
        below = width.roll(segment=1)
        unit.at_most("segment_below_full", below * reached, filled.roll(segment=1), ordered & (below > 0))
        unit.at_most("segment_order", reached, reached.roll(segment=1), ordered & (ordered.segment > 1))
    return (unit.over(units.slope, segment) * filled).sum("segment")


def shutdown_cost(unit: UnitModel) -> LinearExpression:
    if not (cost := unit.data.shutdown_cost).any():
        return unit.zero()
    if unit.has_switches:
        return cost * unit.stops
    paid = unit.variable("shutdown_paid", cost.values)
    unit.at_most("shutdown_due", cost * (unit.was_on - unit.is_on), paid, cost > 0)
    return paid


def least_output_at_switches(unit: UnitModel) -> None:
    if (need := unit.data.startup_need).any():
        unit.at_most("startup_power_min", need * (unit.is_on - unit.was_on), unit.above_minimum, need > 0)
    if (need := unit.data.shutdown_need).any():
        unit.at_most("shutdown_power_min", need * (unit.is_on - unit.on_next), unit.above_minimum, need > 0)


def impossible_switches(unit: UnitModel) -> None:
    """Forbid a start, or a stop, where the start-up or shut-down limit is below the minimum output."""
    if (barred := unit.arrays.startup_limit[:, None] < unit.arrays.power_min).any():
        unit.at_most("no_start", unit.is_on, unit.was_on, unit.over(barred))
    if (barred := unit.arrays.shutdown_power_limit[:, None] < unit.arrays.power_min).any():
        unit.at_most("no_stop", unit.is_on, unit.on_next, unit.over(barred))


def downward_reserve(unit: UnitModel) -> None:
    holds = unit.over(unit.arrays.reserve_down_max[:, None] > 0) & (unit.data.room > 0)
    unit.at_most("reserve_down_room", unit.reserve_down, unit.above_minimum, holds)


def non_spinning_reserve(unit: UnitModel) -> None:
    """Add the reserve that units hold while they are off.

    A single product that costs nothing needs no variable: a unit that is off holds all that it can.
    """
    units, products = unit.arrays, unit.products(NON_SPINNING)
    if not len(products):
        return
    offered, is_off = unit.over(units.non_spinning), 1 - unit.is_on
    if len(products) == 1 and not units.reserve_cost[..., products].any():
        unit.reserves[products[0]] = offered * is_off if offered.any() else unit.zero()
        return
    held = unit.add_reserves("reserve_non_spinning", NON_SPINNING, units.non_spinning)
    unit.at_most("non_spinning_room", held, offered * is_off, offered > 0)
    for nth, product in enumerate(products, 1):
        most = offered.clip(max=unit.over(units.reserve_max[:, product, None]))
        unit.at_most(
            f"non_spinning_max_{nth}", unit.reserves[product], most * is_off, (most > 0) & (most < offered)
        )


def unit_terms(unit: UnitModel, cost: LinearExpression) -> UnitTerms:
    """Collect what the market needs, with the cost of reserve added."""
    non_spinning_reserve(unit)
    reserves = tuple(unit.reserves[product] for product in sorted(unit.reserves))
    prices = np.moveaxis(unit.arrays.reserve_cost, 2, 0)
    cost = plus(
        cost, *(unit.over(price) * held for price, held in zip(prices, reserves, strict=True) if price.any())
    )
    starts, stops = (unit.starts, unit.stops) if unit.has_switches else (None, None)
    return UnitTerms(
        unit.is_on, starts, stops, unit.power, reserves, (unit.reserve_up, unit.reserve_down), cost
    )
