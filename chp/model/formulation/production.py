"""The terms of (2.2a) and the reserves that are the same in every formulation."""

import numpy as np
import pandas as pd
from linopy import LinearExpression

from chp.model.algebra import add_rows, add_up, shifted, sum_last
from chp.model.formulation.unit_model import UnitModel


def running_cost(unit: UnitModel) -> LinearExpression:
    """No-load and production cost. Only a curve of several segments needs variables of its own."""
    units = unit.arrays
    in_use = units.width > 0
    curved = in_use.sum(axis=2) > 1
    single_slope = np.where(curved, 0, units.slope.sum(axis=2))
    cost = add_up((units.base_cost, unit.commitment), (single_slope, unit.above_minimum))
    if not curved.any():
        return cost
    segment = pd.RangeIndex(in_use.shape[2], name="segment")
    width = unit.over(units.width * curved[..., None], segment)
    filled = unit.variable("segment_power", width.values, segment)
    add_rows(unit.model, "segments", add_up(sum_last(filled), (-1, unit.above_minimum)), "=", curved)
    unit.at_most("segment_width", filled, width * unit.commitment, width > 0)
    if (non_convex := units.non_convex_cost()).any():
        # Cheaper segments further up would be filled first, so each waits until the one below is full.
        ordered = unit.over((non_convex[:, None] & curved)[..., None] & (segment.values > 0), segment)
        reached = unit.variable("segment_reached", ordered.values, segment, binary=True)
        below, was_reached = (each.roll(segment=1) for each in (filled, reached))
        unit.at_most("segment_waits", filled, width * reached, ordered & (width > 0))
        unit.at_most("segment_below_full", width.roll(segment=1) * reached, below, ordered)
        unit.at_most("segment_order", reached, was_reached, ordered & (ordered.segment > 1))
    return add_up(cost, sum_last(filled, units.slope))


def shutdown_cost(unit: UnitModel) -> LinearExpression:
    cost = unit.data.shutdown_cost
    if unit.has_switches:
        return add_up((cost, unit.shutdown))
    paid = unit.variable("shutdown_paid", cost.values)
    unit.at_most("shutdown_due", cost * (unit.was_on - unit.commitment), paid, cost > 0)
    return paid


def least_output_at_switches(unit: UnitModel) -> None:
    data, on = unit.data, unit.commitment
    for name, steps, edge in (("startup", 1, unit.arrays.initial_on), ("shutdown", -1, 1.0)):
        if (need := data[f"{name}_need"]).any():
            unit.at_most(
                f"{name}_power_min",
                add_up((need, on), (-need, shifted(on, steps, edge))),
                unit.above_minimum,
                need > 0,
            )


def impossible_switches(unit: UnitModel) -> None:
    """Where a start-up or shut-down limit is below the minimum, a run cannot begin, or end."""
    units, on = unit.arrays, unit.commitment
    for name, limit, steps, edge in (
        ("no_start", units.startup_limit, 1, units.initial_on),
        ("no_stop", units.shutdown_power_limit, -1, 1.0),
    ):
        if (barred := limit[:, None] < units.power_min).any():
            unit.at_most(name, on, shifted(on, steps, edge), unit.over(barred))


def downward_reserve(unit: UnitModel) -> None:
    holds = unit.over(unit.arrays.reserve_down_max[:, None] > 0) & (unit.data.room > 0)
    unit.at_most("reserve_down_room", unit.reserve_down, unit.above_minimum, holds)


def non_spinning_reserve(unit: UnitModel) -> LinearExpression:
    """It costs nothing to hold, so a unit that is off holds all it can."""
    if not unit.arrays.non_spinning.any():
        return unit.zero()
    return add_up((-unit.arrays.non_spinning, unit.commitment), const=unit.arrays.non_spinning)
